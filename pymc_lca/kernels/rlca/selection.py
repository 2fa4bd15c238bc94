"""Item selection by reversible jump (White, Wyse & Murphy 2016, Appendix A.2).

Given the allocation, an item's intercepts and direct effects are proposed afresh from the
Laplace approximation of the other model: one set of intercepts a class, or one for everyone.
"""

import math

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Matrix
from pymc_lca.kernels.rlca.evidence import item_evidence
from pymc_lca.kernels.rlca.measurement import Workings, exchange_item, set_members
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.plan import ITEM_FLIP
from pymc_lca.kernels.rlca.state import Prior, State, note
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, accepts, uniform

# Flipping every item in every sweep would only alternate where the evidence is neutral.
_TRY_PROBABILITY = 0.8


@inline
def log_inclusion_odds(probability: float) -> float:
    return math.log(probability) - math.log1p(-probability)


@routine(cold=True, optional=True)
def flip_items(
    data: Patterns, state: State, prior: Prior, work: Workings, rates: Matrix, stream: Stream
) -> None:
    """Propose to include or exclude items."""
    gamma, alpha = state.gamma[: state.n_classes], state.alpha
    set_members(data, state.counts[: len(gamma)], work.cells)
    odds = log_inclusion_odds(prior.inclusion_prob)
    for item in range(len(state.included)):
        if uniform(stream) > _TRY_PROBABILITY:
            continue
        included = state.included[item]
        ratio = -odds if included else odds
        ratio -= item_evidence(data, item, gamma, alpha, (not included, True, False), work, stream)
        ratio += item_evidence(data, item, gamma, alpha, (included, True, True), work, stream)
        accepted = accepts(ratio, stream)
        if accepted:
            exchange_item(data, item, work.block, work.fit.theta, gamma, alpha, True)
            state.included[item] = not included
        note(rates, ITEM_FLIP, 1.0 * accepted)

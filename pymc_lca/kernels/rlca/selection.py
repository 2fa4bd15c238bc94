"""Item selection by reversible jump (White, Wyse & Murphy 2016, Appendix A.2).

Given the allocation, an item's intercepts and direct effects are proposed afresh from the
Laplace approximation of the other model: one set of intercepts a class, or one for everyone.
"""

import numpy as np

from pymc_lca.kernels.rlca.blocks import list_cells
from pymc_lca.kernels.rlca.evidence import item_evidence
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Prior, State

# Flipping every item in every sweep would only alternate where the evidence is neutral.
_TRY_PROBABILITY = 0.8


def log_inclusion_odds(probability: float) -> float:
    with np.errstate(divide="ignore"):
        return float(np.log(probability) - np.log1p(-probability))


def flip_items(
    data: Patterns, state: State, prior: Prior, rng: np.random.Generator
) -> tuple[int, int]:
    """Propose to include or exclude items; returns the flips tried and accepted."""
    gamma = state.gamma[: state.n_classes[0]]
    cells = list_cells(data.direct_groups, state.counts[: len(gamma)])
    odds, accepted = log_inclusion_odds(prior.inclusion_prob), 0
    chosen = np.flatnonzero(rng.random(len(state.included)) < _TRY_PROBABILITY)
    new_gamma, new_alpha = gamma.copy(), state.alpha.copy()
    for items in chosen[:, None]:
        item = items[0]
        included = bool(state.included[item])
        old, new = (not included, True, False), (included, True, True)
        ratio = -odds if included else odds
        ratio -= item_evidence(data, cells, items, gamma, state.alpha, prior.sd, old, rng)
        ratio += item_evidence(data, cells, items, new_gamma, new_alpha, prior.sd, new, rng)
        if -rng.standard_exponential() < ratio:
            responses = slice(*data.first_response[item : item + 2])
            gamma[:, responses] = new_gamma[:, responses]
            state.alpha[responses] = new_alpha[responses]
            state.included[item] = not included
            accepted += 1
    return len(chosen), accepted

"""Which items define the classes (White, Wyse & Murphy 2016, Section 3.4.3).

Each item in turn is drawn from its full conditional, so the posterior is invariant.
"""

import math

from pymc_lca.kernels.collapsed.density import log_item_marginal, pool_everyone
from pymc_lca.kernels.collapsed.partition import Partition, clear_slot
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.records import Vector
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, uniform


@routine(optional=True)
def update_inclusion(
    target: Target, state: Partition, log_subset_prior: Vector, stream: Stream
) -> int:
    """Redraw every item's indicator; returns how many changed."""
    pooled = pool_everyone(state)
    n_included, n_changed = 0, 0
    for item in range(len(state.included)):
        n_included += state.included[item]
    for item in range(len(state.included)):
        n_included -= state.included[item]
        log_odds = log_subset_prior[n_included + 1] - log_subset_prior[n_included]
        if math.isnan(log_odds):  # a probability of 0 or 1 allows only the empty or the full set
            log_odds = log_subset_prior[-1] - log_subset_prior[0]
        log_odds -= log_item_marginal(target, state, pooled, item)
        for slot in range(state.n_occupied):
            log_odds += log_item_marginal(target, state, slot, item)
        include = uniform(stream) * (1.0 + math.exp(-log_odds)) < 1.0
        n_changed += include != state.included[item]
        n_included += include
        state.included[item] = include
    clear_slot(state, pooled)
    return n_changed

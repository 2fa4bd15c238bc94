"""The Metropolis-Hastings tests that every move between K and K + 1 occupied classes ends in."""

import math

import numpy as np

from pymc_lca.kernels.collapsed.density import log_split_gain
from pymc_lca.kernels.collapsed.partition import (
    LOOK_AHEAD,
    Partition,
    Workspace,
    add_slot,
    clear_slot,
    count_person,
    prefetch_person,
)
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.jit import as_int, inline
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, uniform


@inline
def can_divide(target: Target, state: Partition, source: int) -> bool:
    room = target.log_occupied_prior[state.n_occupied + 1] > -np.inf
    return room and state.size[source] > 1


@routine
def try_division(
    target: Target,
    state: Partition,
    work: Workspace,
    n_leaving: int,
    log_proposal_odds: float,
    stream: Stream,
) -> bool:
    """Make a class of ``work.members[:n_leaving]``, who share one now, if the test accepts.

    ``log_proposal_odds`` is the log of P(propose the way back) / P(propose this).
    """
    source, new = as_int(state.slot[work.members[0]]), state.n_occupied
    for position in range(n_leaving):
        prefetch_person(target, work.members[min(position + LOOK_AHEAD, n_leaving - 1)])
        count_person(target, state, as_int(work.members[position]), new, 1)
    add_slot(state, new, source, -1)
    log_ratio = log_split_gain(target, state, source, new, new) + log_proposal_odds
    if math.log(uniform(stream)) < log_ratio:
        for position in range(n_leaving):
            state.slot[work.members[position]] = new
        state.n_occupied += 1
        return True
    add_slot(state, new, source, 1)
    clear_slot(state, new)
    return False

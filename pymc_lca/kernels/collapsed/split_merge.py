"""Sequentially allocated split and merge (Dahl & Newcomb 2022).

A split starts two classes from two random members of one, and deals out the others in random
order, each by its predictive probability given those dealt so far. A merge replays that deal to
find the probability of its reverse. The two anchors and the order are auxiliary variables whose
probabilities enter the Metropolis-Hastings test or cancel, so the posterior is invariant.
"""

import math

import numpy as np

from pymc_lca.kernels.collapsed.deal import deal
from pymc_lca.kernels.collapsed.density import log_split_gain
from pymc_lca.kernels.collapsed.jumps import can_divide, try_division
from pymc_lca.kernels.collapsed.partition import (
    Partition,
    Workspace,
    close_slot,
    draw_member,
    draw_pair,
    list_members,
    pour_slot,
)
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.jit import as_int, inline
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, random_below, uniform


@inline
def log_choice_odds(n_first: int, n_second: int, merge_odds: float) -> float:
    """Log of P(choose this merge and its anchors) / P(choose this split and its anchors)."""
    size = float(n_first + n_second)
    return math.log(0.5 * merge_odds * size * (size - 1.0) / n_first / n_second)


@routine
def split(
    target: Target, state: Partition, work: Workspace, merge_odds: float, stream: Stream
) -> bool:
    """Propose one split; each pair is tried ``merge_odds`` times as often as each class."""
    source, members = random_below(stream, state.n_occupied), work.members
    if not can_divide(target, state, source):
        return False
    size = list_members(state, members, source, 0)
    for anchor in range(2):
        draw_member(members, anchor, size, stream)
    log_deal = deal(target, state, work, size, -np.inf, stream)
    n_second = 0
    for position in range(size):
        n_second += work.side[position]
    leaving_side, n_leaving = 2 * n_second < size, 0  # the smaller side is quicker to count
    for position in range(size):
        members[np.uint64(n_leaving)] = members[position]
        n_leaving += work.side[position] == leaving_side
    log_odds = log_choice_odds(size - n_second, n_second, merge_odds)
    return try_division(target, state, work, n_leaving, log_odds - log_deal, stream)


@routine
def merge(
    target: Target, state: Partition, work: Workspace, merge_odds: float, stream: Stream
) -> bool:
    """Propose one merge, the reverse of `split`; returns whether it was accepted."""
    n_merged, members = state.n_occupied - 1, work.members
    first, second = draw_pair(state, stream)
    n_first, n_second = as_int(state.size[first]), as_int(state.size[second])
    # The merge is accepted if the reverse deal is likelier than this. No deal has a probability
    # above 1, which settles most merges of distinct classes without a replay.
    needed = math.log(uniform(stream)) + log_split_gain(target, state, first, second, n_merged)
    needed += log_choice_odds(n_first, n_second, merge_odds)
    if needed >= 0.0:
        return False
    for slot, start in ((first, 0), (second, n_first)):
        draw_member(members, start, list_members(state, members, slot, start), stream)
    members[1], members[n_first] = members[n_first], members[1]
    if deal(target, state, work, n_first + n_second, needed, stream) <= needed:
        return False
    pour_slot(state, second, first)
    close_slot(state, second)
    return True

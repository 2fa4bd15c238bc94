"""Deal the people of one or two classes to two sides: the proposal of split and merge."""

import math

import numpy as np

from pymc_lca.kernels.collapsed.partition import (
    LOOK_AHEAD,
    Partition,
    Workspace,
    draw_member,
    prefetch_person,
)
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.jit import as_int, inline
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, uniform

_TINY = 1e-50  # running products are rescaled before they fall below this


@routine(cold=True)  # vectorising its short loops makes them slower
def deal(
    target: Target,
    state: Partition,
    work: Workspace,
    size: int,
    needed: float,
    stream: Stream,
) -> float:
    """Deal ``work.members[:size]``, anchors first, to ``work.side``; returns the log probability.

    The people go in random order, each by its predictive probability given those dealt so far.
    With a finite ``needed`` the deal replays the present classes instead of drawing, and gives up
    once its log probability is below ``needed``.
    """
    members, n_items = work.members, _start_tally(target, state, work)
    replay, first_slot = needed > -np.inf, state.slot[members[0]]
    for anchor in range(2):
        work.side[anchor] = anchor
        _tally_person(target, work, n_items, members[anchor], 1.0 - anchor, float(anchor))
    log_deal, pending, floor = 0.0, 1.0, math.exp(needed)
    for position in range(2, min(2 + LOOK_AHEAD, size)):
        draw_member(members, position, size, stream)
    for position in range(2, size):
        if position + LOOK_AHEAD < size:
            prefetch_person(target, draw_member(members, position + LOOK_AHEAD, size, stream))
        person = members[position]
        first, second = _weigh_sides(target, work, n_items, person)
        total = first + second
        side = state.slot[person] != first_slot if replay else uniform(stream) * total > first
        work.side[position] = side
        _tally_person(target, work, n_items, person, 1.0 - side, 1.0 * side)
        pending *= (second if side else first) / total
        if pending < floor:
            break
        if pending < _TINY:
            log_deal, pending = log_deal + math.log(pending), 1.0
            floor = math.exp(needed - log_deal)
    return log_deal + math.log(pending)


@inline
def _start_tally(target: Target, state: Partition, work: Workspace) -> int:
    """List the included items and give both sides their prior counts; returns how many there are.

    An item's "no answer" cell holds its total, so that no answer has a predictive probability of 1.
    """
    work.weights[0] = work.weights[1] = target.weight_concentration
    n_items = 0
    for item in range(len(state.included)):
        work.dealt_items[n_items] = item
        n_items += state.included[item]
        first, no_answer = as_int(target.first_response[item]), as_int(target.no_answer[item])
        for response in range(first, no_answer + 1):
            n_cells = max(no_answer - first, 1) if response == no_answer else 1
            work.tally[response, 0] = work.tally[response, 1] = n_cells * target.item_concentration
    return n_items


@inline
def _tally_person(
    target: Target, work: Workspace, n_items: int, person: int, first: float, second: float
) -> None:
    """Add a person to the sides ``first`` and ``second`` times."""
    work.weights[0] += first
    work.weights[1] += second
    if target.shared_total:  # the totals follow from the sizes
        for position in range(n_items):
            response = target.responses[person, work.dealt_items[position]]
            work.tally[response, 0] += first
            work.tally[response, 1] += second
        return
    for position in range(n_items):
        item = work.dealt_items[position]
        response, total = target.responses[person, item], target.no_answer[item]
        if response != total:
            work.tally[response, 0] += first
            work.tally[response, 1] += second
            work.tally[total, 0] += first
            work.tally[total, 1] += second


@inline
def _weigh_sides(target: Target, work: Workspace, n_items: int, person: int) -> tuple[float, float]:
    """Weights in proportion to the probabilities that a person joins each side."""
    first, second = work.weights[0], work.weights[1]
    start, tally = 0, work.tally
    while True:
        end = min(start + (target.run_length >> 1), n_items)
        if target.shared_total:
            offset = target.shared_total - target.weight_concentration
            first_total, second_total = work.weights[0] + offset, work.weights[1] + offset
            for position in range(start, end):
                response = target.responses[person, work.dealt_items[np.uint64(position)]]
                first *= tally[response, 0] * second_total
                second *= tally[response, 1] * first_total
        else:
            for position in range(start, end):
                item = work.dealt_items[np.uint64(position)]
                response, total = target.responses[person, item], target.no_answer[item]
                first *= tally[response, 0] * tally[total, 1]
                second *= tally[response, 1] * tally[total, 0]
        if end == n_items:
            return first, second
        # The floor changes the proposal a little, and a replay in just the same way.
        scale = 1.0 / (first + second)
        start, first, second = end, max(first * scale, _TINY), max(second * scale, _TINY)

"""Collapsed Gibbs allocation (White, Wyse & Murphy 2016, Section 3.4.1).

Each person in turn is drawn from their full conditional, so the posterior is invariant. With the
count summed out, the choices are the classes of the other people and a class of one's own
(Miller & Harrison 2018), so classes open and close within the scan.
"""

import math

import numpy as np

from pymc_lca.kernels.collapsed.partition import Partition, Workspace, close_slot, count_person
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.intrinsics import LANES, multiply_rows
from pymc_lca.kernels.jit import as_int, inline
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, uniform


@routine(cold=True)
def update_allocation(target: Target, state: Partition, work: Workspace, stream: Stream) -> int:
    """Redraw every person's class; returns how many changed."""
    n_items = len(state.included)
    free, n_moved = 0, 0
    opening = reopening = 0.0
    for person in range(len(state.slot)):
        if free != state.n_occupied:
            free = state.n_occupied
            opening, reopening = opening_weight(target, free), opening_weight(target, free - 1)
            for slot in range(free + 1):
                _tabulate_class(target, state, work, slot)
        old = as_int(state.slot[person])
        if n_items <= target.run_length:
            _multiply_run(target, work, person, old, free + 1, 0, n_items)
        else:
            _multiply_in_logs(target, work, person, old, free + 1)
        new = _draw_slot(target, state, work, old, opening, reopening, stream)
        if new == old:
            continue
        n_moved += 1
        state.slot[person] = new
        for slot, change in ((old, -1), (new, 1)):
            count_person(target, state, person, slot, change)
            _tabulate_class(target, state, work, slot)
        if new == free:
            state.n_occupied += 1
        elif state.size[old] == 0:
            close_slot(state, old)
    return n_moved


@inline
def opening_weight(target: Target, n_others: int) -> float:
    """Prior weight of a class of one's own beside ``n_others`` occupied classes."""
    log_ratio = target.log_occupied_prior[n_others + 1] - target.log_occupied_prior[n_others]
    return target.weight_concentration * math.exp(log_ratio)


@inline
def _tabulate_class(target: Target, state: Partition, work: Workspace, slot: int) -> None:
    """A class's predictive probabilities; 1 for an excluded item and for no answer."""
    beta, row = target.item_concentration, np.uint64(slot)
    for item in range(len(state.included)):
        first, no_answer = target.first_response[item], target.no_answer[item]
        n_answered = state.size[row] - state.counts[row, no_answer]
        prior_total = as_int(no_answer - first) * beta
        scale = 1.0 / (n_answered + prior_total)
        held_out_scale = 1.0 / ((n_answered - 1) + prior_total)
        used = state.included[item]
        for response in range(first, no_answer):
            count = state.counts[row, response]
            work.predictive[response, row] = (count + beta) * scale if used else 1.0
            work.held_out[row, response] = ((count - 1) + beta) * held_out_scale if used else 1.0


@inline
def _multiply_run(
    target: Target, work: Workspace, person: int, own: int, n_slots: int, start: int, end: int
) -> None:
    """Set ``work.weights`` to each slot's probability of a person's answers to a run of items."""
    responses = target.responses[np.uint64(person)][start:end]
    for block in range((n_slots + LANES - 1) // LANES):
        multiply_rows(work.predictive, responses, block * LANES, work.weights)
    held_out = 1.0
    for item in range(len(responses)):
        held_out *= work.held_out[np.uint64(own), responses[item]]
    work.weights[np.uint64(own)] = held_out


@routine(cold=True)
def _multiply_in_logs(target: Target, work: Workspace, person: int, own: int, n_slots: int) -> None:
    """Like `_multiply_run` over all items, up to a common factor, for any number of items."""
    n_items = target.responses.shape[1]
    for slot in range(n_slots):
        work.log_weights[slot] = 0.0
    for start in range(0, n_items, target.run_length):
        end = min(start + target.run_length, n_items)
        _multiply_run(target, work, person, own, n_slots, start, end)
        for slot in range(n_slots):
            work.log_weights[slot] += math.log(work.weights[slot])
    # The free slot is no choice when no class may open, and must then not set the scale.
    n_choices = n_slots - (target.log_occupied_prior[n_slots] == -np.inf)
    largest = -np.inf
    for slot in range(n_choices):
        largest = max(largest, work.log_weights[slot])
    for slot in range(n_choices):
        work.weights[slot] = math.exp(work.log_weights[slot] - largest)


@inline
def _draw_slot(
    target: Target,
    state: Partition,
    work: Workspace,
    own: int,
    opening: float,
    reopening: float,
    stream: Stream,
) -> int:
    free, alone = state.n_occupied, state.size[np.uint64(own)] == 1
    total = 0.0
    for slot in range(free):
        others = state.size[slot] - (slot == own)
        prior = others + target.weight_concentration if others else reopening
        total += prior * work.weights[slot]
        work.weights[slot] = total
    if not alone:  # for one who is alone, staying is the class of one's own
        total += opening * work.weights[np.uint64(free)]
    threshold = uniform(stream) * total
    chosen = 0
    for slot in range(free):
        chosen += work.weights[slot] < threshold
    return chosen

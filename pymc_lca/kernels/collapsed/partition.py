"""The state of the collapsed chain, and the bookkeeping that its moves share."""

from typing import Annotated

import numpy as np
from numba import types

from pymc_lca.kernels.collapsed.target import Target, Unsigned
from pymc_lca.kernels.intrinsics import LANES, prefetch
from pymc_lca.kernels.jit import as_int, inline
from pymc_lca.kernels.records import Flags, LongIndices, Matrix, Record, Vector, blank
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, random_below

LOOK_AHEAD = 8  # people visited in random order are fetched from memory this many turns early


class Partition(Record):
    """Occupied classes fill the first ``n_occupied`` slots; between moves the rest are zero.

    The order of the slots has no meaning. Moves build their proposals in the free slots.
    """

    n_occupied: int = 0
    slot: Annotated[np.ndarray, types.uint8[::1]]  # (person,)
    size: LongIndices  # (slot,) N_g
    counts: Annotated[np.ndarray, types.int32[:, ::1]]  # (slot, response) N_gmc, for all items
    included: Flags  # (item,)


class Workspace(Record):
    """Scratch arrays; nothing in them outlives a move."""

    predictive: Matrix  # (response, slot) P(response | the class's members); 1 for no answer
    held_out: Matrix  # (slot, response) the same, for one who is among those members
    weights: Vector  # (slot,)
    log_weights: Vector  # (slot,)
    members: Unsigned  # (person + 1,)
    side: Annotated[np.ndarray, types.uint8[::1]]  # (person,) where a split puts each of those
    tally: Matrix  # (response, side) pseudo-counts of a split as it is dealt
    dealt_items: Unsigned  # (item,) the included ones come first


def allocate_state(target: Target) -> tuple[Partition, Workspace]:
    """Arrays of the right sizes, for `load_partition` to fill."""
    n_people, n_items = target.responses.shape
    n_responses = int(target.no_answer[-1]) + 1
    # The most classes there can be, two free slots, and whole vectors.
    n_slots = -(-len(target.log_occupied_prior) // LANES) * LANES
    partition = Partition(
        slot=blank(n_people),
        size=blank(n_slots),
        counts=blank(n_slots, n_responses),
        included=blank(n_items),
    )
    workspace = Workspace(
        predictive=blank(n_responses, n_slots),
        held_out=blank(n_slots, n_responses),
        weights=blank(n_slots),
        log_weights=blank(n_slots),
        members=blank(n_people + 1),
        side=blank(n_people),
        tally=blank(n_responses, 2),
        dealt_items=blank(n_items),
    )
    return partition, workspace


@routine
def load_partition(target: Target, state: Partition, work: Workspace) -> None:
    """Count the classes whose labels are in ``state.slot``, and close the gaps between them."""
    for slot in range(len(state.size)):
        clear_slot(state, slot)
        for response in range(len(work.predictive)):
            work.predictive[response, slot] = work.held_out[slot, response] = 1.0
    for position in range(len(work.members)):  # some are read ahead of their turn
        work.members[position] = 0
    highest = 0
    for person in range(len(state.slot)):
        count_person(target, state, person, as_int(state.slot[person]), 1)
        highest = max(highest, state.slot[person])
    state.n_occupied = highest + 1
    for slot in range(highest - 1, -1, -1):
        if state.size[slot] == 0:
            close_slot(state, slot)


@inline
def count_person(target: Target, state: Partition, person: int, slot: int, change: int) -> None:
    """Add a person's answers to the counts of a slot (``change`` 1) or take them off (-1)."""
    row = np.uint64(slot)
    state.size[row] += change
    for item in range(target.responses.shape[1]):
        state.counts[row, target.responses[np.uint64(person), item]] += change


@inline
def prefetch_person(target: Target, person: int) -> None:
    n_items = target.responses.shape[1]
    for item in (0, n_items >> 1, n_items - 1):
        prefetch(target.responses, as_int(person) * n_items + item)


@inline
def add_slot(state: Partition, source: int, destination: int, sign: int) -> None:
    """Add the counts of one slot to another's (``sign`` 1) or take them off (-1)."""
    state.size[destination] += sign * state.size[source]
    for response in range(state.counts.shape[1]):
        state.counts[destination, response] += sign * state.counts[source, response]


@inline
def clear_slot(state: Partition, slot: int) -> None:
    state.size[slot] = 0
    for response in range(state.counts.shape[1]):
        state.counts[slot, response] = 0


@routine
def pour_slot(state: Partition, source: int, destination: int) -> None:
    """Move everyone in ``source`` to ``destination``."""
    add_slot(state, source, destination, 1)
    clear_slot(state, source)
    for person in range(len(state.slot)):
        slot = state.slot[person]
        state.slot[person] = destination if slot == source else slot


@inline
def close_slot(state: Partition, slot: int) -> None:
    """Give up a class that has been emptied; the last class takes its slot."""
    state.n_occupied -= 1
    if slot != state.n_occupied:
        pour_slot(state, state.n_occupied, slot)


@inline
def list_members(state: Partition, members: np.ndarray, slot: int, start: int) -> int:
    """Write a class's people to ``members`` from ``start`` on; returns where they end."""
    end = np.uint64(start)
    for person in range(len(state.slot)):
        members[end] = person
        end += np.uint64(state.slot[person] == slot)
    return as_int(end)


@inline
def draw_member(members: np.ndarray, position: int, end: int, stream: Stream) -> int:
    """Swap a random one of ``members[position:end]`` to ``position``: one step of a shuffle."""
    chosen = np.uint64(position + random_below(stream, end - position))
    person = members[chosen]
    members[chosen] = members[np.uint64(position)]
    members[np.uint64(position)] = person
    return person


@inline
def draw_pair(state: Partition, stream: Stream) -> tuple[int, int]:
    """Two different occupied slots, in random order."""
    first = random_below(stream, state.n_occupied)
    second = random_below(stream, state.n_occupied - 1)
    return first, second + (second >= first)

"""The state of the collapsed chain, and the bookkeeping that its moves share."""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.collapsed.stream import random_below
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.intrinsics import LANES, prefetch
from pymc_lca.kernels.jit import as_int, inline, inner_kernel

LOOK_AHEAD = 8  # people visited in random order are fetched from memory this many turns early


class Partition(NamedTuple):
    """Occupied classes fill the first ``n_occupied[0]`` slots; between moves the rest are zero.

    The order of the slots has no meaning. Moves build their proposals in the free slots.
    """

    n_occupied: np.ndarray  # (1,)
    slot: np.ndarray  # (person,)
    size: np.ndarray  # (slot,) N_g
    counts: np.ndarray  # (slot, response) N_gmc, for excluded items too
    included: np.ndarray  # (item,) bool


class Workspace(NamedTuple):
    """Scratch arrays; nothing in them outlives a move."""

    predictive: np.ndarray  # (response, slot) P(response | the class's members)
    held_out: np.ndarray  # (slot, response) the same, for one who is among those members
    weights: np.ndarray  # (slot,)
    log_weights: np.ndarray  # (slot,)
    members: np.ndarray  # (person + 1,)
    side: np.ndarray  # (person,) 0 or 1: where a proposed split puts each of those members
    tally: np.ndarray  # (response, side) pseudo-counts of a split as it is dealt
    dealt_items: np.ndarray  # (item,) the included ones come first


def allocate_state(target: Target) -> tuple[Partition, Workspace]:
    """Arrays of the right sizes, for `load_partition` to fill."""
    n_people, n_items = target.responses.shape
    n_responses = int(target.no_answer[-1]) + 1
    # The most classes there can be, two free slots, and whole vectors.
    n_slots = -(-len(target.log_occupied_prior) // LANES) * LANES
    partition = Partition(
        n_occupied=np.zeros(1, np.int64),
        slot=np.zeros(n_people, np.uint8),
        size=np.zeros(n_slots, np.int32),
        counts=np.zeros((n_slots, n_responses), np.int32),
        included=np.ones(n_items, np.bool_),
    )
    workspace = Workspace(
        predictive=np.ones((n_responses, n_slots)),
        held_out=np.ones((n_slots, n_responses)),
        weights=np.zeros(n_slots),
        log_weights=np.zeros(n_slots),
        members=np.zeros(n_people + 1, np.uint32),
        side=np.zeros(n_people, np.uint8),
        tally=np.zeros((n_responses, 2)),
        dealt_items=np.zeros(n_items, np.uint32),
    )
    return partition, workspace


@inner_kernel
def load_partition(target: Target, state: Partition) -> None:
    """Count the classes whose labels are in ``state.slot``, and close the gaps between them."""
    for slot in range(len(state.size)):
        clear_slot(state, slot)
    highest = 0
    for person in range(len(state.slot)):
        count_person(target, state, person, as_int(state.slot[person]), 1)
        highest = max(highest, state.slot[person])
    state.n_occupied[0] = highest + 1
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


@inner_kernel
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
    state.n_occupied[0] -= 1
    if slot != state.n_occupied[0]:
        pour_slot(state, state.n_occupied[0], slot)


@inline
def list_members(state: Partition, members: np.ndarray, slot: int, start: int) -> int:
    """Write a class's people to ``members`` from ``start`` on; returns where they end."""
    end = np.uint64(start)
    for person in range(len(state.slot)):
        members[end] = person
        end += np.uint64(state.slot[person] == slot)
    return as_int(end)


@inline
def draw_member(members: np.ndarray, position: int, end: int, stream: np.ndarray) -> int:
    """Swap a random one of ``members[position:end]`` to ``position``: one step of a shuffle."""
    chosen = np.uint64(position + random_below(stream, end - position))
    person = members[chosen]
    members[chosen] = members[np.uint64(position)]
    members[np.uint64(position)] = person
    return person


@inline
def draw_pair(state: Partition, stream: np.ndarray) -> tuple[int, int]:
    """Two different occupied slots, in random order."""
    first = random_below(stream, state.n_occupied[0])
    second = random_below(stream, state.n_occupied[0] - 1)
    return first, second + (second >= first)

"""The moves of a sweep, in order."""

import math

from pymc_lca.kernels.collapsed.allocation import update_allocation
from pymc_lca.kernels.collapsed.eject_absorb import absorb, eject
from pymc_lca.kernels.collapsed.inclusion import update_inclusion
from pymc_lca.kernels.collapsed.partition import Partition, Workspace
from pymc_lca.kernels.collapsed.split_merge import merge, split
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Matrix, Record, Vector
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, uniform

MOVES = ("allocation", "eject", "absorb", "split", "merge", "inclusion")
_ALLOCATION, _EJECT, _ABSORB, _SPLIT, _MERGE, _INCLUSION = range(len(MOVES))


class Schedule(Record):
    """How often one sweep runs each move. A rate and its reverse are both zero or both positive."""

    allocation: int = 1  # scans of all people
    eject: float = 0.25  # mean tries for each class
    absorb: float = 0.1  # mean tries for each pair of classes
    split: float = 1.0  # for each class
    merge: float = 2.5  # for each pair; most are refused from the counts alone
    inclusion: int = 1  # scans of all items


@routine(cold=True)
def run_sweeps(
    target: Target,
    state: Partition,
    work: Workspace,
    schedule: Schedule,
    log_subset_prior: Vector,
    n_sweeps: int,
    stream: Stream,
    outcomes: Matrix,
) -> None:
    """Advance ``state``.

    For each of `MOVES`, adds the changes made and the changes tried to a row of ``outcomes``.
    """
    absorb_odds, merge_odds = schedule.absorb / schedule.eject, schedule.merge / schedule.split
    for _ in range(n_sweeps):
        for _ in range(schedule.allocation):
            outcomes[_ALLOCATION, 0] += update_allocation(target, state, work, stream)
            outcomes[_ALLOCATION, 1] += len(state.slot)
        move, time_left = _next_jump(schedule, state.n_occupied, 1.0, stream)
        while time_left > 0.0:
            if move == _EJECT:
                done = eject(target, state, work, absorb_odds, stream)
            elif move == _ABSORB:
                done = absorb(target, state, absorb_odds, stream)
            elif move == _SPLIT:
                done = split(target, state, work, merge_odds, stream)
            else:
                done = merge(target, state, work, merge_odds, stream)
            outcomes[move, 0] += done
            outcomes[move, 1] += 1
            move, time_left = _next_jump(schedule, state.n_occupied, time_left, stream)
        for _ in range(schedule.inclusion):
            outcomes[_INCLUSION, 0] += update_inclusion(target, state, log_subset_prior, stream)
            outcomes[_INCLUSION, 1] += len(state.included)


@inline
def _next_jump(
    schedule: Schedule, n_occupied: int, time_left: float, stream: Stream
) -> tuple[int, float]:
    """The next jump to try, and the part of the sweep that is left by then.

    A number of tries that depended on the state would bias the chain. Instead each class and
    each pair proposes at a constant rate, in continuous time. That process is reversible, so
    running it for one unit of time leaves the posterior invariant.
    """
    n_pairs = 0.5 * n_occupied * (n_occupied - 1)
    to_eject = schedule.eject * n_occupied
    to_absorb = to_eject + schedule.absorb * n_pairs
    to_split = to_absorb + schedule.split * n_occupied
    total = to_split + schedule.merge * n_pairs
    mark = uniform(stream) * total
    move = _EJECT + (mark > to_eject) + (mark > to_absorb) + (mark > to_split)
    return move, time_left + math.log(uniform(stream)) / total

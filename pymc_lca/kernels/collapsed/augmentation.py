"""Data augmentation on response patterns, for many people with few distinct answers.

A scan moves a weakly identified class by about 1 / sqrt(N), so crossing its posterior takes some
N scans. This move draws the parameters given the allocation, then how many people of each
pattern are in each class, and so on in turn, at a cost that does not grow with N. Each step is a
Gibbs step of the model with its parameters, at a fixed count and fixed included items, so the
posterior of the allocation is invariant.
"""

import math

from pymc_lca.kernels.collapsed.partition import Partition
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.records import Matrix, Record, Vector, blank
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, binomial, log_standard_gamma, uniform
from pymc_lca.kernels.vector import fill, log_add

_ROUND_OVERHEAD = 300  # a round's fixed cost, as a number of patterns
_FEWEST_ROUNDS = 10  # for the cost of one sweep; with fewer, the sweeps are the better buy


class Parameters(Record):
    members: Matrix  # (pattern, class)
    odds: Matrix  # (pattern, class) cumulative, to any scale
    log_shares: Vector  # (class,) up to a constant
    log_profiles: Matrix  # (class, response); zero for no answer and for an excluded item


def new_parameters(target: Target, n_classes: int) -> Parameters:
    table = blank(len(target.first_person), n_classes)
    profiles = blank(n_classes, int(target.no_answer[-1]) + 1)
    return Parameters(members=table, odds=table, log_shares=blank(n_classes), log_profiles=profiles)


def rounds_per_sweep(target: Target) -> int:
    """Rounds that take at most as long as a sweep; 0 where the move is not worth its time."""
    rounds = len(target.pattern) // (len(target.first_person) + _ROUND_OVERHEAD)
    return rounds if rounds >= _FEWEST_ROUNDS else 0


@routine(cold=True)
def _draw_class(
    target: Target, state: Partition, klass: int, work: Parameters, stream: Stream
) -> None:
    logs, size = work.log_profiles[klass], 0.0
    fill(logs, 0.0)
    for pattern in range(len(work.members)):
        size += work.members[pattern, klass]
        for response in target.responses[target.first_person[pattern]]:
            logs[response] += work.members[pattern, klass]
    work.log_shares[klass] = log_standard_gamma(size + target.weight_concentration, stream)
    for item in range(len(state.included)):
        first, end = int(target.first_response[item]), int(target.no_answer[item])
        total, logs[end] = -math.inf, 0.0
        for response in range(first, end):
            logs[response] = log_standard_gamma(logs[response] + target.item_concentration, stream)
            total = log_add(total, logs[response])
        for response in range(first, end):
            logs[response] = logs[response] - total if state.included[item] else 0.0


@routine(cold=True)
def _deal_pattern(
    target: Target, pattern: int, count: int, work: Parameters, stream: Stream
) -> None:
    odds, members, top, left = work.odds[pattern], work.members[pattern], -math.inf, 0
    for klass in range(count):
        logit, left = work.log_shares[klass], left + int(members[klass])
        for response in target.responses[target.first_person[pattern]]:
            logit += work.log_profiles[klass, response]
        odds[klass], top = logit, max(top, logit)
    for klass in range(count):
        odds[klass] = math.exp(odds[klass] - top) + (odds[klass - 1] if klass else 0.0)
    for klass in range(count - 1, 0, -1):
        earlier = binomial(left, odds[klass - 1] / odds[klass], stream) if left else 0
        members[klass], left = left - earlier, earlier
    members[0] = left


@routine(cold=True, optional=True)
def augment(
    target: Target, state: Partition, count: int, n_rounds: int, work: Parameters, stream: Stream
) -> None:
    """Redraw ``state.slot``, which holds labels below ``count``."""
    for pattern in range(len(work.members)):
        fill(work.members[pattern], 0.0)
    for person in range(len(state.slot)):
        work.members[target.pattern[person], state.slot[person]] += 1.0
    for _ in range(n_rounds):
        for klass in range(count):
            _draw_class(target, state, klass, work, stream)
        for pattern in range(len(work.members)):
            _deal_pattern(target, pattern, count, work, stream)
    for person in range(len(state.slot)):
        odds = work.odds[target.pattern[person]]
        threshold, chosen = uniform(stream) * odds[count - 1], 0
        for klass in range(count - 1):
            chosen += odds[klass] < threshold
        state.slot[person] = chosen

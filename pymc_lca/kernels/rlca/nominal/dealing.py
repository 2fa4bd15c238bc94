"""Dealing people to two sides by their answers, under a Dirichlet stand-in for the prior.

A *tally* is a row of counts: of each response, then of each item's answers, then of the people.
"""

import math
from typing import Annotated

import numpy as np
from numba import types

from pymc_lca.kernels.jit import as_int, inline
from pymc_lca.kernels.records import Flags, Indices, LongIndices, Matrix, Record, Vector, blank
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import State, log_normal
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, random_below, uniform
from pymc_lca.kernels.vector import copy, fill, log

Members = Annotated[np.ndarray, types.int64[:, ::1]]  # (person, 2): a pattern and a side

# Dealing costs time per person, not per pattern; larger classes are left to the other moves.
MAX_MEMBERS = 2000
_SMALLEST_CHANCE = 1e-50
_ITEMS_BETWEEN_RESCALING = 16


class Roster(Record):
    """The people of each class, and what the stand-in makes of them."""

    sd: float = 1.0
    empty: float = 0.0  # `_log_gammas` of nobody
    log_beta: float = 0.0  # the normalising constant of the stand-in for two shares
    bounds: Indices  # (class + 1,) of ``people``
    people: LongIndices  # their patterns
    tallies: Matrix  # (class, tally)
    evidence: Vector  # (class,) `rough_evidence` of each tally
    prior: Vector  # (tally,) the stand-in's concentrations
    signs: Vector  # (tally,) 1 at responses and -1 at items; 0 if excluded
    constants: Vector  # (item,) the normal prior's normalising constant over the stand-in's
    logs: Vector  # (tally,)
    members: Members  # of a deal
    sides: Matrix  # (3, tally) of a deal: each side, and both


def new_roster(data: Patterns, n_slots: int) -> Roster:
    """With no slots, one that takes little room."""
    size = len(data.item_of) + len(data.answers) + 1
    return Roster(
        bounds=blank(n_slots + 1),
        people=blank(min(n_slots, 1) * len(data.of_person)),
        tallies=blank(n_slots, size),
        evidence=blank(n_slots),
        prior=blank(size),
        signs=blank(size),
        constants=blank(len(data.answers)),
        logs=blank(size),
        members=blank(MAX_MEMBERS, 2),
        sides=blank(3, size),
    )


@inline
def matching_concentration(sd: float) -> float:
    """The a for which the logit of a Beta(a, a) variable has roughly this standard deviation."""
    return max(1.41 / sd + 0.6 / sd**2, 0.1)


@inline
def _count(data: Patterns, pattern: int, people: float, tally: Vector) -> None:
    tally[np.uint64(len(tally) - 1)] += people
    for item in range(np.uint64(len(data.answers))):
        level = data.answers[item, np.uint64(pattern)]
        if level >= 0:
            tally[np.uint64(data.first_response[item] + level)] += people
            tally[np.uint64(len(data.item_of)) + item] += people


@inline
def _log_gamma(x: float, log_x: float) -> float:
    """Stirling's series, bent to hold within 0.025 down to 0.1."""
    return (x - 0.5) * log_x - x + 0.9189385332046727 + 1.0 / (12.0 * x + 0.55 / (x + 0.55))


@routine
def _log_gammas(tally: Vector, other: Vector, weight: float, roster: Roster) -> float:
    total, prior, signs, logs = 0.0, roster.prior, roster.signs, roster.logs
    for at in range(len(tally)):
        x = prior[at] + tally[at] + weight * other[at]
        logs[at] = log(x)
        total += signs[at] * _log_gamma(x, logs[at])
    return total


@routine(cold=True)
def rough_evidence(
    data: Patterns, tally: Vector, other: Vector, weight: float, roster: Roster
) -> float:
    """Roughly the log-probability of the answers in ``tally + weight * other``, as one class.

    It is the stand-in's, times the ratio of the priors at the stand-in's estimate.
    """
    total, logs = _log_gammas(tally, other, weight, roster), roster.logs
    concentration, precision = roster.prior[len(tally) - 1], roster.sd**-2
    for item in range(len(data.answers)):
        at = np.uint64(len(data.item_of) + item)
        first, end = data.first_response[item], data.first_response[item + 1]
        ratio, answered = roster.constants[np.uint64(item)], tally[at] + weight * other[at]
        for response in range(first, end):
            log_count = logs[np.uint64(response)]
            ratio -= 0.5 * precision * (log_count - logs[np.uint64(end - 1)]) ** 2
            ratio -= concentration * (log_count - logs[at])
        # Without data, the priors add nothing.
        total -= roster.signs[at] * ratio * answered / (answered + 2.0 * (end - first) + 1e-9)
    return total - roster.empty


@routine(cold=True)
def call_roll(data: Patterns, state: State, sd: float, roster: Roster) -> None:
    concentration, n_responses = matching_concentration(sd), len(data.item_of)
    roster.sd, roster.empty = sd, 0.0
    roster.log_beta = 2.0 * math.lgamma(concentration) - math.lgamma(2.0 * concentration)
    fill(roster.prior, concentration)
    fill(roster.signs, 0.0)
    for item in range(len(data.answers)):
        first, end = data.first_response[item], data.first_response[item + 1]
        roster.prior[n_responses + item] = spread = concentration * max(end - first, 1)
        roster.constants[item] = (end - first - 1) * log_normal(0.0, sd) - math.lgamma(spread)
        roster.constants[item] += (end - first) * math.lgamma(concentration)
        if state.included[item]:
            fill(roster.signs[first:end], 1.0)
            roster.signs[n_responses + item] = -1.0
    fill(roster.sides[0], 0.0)
    roster.empty = rough_evidence(data, roster.sides[0], roster.sides[0], 0.0, roster)
    roster.bounds[0] = size = 0
    for klass in range(state.n_classes):
        tally, counts = roster.tallies[klass], state.counts[klass]
        fill(tally, 0.0)
        for pattern in range(len(counts)):
            people = counts[np.uint64(pattern)]
            if people:
                _count(data, pattern, people, tally)
                for _ in range(int(people)):
                    roster.people[np.uint64(size)], size = pattern, size + 1
        roster.bounds[klass + 1] = size
        roster.evidence[klass] = rough_evidence(data, tally, tally, 0.0, roster)


@routine(cold=True)
def log_size_gain(data: Patterns, left: float, right: float, roster: Roster) -> float:
    """What the classes' shares add to the stand-in's log ratio for a split into these sizes."""
    a = roster.prior[len(roster.prior) - 1]
    gain = -_log_gamma(left + right + 2 * a, log(left + right + 2 * a)) - roster.log_beta
    gain += _log_gamma(left + a, log(left + a)) + _log_gamma(right + a, log(right + a))
    # Each slope of β costs the ratio of its prior's spread to its posterior's.
    information = left * right / (left + right)
    return gain - 0.5 * (len(data.membership) - 1) * log(1.0 + roster.sd**2 * information)


@routine(cold=True)
def line_up(klass: int, side: int, start: int, roster: Roster, stream: Stream) -> int:
    """Put a class's people among the members, with a random one first; returns their end."""
    people, members = roster.people[roster.bounds[klass] : roster.bounds[klass + 1]], roster.members
    for place in range(np.uint64(len(people))):
        members[np.uint64(start) + place, 0] = people[place]
        members[np.uint64(start) + place, 1] = side
    swap_members(members, start, start + random_below(stream, len(people)))
    return start + len(people)


@inline
def swap_members(members: Members, one: int, other: int) -> None:
    for column in range(np.uint64(2)):
        here, there = (np.uint64(one), column), (np.uint64(other), column)
        members[here], members[there] = members[there], members[here]


@routine(cold=True)
def deal(
    data: Patterns, included: Flags, size: int, least: float, roster: Roster, stream: Stream
) -> float:
    """Deal the members; a side of -1 is drawn, and any other is followed.

    The first two must be on different sides, and the rest come in random order. Returns the
    log-probability of their sides, or gives up as soon as that is below ``least``.
    """
    members, left, right, prior = roster.members, roster.sides[0], roster.sides[1], roster.prior
    n_responses, last = np.uint64(len(data.item_of)), np.uint64(len(left) - 1)
    copy(left, prior)
    copy(right, prior)
    log_dealing, chance, floor = 0.0, 1.0, math.exp(least)
    for position in range(size):
        if position >= 2:
            swap_members(members, position, position + random_below(stream, size - position))
        pattern, side = members[np.uint64(position), 0], members[np.uint64(position), 1]
        to_left, to_right = left[last], right[last]
        for item in range(np.uint64(len(included))):
            level = data.answers[item, np.uint64(pattern)]
            if level >= 0 and included[item]:
                response = np.uint64(data.first_response[item] + level)
                to_left *= left[response] * right[n_responses + item]
                to_right *= right[response] * left[n_responses + item]
            if item % np.uint64(_ITEMS_BETWEEN_RESCALING) == _ITEMS_BETWEEN_RESCALING - 1:
                scale = 1.0 / (to_left + to_right)
                to_left = max(to_left * scale, _SMALLEST_CHANCE)
                to_right = max(to_right * scale, _SMALLEST_CHANCE)
        total = to_left + to_right
        if side < 0:
            members[np.uint64(position), 1] = side = as_int(uniform(stream) * total < to_right)
        if position >= 2:
            chance *= max((to_right if side else to_left) / total, 1e-200)
        if chance < floor:
            return -math.inf
        if chance < _SMALLEST_CHANCE:
            log_dealing, chance = log_dealing + math.log(chance), 1.0
            floor = math.exp(least - log_dealing)
        _count(data, pattern, 1.0, roster.sides[np.uint64(side)])
    for at in range(len(prior)):
        left[at], right[at] = left[at] - prior[at], right[at] - prior[at]
        roster.sides[2, at] = left[at] + right[at]
    return log_dealing + math.log(chance)

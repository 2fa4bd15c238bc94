"""Dealing people to two sides by their answers, under a Dirichlet stand-in for the prior."""

import math
from typing import Annotated

import numpy as np
from numba import types

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Flags, Matrix, Vector
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import log_normal
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, random_below, uniform
from pymc_lca.kernels.vector import fill

Members = Annotated[np.ndarray, types.int64[:, ::1]]  # (person, 2): a pattern and a side

_RATIO_LIMIT = 1e50


@inline
def matching_concentration(sd: float) -> float:
    """The a for which the logit of a Beta(a, a) variable has roughly this standard deviation."""
    return max(1.41 / sd + 0.6 / sd**2, 0.1)


@inline
def log_prior_ratio(log_p: Vector, concentration: float, sd: float) -> float:
    """The normal over the Dirichlet density of one item's logits, up to a constant."""
    value = 0.0
    for level in range(len(log_p)):
        value -= 0.5 * ((log_p[level] - log_p[-1]) / sd) ** 2 + concentration * log_p[level]
    return value


@inline
def log_prior_ratio_constant(n_levels: int, concentration: float, sd: float) -> float:
    dirichlet = math.lgamma(n_levels * concentration) - n_levels * math.lgamma(concentration)
    return (n_levels - 1) * log_normal(0.0, sd) - dirichlet


@routine(cold=True)
def deal(
    data: Patterns,
    included: Flags,
    members: Members,
    concentration: float,
    tallies: Matrix,
    stream: Stream,
) -> tuple[float, float]:
    """Deal ``members`` (pattern, side) in order; a side of -1 is drawn, any other is followed.

    Returns the log-probability of the sides, and the stand-in's log ratio for the split.
    """
    left, right, n_responses = tallies[0], tallies[1], data.first_response[-1]
    fill(left, 0.0)
    fill(right, 0.0)
    log_dealing = log_screen = n_right = 0.0
    chance = gain = 1.0  # factors that have not yet gone into those logs
    for position in range(len(members)):
        pattern = members[position, 0]
        to_right = (n_right + concentration) / (position + 2 * concentration)
        to_left = 1.0 - to_right
        for item in range(len(included)):
            level, first = data.answers[item, pattern], data.first_response[item]
            if level >= 0 and included[item]:
                spread = concentration * (data.first_response[item + 1] - first)
                a, b = left[first + level], right[first + level]
                n_a, n_b = left[n_responses + item], right[n_responses + item]
                common = (n_a + n_b + spread) / (
                    (a + b + concentration) * (n_a + spread) * (n_b + spread)
                )
                to_left *= (a + concentration) * (n_b + spread) * common
                to_right *= (b + concentration) * (n_a + spread) * common
        to_left = min(max(to_left, 1 / _RATIO_LIMIT), _RATIO_LIMIT)
        to_right = min(max(to_right, 1 / _RATIO_LIMIT), _RATIO_LIMIT)
        total = to_left + to_right
        if members[position, 1] < 0:
            members[position, 1] = uniform(stream) * total < to_right
        side = members[position, 1]
        chance, gain = chance * (to_right if side else to_left) / total, gain * total
        if not (chance > 1 / _RATIO_LIMIT and 1 / _RATIO_LIMIT < gain < _RATIO_LIMIT):
            log_dealing, log_screen = log_dealing + math.log(chance), log_screen + math.log(gain)
            chance = gain = 1.0
        n_right += side
        for item in range(len(included)):
            level = data.answers[item, pattern]
            if level >= 0:
                tallies[side, data.first_response[item] + level] += 1.0
                tallies[side, n_responses + item] += 1.0
    return log_dealing + math.log(chance), log_screen + math.log(gain)


@routine(cold=True)
def log_prior_gain(
    data: Patterns, included: Flags, sizes: tuple[float, float], tallies: Matrix, sd: float
) -> float:
    """Roughly what the model's priors add to the stand-in's log ratio for a split.

    ``tallies`` holds the two sides, and a third row to work in.
    """
    concentration, n_responses = matching_concentration(sd), data.first_response[-1]
    # Each slope of β costs the ratio of its prior's spread to its posterior's.
    information = sizes[0] * sizes[1] / max(sizes[0] + sizes[1], 1.0)
    gain = -0.5 * (len(data.membership) - 1) * math.log(1.0 + sd**2 * information)
    for item in range(len(included)):
        first, last = data.first_response[item], data.first_response[item + 1]
        if not included[item]:
            continue
        constant = log_prior_ratio_constant(last - first, concentration, sd)
        log_p = tallies[2, first:last]
        for a, b, sign in ((1.0, 0.0, 1.0), (0.0, 1.0, 1.0), (1.0, 1.0, -1.0)):
            answered = a * tallies[0, n_responses + item] + b * tallies[1, n_responses + item]
            for level in range(last - first):
                count = a * tallies[0, first + level] + b * tallies[1, first + level]
                share = (count + concentration) / (answered + len(log_p) * concentration)
                log_p[level] = math.log(share)
            trust = answered / (answered + 2.0 * len(log_p))  # without data, the priors add nothing
            gain += sign * trust * (constant + log_prior_ratio(log_p, concentration, sd))
    return gain


@routine(cold=True)
def add_members(counts: Vector, side: int, members: Members, size: int, stream: Stream) -> int:
    """Insert a class's people at random places; returns the new size, or -1 if there is no room."""
    for pattern in range(len(counts)):
        for _ in range(int(counts[pattern])):
            if size < 0 or size == len(members):
                return -1
            place = random_below(stream, size + 1)
            members[size, 0], members[size, 1] = members[place, 0], members[place, 1]
            members[place, 0], members[place, 1] = pattern, side
            size += 1
    return size

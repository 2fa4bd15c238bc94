"""A split and merge that looks at the data, given the allocation.

The members of a class are dealt one by one to two sides, each by its fit to those dealt before
under a Dirichlet stand-in for the prior (Dahl 2003). The new classes' intercepts and all of β
then come from Laplace approximations. The stand-in's own ratio screens proposals first, and the
second test divides it out again (delayed acceptance, Christen & Fox 2005), so it affects only
the speed.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import inner_kernel, kernel
from pymc_lca.kernels.rlca.blocks import list_cells
from pymc_lca.kernels.rlca.conjugate import (
    log_prior_ratio,
    log_prior_ratio_constant,
    matching_concentration,
)
from pymc_lca.kernels.rlca.evidence import item_evidence, membership_evidence
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Prior, State, accepts, uniform_index
from pymc_lca.kernels.vector import fill, log

# Dealing costs time per person, not per pattern; larger classes are left to the other moves.
MAX_MEMBERS = 2000
# The screen passes anything that the stand-in thinks at most this much worse, in log units.
_SCREEN_SLACK = 1.0
_RATIO_LIMIT = 1e100


class Proposal(NamedTuple):
    tries: int
    klass: int  # -1 if no proposal passed the screen
    partner: int  # the class to merge it with, or -1 for a split
    log_dealing: float  # log-probability of dealing the members as in ``sides``
    log_screen: float  # the stand-in's log acceptance ratio
    sides: np.ndarray  # (2, pattern)


@inner_kernel
def _deal(
    data: Patterns,
    included: np.ndarray,
    members: np.ndarray,
    concentration: float,
    tallies: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Deal ``members`` (pattern, side) in order; a side of -1 is drawn, any other is followed.

    Returns the log-probability of the sides, and the stand-in's log ratio for the split.
    """
    left, right, n_responses = tallies[0], tallies[1], data.first_response[-1]
    fill(left, 0.0)
    fill(right, 0.0)
    log_dealing = log_screen = n_right = 0.0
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
            members[position, 1] = rng.random() * total < to_right
        side = members[position, 1]
        log_dealing += np.log((to_right if side else to_left) / total)
        log_screen += np.log(total)
        n_right += side
        for item in range(len(included)):
            level = data.answers[item, pattern]
            if level >= 0:
                tallies[side, data.first_response[item] + level] += 1.0
                tallies[side, n_responses + item] += 1.0
    return log_dealing, log_screen


@inner_kernel
def _log_prior_gain(
    data: Patterns, included: np.ndarray, sizes: np.ndarray, tallies: np.ndarray, sd: float
) -> float:
    """Roughly what the model's priors add to the stand-in's log ratio for a split.

    ``tallies`` holds the two sides, and a third row to work in.
    """
    concentration, n_responses = matching_concentration(sd), data.first_response[-1]
    # Each slope of β costs the ratio of its prior's spread to its posterior's.
    information = sizes[0] * sizes[1] / max(sizes[0] + sizes[1], 1.0)
    gain = -0.5 * (len(data.membership) - 1) * log(1.0 + sd**2 * information)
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
                log_p[level] = log(share)
            trust = answered / (answered + 2.0 * len(log_p))  # without data, the priors add nothing
            gain += sign * trust * (constant + log_prior_ratio(log_p, concentration, sd))
    return gain


@inner_kernel
def _add_members(
    counts: np.ndarray, side: int, members: np.ndarray, size: int, rng: np.random.Generator
) -> int:
    """Insert a class's people at random places; returns the new size, or -1 if there is no room."""
    for pattern in range(len(counts)):
        for _ in range(int(counts[pattern])):
            if size < 0 or size == len(members):
                return -1
            place = uniform_index(size + 1, rng)
            members[size, 0], members[size, 1] = members[place, 0], members[place, 1]
            members[place, 0], members[place, 1] = pattern, side
            size += 1
    return size


@kernel
def screen_proposals(
    data: Patterns, state: State, prior: Prior, max_tries: int, rng: np.random.Generator
) -> Proposal:
    """Propose splits and merges until one passes the screen."""
    n, concentration = state.n_classes[0], matching_concentration(prior.sd)
    members, sides = np.empty((MAX_MEMBERS, 2), np.int64), np.zeros((2, len(data.weights)))
    tallies = np.empty((3, len(state.alpha) + len(state.included)))
    sizes = np.empty(2)
    for tries in range(1, max_tries + 1):
        splits, klass = rng.random() < 0.5, uniform_index(n, rng)
        screen = prior.log_count[n + 1 if splits else n - 1] - prior.log_count[n]
        if screen == -np.inf:
            continue
        partner = -1 if splits else (klass + 1 + uniform_index(n - 1, rng)) % n
        size = _add_members(state.counts[klass], -1 if splits else 0, members, 0, rng)
        if not splits:
            size = _add_members(state.counts[partner], 1, members, size, rng)
        if size < 0:
            continue
        dealing, gain = _deal(data, state.included, members[:size], concentration, tallies, rng)
        sizes[1] = members[:size, 1].sum()
        sizes[0] = size - sizes[1]
        gain += _log_prior_gain(data, state.included, sizes, tallies, prior.sd)
        screen += gain if splits else -gain
        if accepts(screen + _SCREEN_SLACK, rng):
            for position in range(size):
                sides[members[position, 1], members[position, 0]] += 1.0
            return Proposal(tries, klass, partner, dealing, screen, sides)
    return Proposal(max_tries, -1, -1, 0.0, 0.0, sides)


def log_screen_correction(log_screen: float) -> float:
    """The chance that the reverse proposal passes the screen over the chance that this one did."""
    return min(_SCREEN_SLACK - log_screen, 0.0) - min(_SCREEN_SLACK + log_screen, 0.0)


def log_labelling_odds(n_before: int, splits_reference: bool) -> float:
    """The chance of a merge's choice of classes and labels, over that of the split it undoes."""
    return float(np.log((1 + splits_reference) * n_before / (n_before + 1)))


def _complete(
    data: Patterns, state: State, prior: Prior, proposal: Proposal, rng: np.random.Generator
) -> bool:
    """Propose the coefficients and make the second test.

    The reference keeps its role, or hands it to the last new class; the rest are shuffled.
    """
    n, sd, splits = state.n_classes[0], prior.sd, proposal.partner < 0
    leaving = [proposal.klass] if splits else [proposal.klass, proposal.partner]
    staying = [klass for klass in range(n) if klass not in leaving]
    old_gamma, new_gamma = state.gamma[leaving], state.gamma[[proposal.klass] * (1 + splits)]
    new_counts = proposal.sides if splits else proposal.sides.sum(axis=0, keepdims=True)
    size, hands_over = len(staying) + len(new_gamma), n - 1 in leaving
    reference, order = size - 1 if hands_over else len(staying) - 1, rng.permutation(size - 1)
    order = np.append(order + (order >= reference), reference)
    counts = np.concatenate([state.counts[staying], new_counts])[order]
    beta = np.zeros((len(order), state.beta.shape[1]))

    cells, items = list_cells(data.direct_groups, proposal.sides), np.flatnonzero(state.included)
    old, new, groups = (splits, False, False), (not splits, False, True), data.membership_groups
    ratio = prior.log_count[len(order)] - prior.log_count[n]
    choices = log_labelling_odds(min(n, size), hands_over) - proposal.log_dealing
    ratio += choices if splits else -choices
    ratio += item_evidence(data, cells, items, new_gamma, state.alpha, sd, new, rng)
    ratio -= item_evidence(data, cells, items, old_gamma, state.alpha, sd, old, rng)
    ratio += membership_evidence(groups, counts, beta, sd, True, rng)
    ratio -= membership_evidence(groups, state.counts[:n], state.beta[:n], sd, False, rng)
    if not -rng.standard_exponential() < ratio + log_screen_correction(proposal.log_screen):
        return False
    state.gamma[: len(order)] = np.concatenate([state.gamma[staying], new_gamma])[order]
    state.beta[: len(order)], state.counts[: len(order)] = beta, counts
    state.n_classes[0] = len(order)
    return True


def informed_split_merge(
    data: Patterns, state: State, prior: Prior, tries: int, rng: np.random.Generator
) -> int:
    """Make ``tries`` proposals; returns how many were accepted."""
    accepted = 0
    while tries > 0:
        proposal = screen_proposals(data, state, prior, tries, rng)
        tries -= proposal.tries
        accepted += proposal.klass >= 0 and _complete(data, state, prior, proposal, rng)
    return accepted

"""Birth and death with the allocation summed out (Pan & Huang 2014, §3.3).

Everyone is reallocated afterwards, so the acceptance ratio holds the ratio of observed-data
likelihoods. A newborn's γ comes from the prior, so it survives only if it takes few people. Most
births are therefore aimed at a size of a few people, and deaths at small classes.

The move treats all classes alike, so the caller draws the reference next.
"""

import math

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Flags, Matrix, Record, Vector, blank
from pymc_lca.kernels.rlca.labels import log_prior_any_reference, shuffle_classes
from pymc_lca.kernels.rlca.measurement import Workings
from pymc_lca.kernels.rlca.mixture import Mixture, admit, load_mixture, log_likelihood, swap_places
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.plan import BIRTH_DEATH, Plan
from pymc_lca.kernels.rlca.state import Prior, State, live, log_normal, note, varies
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, accepts, standard_normal, uniform
from pymc_lca.kernels.vector import copy, dot, log_add

# The other births have the prior's spread in β too, for data that say little.
_SMALL_SHARE = 0.75
# The log of a small newborn's expected members, at the covariates' means.
_LOG_SIZE, _LOG_SIZE_SD = 1.0, 1.5
# Of the prior's spread. With steep slopes it would take everyone at one end of a covariate.
_SMALL_SLOPES = 0.5
# A class is chosen to die in inverse proportion to its size plus this.
_SIZE_OFFSET = 5.0


class Nursery(Record):
    grows: Flags  # (try,)
    centre: Vector  # (membership term,) the mean of the classes' β
    hazards: Vector  # (class,) the chance of being chosen to die


def new_nursery(data: Patterns, n_slots: int, n_tries: int) -> Nursery:
    return Nursery(grows=blank(n_tries), centre=blank(len(data.membership)), hazards=blank(n_slots))


@routine(cold=True)
def _survey(data: Patterns, beta: Matrix, nursery: Nursery) -> float:
    """Set the centre and hazards; returns the x·β, at the means, of a class of one person."""
    hazards, top = nursery.hazards[: len(beta)], -math.inf
    for term in range(beta.shape[1]):
        nursery.centre[term] = 0.0
        for klass in range(len(beta)):
            nursery.centre[term] += beta[klass, term] / len(beta)
    for klass in range(len(beta)):
        hazards[klass] = dot(beta[klass], data.membership_groups.means)
        top = max(top, hazards[klass])
    odds = total = 0.0
    for klass in range(len(beta)):
        hazards[klass] = math.exp(hazards[klass] - top)
        odds += hazards[klass]
    for klass in range(len(beta)):
        hazards[klass] = 1.0 / (_SIZE_OFFSET + data.n_people * hazards[klass] / odds)
        total += hazards[klass]
    for klass in range(len(beta)):
        hazards[klass] /= total
    return top + math.log(odds / data.n_people)


@routine(cold=True)
def _draw_membership(
    data: Patterns, beta: Matrix, spread: float, nursery: Nursery, stream: Stream
) -> None:
    """Propose the last row of ``beta``."""
    groups, new = data.membership_groups, beta[len(beta) - 1]
    one_person = _survey(data, beta[: len(beta) - 1], nursery)
    small = uniform(stream) < _SMALL_SHARE
    for term in range(len(new)):
        sd = spread * _SMALL_SLOPES * groups.inverse_sizes[term] if small else spread
        new[term] = nursery.centre[term] + sd * standard_normal(stream)
    if small:
        aim = one_person + _LOG_SIZE + _LOG_SIZE_SD * standard_normal(stream)
        new[0] += aim - dot(new, groups.means)


@inline
def log_choice_odds(hazard: float, n_classes: int) -> float:
    """The chance that a death picks this class, over that of the place which its birth gave it."""
    return math.log(hazard * n_classes)


@routine(cold=True)
def log_birth_weight(
    data: Patterns, state: State, n: int, prior: Prior, scale: float, nursery: Nursery
) -> float:
    """The log acceptance ratio of the birth of class ``n``, but for the likelihood."""
    groups, new, sd = data.membership_groups, state.beta[n], prior.sd
    total = prior.log_count[n + 1] - prior.log_count[n]
    total += log_prior_any_reference(state.beta[: n + 1], sd)
    total -= log_prior_any_reference(state.beta[:n], sd)
    _survey(data, state.beta[: n + 1], nursery)
    total += log_choice_odds(nursery.hazards[n], n + 1)
    log_size = dot(new, groups.means) - _survey(data, state.beta[:n], nursery)
    small = math.log(_SMALL_SHARE) + log_normal(log_size - _LOG_SIZE, _LOG_SIZE_SD)
    wide = math.log(1.0 - _SMALL_SHARE)
    for term in range(len(new)):
        distance = new[term] - nursery.centre[term]
        wide += log_normal(distance, sd * scale)
        if term:
            small += log_normal(distance, sd * scale * _SMALL_SLOPES * groups.inverse_sizes[term])
    for response in range(state.gamma.shape[1] if scale != 1.0 else 0):
        if varies(data, state, response):
            value = state.gamma[n, response]
            total += log_normal(value, sd) - log_normal(value, sd * scale)
    return total - log_add(small, wide)


@routine(cold=True, optional=True)
def births_and_deaths(
    data: Patterns,
    state: State,
    prior: Prior,
    plan: Plan,
    nursery: Nursery,
    mixture: Mixture,
    work: Workings,
    rates: Matrix,
    stream: Stream,
) -> float:
    """Returns the new log-likelihood.

    A newborn's γ does not depend on the state, so all are drawn first and measured together.
    """
    n, scale, n_candidates = state.n_classes, plan.birth_scale, 0
    for attempt in range(plan.birth_death_tries):
        nursery.grows[attempt] = uniform(stream) < 0.5
        if nursery.grows[attempt]:
            gamma = mixture.gamma[n + n_candidates]
            n_candidates += 1
            copy(gamma, state.gamma[0])
            for response in range(len(gamma)):
                if varies(data, state, response):
                    gamma[response] = prior.sd * scale * standard_normal(stream)
    load_mixture(data, live(state), n_candidates, mixture, work)
    current, row = log_likelihood(data, mixture.row_of[:n], mixture), n - 1
    for attempt in range(plan.birth_death_tries):
        grows, accepted = nursery.grows[attempt], False
        row, proposed_count = row + grows, n + 1 if grows else n - 1
        if prior.log_count[proposed_count] > -math.inf:
            if grows:
                _draw_membership(data, state.beta[: n + 1], prior.sd * scale, nursery, stream)
                copy(state.gamma[n], mixture.gamma[row])
                mixture.row_of[n] = row
                admit(data, state.beta[n], row, mixture)
                ratio = log_birth_weight(data, state, n, prior, scale, nursery)
            else:
                _survey(data, state.beta[:n], nursery)
                victim, left = 0, uniform(stream)
                while victim < n - 1 and left > nursery.hazards[victim]:
                    victim, left = victim + 1, left - nursery.hazards[victim]
                swap_places(state, mixture, victim, n - 1)
                ratio = -log_birth_weight(data, state, n - 1, prior, scale, nursery)
            proposed = log_likelihood(data, mixture.row_of[:proposed_count], mixture)
            accepted = accepts(ratio + proposed - current, stream)
            if accepted:
                n, current = proposed_count, proposed
        note(rates, BIRTH_DEATH, 1.0 * accepted)
    state.n_classes = n
    shuffle_classes(state, n, False, stream)
    return current

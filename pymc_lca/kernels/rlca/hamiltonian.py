"""The Hamiltonian move for any state: each class moves at a speed that suits its size.

A small class is known loosely and a large one tightly, so no one step size serves both, and sizes
change on the way. Speeds must not follow the state unaccounted, so each leapfrog step takes them
from auxiliary variables: each class's log size halfway through the step, as predicted, plus noise.
Given those, the step keeps volume and is reversible. The density that the reverse step gives them,
over that of the forward step, joins the acceptance ratio; it is near one, since both predict the
same halfway point. Any force that is a function of the position is allowed.
"""

import math

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Matrix, Vector
from pymc_lca.kernels.rlca.leapfrog import (
    Path,
    StepSize,
    adapt,
    arrive,
    as_coefficients,
    depart,
    set_force,
    tie_excluded,
)
from pymc_lca.kernels.rlca.measurement import Workings
from pymc_lca.kernels.rlca.mixture import Mixture
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Coefficients, State
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, standard_normal, uniform
from pymc_lca.kernels.vector import dot, fill

# Less noise makes errors of the prediction costlier; more disturbs the energy.
_SIZE_NOISE = 0.4
# Added to each size, so that a newborn cannot outgrow its speed within a step.
_SIZE_OFFSET = 5.0
_LARGEST_STEP = 3.0


@inline
def log_noise_density(noise: float) -> float:
    return -0.5 * (noise / _SIZE_NOISE) ** 2


@inline
def _speed(size: float, sd: float, n_priors: int) -> float:
    """About a posterior standard deviation if the members were known; each tells at most 1/4."""
    return 1.0 / math.sqrt(size + 4.0 * n_priors / (sd * sd))


@inline
def _membership_speed(size: float, sd: float, klass: int, n: int) -> float:
    return _speed(2.0 * size, sd, n if klass == n - 1 else 1)  # the reference is in every prior


@routine(cold=True)
def _predict(
    data: Patterns, masses: Matrix, momentum: Matrix, sd: float, time: float, log_sizes: Vector
) -> None:
    """The classes' log sizes after ``time``, to first order."""
    n, mean, scales = len(momentum), 0.0, data.membership_groups.inverse_sizes
    for klass in range(n):
        growth = 0.0
        for term in range(len(scales)):
            growth += masses[klass, term] * scales[term] * momentum[klass, term]
        growth *= _membership_speed(masses[klass, 0] + _SIZE_OFFSET, sd, klass, n)
        log_sizes[klass], mean = growth, mean + growth / data.n_people
    for klass in range(n):
        size, growth = masses[klass, 0] + _SIZE_OFFSET, log_sizes[klass] - mean * masses[klass, 0]
        log_sizes[klass] = math.log(size) + time * growth / size


@routine(cold=True)
def _set_speeds(
    data: Patterns, state: State, sd: float, log_sizes: Vector, speeds: Coefficients
) -> None:
    n, everyone = state.n_classes, _speed(data.n_people, sd, 1)
    for klass in range(n):
        size = math.exp(log_sizes[klass])
        speed = _membership_speed(size, sd, klass, n)
        for term in range(speeds.beta.shape[1]):
            speeds.beta[klass, term] = speed * data.membership_groups.inverse_sizes[term]
        fill(speeds.gamma[klass], _speed(size, sd, 1))
    for item in range(len(state.included)):
        first, end = data.first_response[item], data.first_response[item + 1]
        for klass in range(0 if state.included[item] else n):
            fill(speeds.gamma[klass, first:end], everyone * math.sqrt(n))
        for term in range(speeds.alpha.shape[1]):
            speed = everyone * data.direct_groups.inverse_sizes[term] * data.direct_mask[item, term]
            for response in range(first, end):
                speeds.alpha[response, term] = speed if response < end - 1 else 0.0


@routine(cold=True)
def _add_divergence(masses: Matrix, sd: float, d_beta: Matrix) -> None:
    """A class lingers where it is large and slow. This force, ∇ log speed, makes up for that."""
    n = len(d_beta)
    for klass in range(n):
        speed = _membership_speed(masses[klass, 0] + _SIZE_OFFSET, sd, klass, n)
        for term in range(d_beta.shape[1]):
            d_beta[klass, term] -= speed * speed * masses[klass, term]


@routine
def _advance(out: Vector, time: float, speeds: Vector, rates: Vector) -> None:
    for i in range(len(out)):
        out[i] += time * speeds[i] * rates[i]


@routine(cold=True, optional=True)
def sized_move(
    data: Patterns,
    state: State,
    sd: float,
    mean_steps: int,
    step: StepSize,
    tune: bool,
    path: Path,
    mixture: Mixture,
    work: Workings,
    stream: Stream,
) -> float:
    """One trajectory; returns its acceptance probability."""
    at, slope = depart(data, state, sd, path, mixture, work), as_coefficients(state, path.gradient)
    size = at.beta.size + at.gamma.size + at.alpha.size
    position, momentum, masses = path.position[:size], path.momentum[:size], work.scratch.masses
    pushes, speeds = as_coefficients(state, momentum), as_coefficients(state, path.speeds)
    for i in range(size):
        momentum[i] = standard_normal(stream)
    tie_excluded(data, state, pushes.gamma)
    _add_divergence(masses, sd, slope.beta)
    drawn, predicted, log_prior = path.log_sizes[0], path.log_sizes[1], 0.0
    log_ratio, time = 0.5 * dot(momentum, momentum), step.value * (0.7 + 0.5 * uniform(stream))
    for _ in range(1 + int(mean_steps * (0.5 + uniform(stream)))):
        _predict(data, masses, pushes.beta, sd, 0.5 * time, drawn)
        for klass in range(state.n_classes):
            noise = _SIZE_NOISE * standard_normal(stream)
            drawn[klass] += noise
            log_ratio -= log_noise_density(noise)
        _set_speeds(data, state, sd, drawn, speeds)
        _advance(momentum, 0.5 * time, path.speeds, path.gradient)
        _advance(position, time, path.speeds, momentum)
        log_prior = set_force(data, state, sd, at, slope, work)
        _add_divergence(masses, sd, slope.beta)
        _advance(momentum, 0.5 * time, path.speeds, path.gradient)
        _predict(data, masses, pushes.beta, sd, -0.5 * time, predicted)
        for klass in range(state.n_classes):
            log_ratio += log_noise_density(drawn[klass] - predicted[klass])
    log_ratio += log_prior - 0.5 * dot(momentum, momentum)
    acceptance = arrive(data, state, log_ratio, True, path, mixture, work, stream)
    if tune:
        adapt(step, acceptance, _LARGEST_STEP)
    return acceptance

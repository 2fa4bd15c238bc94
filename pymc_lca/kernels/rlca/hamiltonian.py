"""Hamiltonian Monte Carlo on all coefficients, with the allocation summed out.

The Gibbs blocks creep where classes overlap, because the allocation pins the coefficients. This
move does not. It works on one flat vector that holds β, γ and α in turn. All rows of β move, the
reference's too; only their differences matter.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import inner_kernel, kernel
from pymc_lca.kernels.rlca.likelihood import Coefficients, Scratch, value_and_gradient
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.vector import add_dots, copy, dot, mix_rows


class Metric(NamedTuple):
    """The velocity of the free coefficients is ``scales * (momentum @ factor)``."""

    free: np.ndarray  # their places in the flat vector
    scales: np.ndarray
    factor: np.ndarray  # square, or without rows for the identity


@kernel
def _as_coefficients(data: Patterns, n_classes: int, flat: np.ndarray) -> Coefficients:
    n_terms, n_responses = len(data.membership), data.first_response[-1]
    gamma, alpha = n_classes * n_terms, n_classes * (n_terms + n_responses)
    return Coefficients(
        flat[:gamma].reshape((n_classes, n_terms)),
        flat[gamma:alpha].reshape((n_classes, n_responses)),
        flat[alpha:].reshape((n_responses, len(data.direct))),
    )


@inner_kernel
def _tie_excluded(data: Patterns, included: np.ndarray, gamma: np.ndarray) -> None:
    """Project onto the directions that keep an excluded item's intercepts equal."""
    for item in range(len(included)):
        if not included[item]:
            for response in range(data.first_response[item], data.first_response[item + 1]):
                mean = 0.0
                for klass in range(len(gamma)):
                    mean += gamma[klass, response] / len(gamma)
                for klass in range(len(gamma)):
                    gamma[klass, response] = mean


@inner_kernel
def _log_posterior(
    data: Patterns,
    included: np.ndarray,
    sd: float,
    at: Coefficients,
    gradient: Coefficients,
    work: Scratch,
) -> float:
    value, last, precision = value_and_gradient(data, at, gradient, work), len(at.beta) - 1, sd**-2
    for klass in range(last + 1):
        for term in range(at.beta.shape[1]):
            difference = at.beta[klass, term] - at.beta[last, term]
            value -= 0.5 * precision * difference**2
            gradient.beta[klass, term] -= precision * difference
            gradient.beta[last, term] += precision * difference
        for item in range(len(included)):
            share = precision if included[item] else precision / (last + 1)
            for response in range(data.first_response[item], data.first_response[item + 1]):
                value -= 0.5 * share * at.gamma[klass, response] ** 2
                gradient.gamma[klass, response] -= share * at.gamma[klass, response]
    for response in range(len(at.alpha)):
        for term in range(at.alpha.shape[1]):
            value -= 0.5 * precision * at.alpha[response, term] ** 2
            gradient.alpha[response, term] -= precision * at.alpha[response, term]
    _tie_excluded(data, included, gradient.gamma)
    return value


@inner_kernel
def _kick(
    momentum: np.ndarray, time: float, metric: Metric, gradient: np.ndarray, buffer: np.ndarray
) -> None:
    for i in range(len(momentum)):
        buffer[i] = time * metric.scales[i] * gradient[metric.free[i]]
    if len(metric.factor):
        add_dots(momentum, buffer, metric.factor, 0)
    else:
        for i in range(len(momentum)):
            momentum[i] += buffer[i]


@inner_kernel
def _drift(
    position: np.ndarray, time: float, metric: Metric, momentum: np.ndarray, buffer: np.ndarray
) -> None:
    if len(metric.factor):
        mix_rows(buffer, momentum, metric.factor, 0)
    else:
        copy(buffer, momentum)
    for i in range(len(momentum)):
        position[metric.free[i]] += time * metric.scales[i] * buffer[i]


@kernel
def hamiltonian_move(
    data: Patterns,
    flat: np.ndarray,
    included: np.ndarray,
    n_classes: int,
    sd: float,
    metric: Metric,
    step_size: float,
    n_steps: int,
    work: Scratch,
    rng: np.random.Generator,
) -> float:
    """One trajectory, which updates ``flat`` if accepted; returns its acceptance probability."""
    vectors, size = np.zeros((4, len(flat))), len(metric.free)
    position, gradient = vectors[0], vectors[1]
    momentum, buffer = vectors[2, :size], vectors[3, :size]
    at = _as_coefficients(data, n_classes, position)
    slope = _as_coefficients(data, n_classes, gradient)
    for place in metric.free:
        gradient[place] = rng.standard_normal()
    _tie_excluded(data, included, slope.gamma)
    for i in range(size):
        momentum[i] = gradient[metric.free[i]]
    copy(position, flat)
    value = _log_posterior(data, included, sd, at, slope, work)
    log_ratio = 0.5 * dot(momentum, momentum) - value
    for leap in range(n_steps):
        _kick(momentum, step_size if leap else 0.5 * step_size, metric, gradient, buffer)
        _drift(position, step_size, metric, momentum, buffer)
        value = _log_posterior(data, included, sd, at, slope, work)
    _kick(momentum, 0.5 * step_size, metric, gradient, buffer)
    log_ratio += value - 0.5 * dot(momentum, momentum)
    probability = np.exp(min(log_ratio, 0.0)) if np.isfinite(log_ratio) else 0.0
    if rng.random() < probability:
        copy(flat, position)
    return float(probability)


@kernel
def likelihood_curvature(
    data: Patterns, flat: np.ndarray, n_classes: int, metric: Metric, work: Scratch
) -> np.ndarray:
    """The log-likelihood's negative Hessian in units of ``metric.scales``, by differences."""
    position, gradient, size, nudge = flat.copy(), flat.copy(), len(metric.free), 1e-5
    at = _as_coefficients(data, n_classes, position)
    slope = _as_coefficients(data, n_classes, gradient)
    value_and_gradient(data, at, slope, work)
    centre, curvature = gradient.copy(), np.empty((size, size))
    for row in range(size):
        position[metric.free[row]] += nudge * metric.scales[row]
        value_and_gradient(data, at, slope, work)
        position[metric.free[row]] = flat[metric.free[row]]
        for i in range(size):
            change = centre[metric.free[i]] - gradient[metric.free[i]]
            curvature[row, i] = change * metric.scales[i] / nudge
    return curvature

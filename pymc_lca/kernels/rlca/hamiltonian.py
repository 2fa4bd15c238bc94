"""Hamiltonian Monte Carlo on all coefficients, with the allocation summed out.

The Gibbs blocks creep where classes overlap, because the allocation pins the coefficients. This
move does not. Its metric treats all classes alike, so it serves any count and any labelling.
All rows of β move, the reference's too; only their differences matter.
"""

import numpy as np

from pymc_lca.kernels.jit import kernel, lean_kernel
from pymc_lca.kernels.rlca.likelihood import Coefficients, Scratch, value_and_gradient
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import State
from pymc_lca.kernels.vector import copy, dot, fill


@kernel
def _new_coefficients(beta: np.ndarray, alpha: np.ndarray) -> Coefficients:
    n_classes = len(beta)
    return Coefficients(
        np.zeros(beta.shape), np.zeros((n_classes, len(alpha))), np.zeros(alpha.shape)
    )


@lean_kernel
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


@lean_kernel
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


@lean_kernel
def _advance(target: Coefficients, time: float, scales: Coefficients, rate: Coefficients) -> None:
    """``target += time * scales * rate``, where one row of ``scales`` serves all classes."""
    for klass in range(len(target.beta)):
        for term in range(target.beta.shape[1]):
            target.beta[klass, term] += time * scales.beta[0, term] * rate.beta[klass, term]
        for i in range(target.gamma.shape[1]):
            target.gamma[klass, i] += time * scales.gamma[0, i] * rate.gamma[klass, i]
    for i in range(len(target.alpha)):
        for term in range(target.alpha.shape[1]):
            target.alpha[i, term] += time * scales.alpha[i, term] * rate.alpha[i, term]


@lean_kernel
def kinetic_energy(momentum: Coefficients) -> float:
    total = 0.0
    for part in momentum:
        for row in range(len(part)):
            total += dot(part[row], part[row])
    return 0.5 * total


@kernel
def hamiltonian_move(
    data: Patterns,
    state: State,
    sd: float,
    scales: Coefficients,
    step_size: float,
    n_steps: int,
    work: Scratch,
    rng: np.random.Generator,
) -> float:
    """One trajectory; returns its acceptance probability. A scale of 0 holds a coefficient."""
    n_classes = state.n_classes[0]
    current = Coefficients(state.beta[:n_classes], state.gamma[:n_classes], state.alpha)
    at = _new_coefficients(current.beta, state.alpha)
    gradient = _new_coefficients(current.beta, state.alpha)
    momentum = _new_coefficients(current.beta, state.alpha)
    for part in range(3):
        for row in range(len(at[part])):
            copy(at[part][row], current[part][row])
            for column in range(at[part].shape[1]):
                momentum[part][row, column] = rng.standard_normal()
    _tie_excluded(data, state.included, momentum.gamma)
    value = _log_posterior(data, state.included, sd, at, gradient, work)
    log_ratio = kinetic_energy(momentum) - value
    for _ in range(n_steps):
        _advance(momentum, 0.5 * step_size, scales, gradient)
        _advance(at, step_size, scales, momentum)
        value = _log_posterior(data, state.included, sd, at, gradient, work)
        _advance(momentum, 0.5 * step_size, scales, gradient)
    log_ratio += value - kinetic_energy(momentum)
    probability = np.exp(min(log_ratio, 0.0)) if np.isfinite(log_ratio) else 0.0
    if rng.random() < probability:
        for part in range(3):
            for row in range(len(at[part])):
                copy(current[part][row], at[part][row])
        for klass in range(n_classes - 1):
            for term in range(at.beta.shape[1]):
                state.beta[klass, term] -= at.beta[n_classes - 1, term]
        fill(state.beta[n_classes - 1], 0.0)
    return float(probability)

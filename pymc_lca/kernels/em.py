"""Climbing the likelihood from one start: EM, accelerated by quasi-Newton steps.

The M-step moves a logit by log(observed / expected count), which is its gradient divided by the
logarithmic mean of the two counts. That step is exact without covariates; with them it is a
generalised M-step, shortened until the likelihood rises. After the first iterations the same
scaling becomes the initial inverse Hessian of limited-memory BFGS (Nocedal 1980), which learns
the missing information that makes plain EM slow.

A *point* is ``beta``, ``gamma`` and ``alpha`` in full, flattened one after another. Covariates
should have mean 0 and variance 1.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import lean_kernel, long_kernel
from pymc_lca.kernels.rlca.nominal.tilted import (
    Scratch,
    new_scratch,
    set_base,
    set_joint,
    tilted_gradient,
)
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Coefficients
from pymc_lca.kernels.routines import link
from pymc_lca.kernels.vector import CHUNK, add_dots, copy, dot, fill, softmax_columns

_MEMORY = 20  # past steps that the quasi-Newton update remembers
_WINDOW = 5  # iterations between checks of progress, and between E-steps once accelerated
_LONGEST_STEP = 3.0  # in any one logit; longer ones jump to flat regions near the boundary
_HALVINGS = 25
_COUNT_FLOOR = 1e-9  # expected counts below this are lost in the gradient's rounding


class Effort(NamedTuple):
    """How far to climb."""

    plain_iterations: int  # of EM, before acceleration
    max_iterations: int
    tolerance: float  # stop at a smaller gain than this over a window
    to_beat: float  # a log-likelihood found from another start
    patience: float  # give up when so many windows at the present gain would not reach it


class Climber(NamedTuple):
    """Working arrays. `at` and `slope` are views of `flat`'s first and second row."""

    flat: np.ndarray  # (2, coordinate)
    at: Coefficients
    slope: Coefficients
    scale: np.ndarray  # (coordinate,) the M-step for a gradient of one
    vectors: np.ndarray  # (3, coordinate) gradient, direction and trial point
    steps: np.ndarray  # (memory, coordinate)
    changes: np.ndarray  # (memory, coordinate) fall of the gradient over each step
    products: np.ndarray  # (2, memory)
    counts: np.ndarray  # (class, response + 1) expected people; the last column is the class size
    work: Scratch


def split_point(point: np.ndarray, data: Patterns, n_classes: int) -> Coefficients:
    """Views of a point's ``beta``, ``gamma`` and ``alpha``; leading axes are kept."""
    leading = point.shape[:-1]
    n_terms, n_responses = len(data.membership), int(data.first_response[-1])
    first_gamma, first_alpha = n_classes * n_terms, n_classes * (n_terms + n_responses)
    return Coefficients(
        point[..., :first_gamma].reshape(*leading, n_classes, n_terms),
        point[..., first_gamma:first_alpha].reshape(*leading, n_classes, n_responses),
        point[..., first_alpha:].reshape(*leading, n_responses, len(data.direct)),
    )


def new_climber(data: Patterns, n_classes: int, size: int) -> Climber:
    link([climb, tilted_gradient])
    flat = np.zeros((2, size))
    return Climber(
        flat=flat,
        at=split_point(flat[0], data, n_classes),
        slope=split_point(flat[1], data, n_classes),
        scale=np.zeros(size),
        vectors=np.zeros((3, size)),
        steps=np.zeros((_MEMORY, size)),
        changes=np.zeros((_MEMORY, size)),
        products=np.zeros((2, _MEMORY)),
        counts=np.zeros((n_classes, data.first_response[-1] + 1)),
        work=new_scratch(data, n_classes),
    )


@lean_kernel
def _evaluate(data: Patterns, point: np.ndarray, state: Climber) -> float:
    """The log-likelihood; ``state.slope`` gets its gradient, reference levels included."""
    copy(state.flat[0], point)
    alpha, d_alpha = state.at.alpha, state.slope.alpha
    for item in range(len(data.answers)):
        first, last = data.first_response[item], data.first_response[item + 1]
        for response in range(first, last):
            for term in range(alpha.shape[1]):
                alpha[response, term] -= alpha[last - 1, term]
    value = tilted_gradient(data, state.at, state.slope, state.work)
    for item in range(len(data.answers)):
        first, last = data.first_response[item], data.first_response[item + 1]
        for response in range(first, last - 1):
            for term in range(alpha.shape[1]):
                d_alpha[response, term] *= data.direct_mask[item, term]
                d_alpha[last - 1, term] -= d_alpha[response, term]
    return value if dot(state.flat[1], state.flat[1]) < np.inf else -np.inf


@lean_kernel
def _logarithmic_mean(observed: float, gradient: float) -> float:
    """Of an observed count and its expected value, which is ``observed - gradient``."""
    high, low = observed + _COUNT_FLOOR, max(observed - gradient, 0.0) + _COUNT_FLOOR
    return high if abs(high - low) < 1e-6 * high else (high - low) / np.log(high / low)


@lean_kernel
def _set_scale(data: Patterns, state: Climber) -> None:
    """The E-step at the point last evaluated, and from it the M-step's scale."""
    at, slope, counts, work = state.at, state.slope, state.counts, state.work
    n_classes, n_terms = at.beta.shape
    n_responses, n_direct = at.alpha.shape
    for klass in range(n_classes):
        fill(counts[klass], 0.0)
    set_base(data.first_response, at.gamma, work)
    for start in range(0, len(data.weights), CHUNK):
        weights = data.weights[start : start + CHUNK]
        set_joint(data, at.beta, at.alpha, start, len(weights), work)
        softmax_columns(work.joint[:n_classes], weights, work.rows)
        for klass in range(n_classes):
            members = work.joint[klass, : len(weights)]
            add_dots(counts[klass, :n_responses], members, work.indicators, 0)
            add_dots(counts[klass, n_responses:], members, data.membership, start)
    for klass in range(n_classes):
        size = _logarithmic_mean(counts[klass, n_responses], slope.beta[klass, 0])
        fill(state.scale[klass * n_terms : (klass + 1) * n_terms], 1.0 / size)
    gamma_scale = state.scale[n_classes * n_terms :]
    alpha_scale = gamma_scale[n_classes * n_responses :]
    for response in range(n_responses):
        total = 0.0
        for klass in range(n_classes):
            count = _logarithmic_mean(counts[klass, response], slope.gamma[klass, response])
            gamma_scale[klass * n_responses + response] = 1.0 / count
            total += count
        fill(alpha_scale[response * n_direct : (response + 1) * n_direct], 1.0 / total)


@lean_kernel
def _set_direction(state: Climber, n_steps: int) -> None:
    """The two-loop recursion over the latest steps; with none it gives the M-step."""
    direction, curvature, weights = state.vectors[1], state.products[0], state.products[1]
    copy(direction, state.vectors[0])
    oldest = max(n_steps - _MEMORY, 0)
    for step in range(n_steps - 1, oldest - 1, -1):
        slot = step % _MEMORY
        weights[slot] = weight = dot(state.steps[slot], direction) / curvature[slot]
        change = state.changes[slot]
        for i in range(len(direction)):
            direction[i] -= weight * change[i]
    for i in range(len(direction)):
        direction[i] *= state.scale[i]
    for step in range(oldest, n_steps):
        slot = step % _MEMORY
        weight = weights[slot] - dot(state.changes[slot], direction) / curvature[slot]
        past = state.steps[slot]
        for i in range(len(direction)):
            direction[i] += weight * past[i]


@lean_kernel
def _search_line(data: Patterns, point: np.ndarray, value: float, state: Climber) -> float:
    """Halve the step until the trial point is higher; returns its value, or -inf."""
    direction, trial, length = state.vectors[1], state.vectors[2], 1.0
    for _ in range(_HALVINGS):
        for i in range(len(point)):
            trial[i] = point[i] + min(max(length * direction[i], -_LONGEST_STEP), _LONGEST_STEP)
        reached = _evaluate(data, trial, state)
        if reached > value:
            return reached
        length *= 0.5
    return -np.inf


@lean_kernel
def _accept(point: np.ndarray, state: Climber, n_steps: int) -> int:
    """Move to the trial point and remember the step; returns the number remembered."""
    gradient, trial, slope = state.vectors[0], state.vectors[2], state.flat[1]
    curvature = 0.0
    for i in range(len(point)):
        curvature += (trial[i] - point[i]) * (gradient[i] - slope[i])
    if curvature > 0:
        slot = n_steps % _MEMORY
        state.products[0, slot] = curvature
        for i in range(len(point)):
            state.steps[slot, i] = trial[i] - point[i]
            state.changes[slot, i] = gradient[i] - slope[i]
    copy(point, trial)
    copy(gradient, slope)
    return n_steps + 1 if curvature > 0 else 0


@long_kernel
def climb(data: Patterns, point: np.ndarray, effort: Effort, state: Climber) -> tuple[float, int]:
    """Raise the likelihood from ``point``, in place; returns it and the iterations used."""
    value = checkpoint = _evaluate(data, point, state)
    copy(state.vectors[0], state.flat[1])
    n_steps = int(np.int64(0))  # a literal would compile the callees twice
    for iteration in range(effort.max_iterations):
        if iteration < effort.plain_iterations:
            n_steps = 0
        if n_steps == 0 or iteration % _WINDOW == 0:
            _set_scale(data, state)
        _set_direction(state, n_steps)
        reached = _search_line(data, point, value, state)
        if reached > value:
            value, n_steps = reached, _accept(point, state, n_steps)
        elif n_steps == 0:
            return value, iteration
        else:
            _evaluate(data, point, state)
            n_steps = 0
        if iteration % _WINDOW == _WINDOW - 1 and iteration > effort.plain_iterations:
            gain, checkpoint = value - checkpoint, value
            if gain < effort.tolerance or value + effort.patience * gain < effort.to_beat:
                return value, iteration
    return value, effort.max_iterations

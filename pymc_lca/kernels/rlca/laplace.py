"""One block of coefficients given the allocation: its density, mode and curvature.

Every block is a multinomial logit regression whose rows fall into segments (classes), each with
its own intercepts, and whose slopes all segments share. Its vector ``theta`` holds the
intercepts as (segment, category) and then the slopes as (category, term), without the last
category.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import inline, inner_kernel, kernel
from pymc_lca.kernels.vector import CHUNK, add_dots, add_rows, copy, dot, fill, softmax_columns

_MAX_NEWTON_STEPS = 40
_MAX_HALVINGS = 30
# A Newton step of less than about half a posterior standard deviation is the last.
_DECREMENT_TOLERANCE = 0.3


class Block(NamedTuple):
    bounds: np.ndarray  # (segment + 1,) rows of each segment
    design: np.ndarray  # (term, row)
    counts: np.ndarray  # (category, row)
    totals: np.ndarray  # (row,)
    n_free: int  # the leading entries of theta that move; slopes beyond them stay fixed
    sd: float


class Fit(NamedTuple):
    """A block's Laplace approximation, with the working arrays that find it."""

    mode: np.ndarray
    factor: np.ndarray  # lower Cholesky factor of the negative Hessian
    gradient: np.ndarray
    trial: np.ndarray
    expected: np.ndarray  # (category, chunk)
    rows: np.ndarray  # (3, chunk)


@kernel
def new_fit(size: int, n_categories: int) -> Fit:
    vectors, width = np.empty((3, size)), CHUNK + 8
    return Fit(
        vectors[0],
        np.empty((size, size)),
        vectors[1],
        vectors[2],
        np.empty((n_categories, width)),
        np.empty((3, width)),
    )


@inline
def first_slope(block: Block) -> int:
    return (len(block.bounds) - 1) * (len(block.counts) - 1)


@inline
def block_size(block: Block) -> int:
    return first_slope(block) + (len(block.counts) - 1) * len(block.design)


@inner_kernel
def _add_derivatives(block: Block, segment: int, start: int, n: int, fit: Fit) -> None:
    """One chunk's part of the gradient and of the negative Hessian's lower triangle."""
    n_logits, slopes, hessian = len(block.counts) - 1, first_slope(block), fit.factor
    n_terms = len(block.design) if block.n_free > slopes else 0
    weight, weighted, inverse = fit.rows[0, :n], fit.rows[1, :n], fit.rows[2, :n]
    totals = block.totals[start:]
    for i in range(n):
        inverse[i] = 1.0 / max(totals[i], 1.0)
    for k in range(n_logits):
        counts, expected, total = block.counts[k, start:], fit.expected[k], 0.0
        intercept, slope = segment * n_logits + k, slopes + k * n_terms
        for i in range(n):
            weight[i] = counts[i] - expected[i]
            total += weight[i]
        fit.gradient[intercept] += total
        add_dots(fit.gradient[slope : slope + n_terms], weight, block.design, start)
        for m in range(k + 1):
            other, same, total = fit.expected[m], 1.0 if m == k else 0.0, 0.0
            other_intercept, other_slope = segment * n_logits + m, slopes + m * n_terms
            for i in range(n):
                weight[i] = expected[i] * (same - other[i] * inverse[i])
                total += weight[i]
            hessian[intercept, other_intercept] += total
            for term in range(n_terms):
                column, total = block.design[term, start:], 0.0
                for i in range(n):
                    weighted[i] = weight[i] * column[i]
                    total += weighted[i]
                hessian[slope + term, other_intercept] += total
                if m != k:
                    hessian[other_slope + term, intercept] += total
                cells = hessian[slope + term, other_slope : other_slope + n_terms]
                add_dots(cells, weighted, block.design, start)


@inner_kernel
def log_density(block: Block, theta: np.ndarray, fit: Fit, derivatives: bool) -> float:
    """The log conditional density, without the prior's normalising constant."""
    n_logits, n_terms, free = len(block.counts) - 1, len(block.design), theta[: block.n_free]
    value, slopes = -0.5 * dot(free, free) / block.sd**2, theta[first_slope(block) :]
    if derivatives:
        for index in range(block.n_free):
            fit.gradient[index] = -theta[index] / block.sd**2
            fill(fit.factor[index, : block.n_free], 0.0)
            fit.factor[index, index] = 1.0 / block.sd**2
    for segment in range(len(block.bounds) - 1):
        for start in range(block.bounds[segment], block.bounds[segment + 1], CHUNK):
            n = min(CHUNK, block.bounds[segment + 1] - start)
            for k in range(n_logits):
                logits = fit.expected[k, :n]
                fill(logits, theta[segment * n_logits + k])
                if n_terms:
                    add_rows(logits, slopes[k * n_terms : (k + 1) * n_terms], block.design, start)
                value += dot(logits, block.counts[k, start:])
            fill(fit.expected[n_logits, :n], 0.0)
            totals = block.totals[start : start + n]
            value -= softmax_columns(fit.expected[: n_logits + 1], totals, fit.rows)
            if derivatives:
                _add_derivatives(block, segment, start, n, fit)
    return value


@inner_kernel
def _cholesky(matrix: np.ndarray, n: int) -> None:
    for row in range(n):
        for column in range(row):
            rest = matrix[row, column] - dot(matrix[row, :column], matrix[column])
            matrix[row, column] = rest / matrix[column, column]
        # The floor guards against rounding with covariates of very different sizes.
        pivot = matrix[row, row] - dot(matrix[row, :row], matrix[row])
        matrix[row, row] = np.sqrt(max(pivot, 1e-13 * matrix[row, row]))


@inner_kernel
def _back_substitute(factor: np.ndarray, vector: np.ndarray) -> None:
    for row in range(len(vector) - 1, -1, -1):
        vector[row] /= factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * vector[row]


@inner_kernel
def _start_from_counts(block: Block, theta: np.ndarray, fit: Fit) -> None:
    n_logits = len(block.counts) - 1
    copy(fit.mode[: block_size(block)], theta)
    fill(fit.mode[: block.n_free], 0.0)
    for segment in range(len(block.bounds) - 1):
        reference = 0.0
        for k in range(n_logits, -1, -1):
            count = 0.3
            for row in range(block.bounds[segment], block.bounds[segment + 1]):
                count += block.counts[k, row]
            if k == n_logits:
                reference = count
            else:
                fit.mode[segment * n_logits + k] = np.log(count / reference)
    copy(fit.trial[: block_size(block)], fit.mode)


@inner_kernel
def find_mode(block: Block, theta: np.ndarray, fit: Fit) -> float:
    """Damped Newton steps; returns about the log density at ``fit.mode``.

    Only fixed slopes are read from ``theta``. The approximation so does not depend on the values
    being updated, and moves built on it are exact however far Newton's method got.
    """
    n = block.n_free
    _start_from_counts(block, theta, fit)
    value, step = log_density(block, fit.mode, fit, True), fit.gradient[:n]
    for iteration in range(_MAX_NEWTON_STEPS + 1):
        _cholesky(fit.factor, n)
        for row in range(n):
            step[row] = (step[row] - dot(step[:row], fit.factor[row])) / fit.factor[row, row]
        decrement = dot(step, step)
        if iteration == _MAX_NEWTON_STEPS:
            break
        _back_substitute(fit.factor, step)
        for index in range(n):
            fit.trial[index] = fit.mode[index] + step[index]
        if decrement < _DECREMENT_TOLERANCE:
            copy(fit.mode[:n], fit.trial)
            return value + 0.5 * decrement
        previous, value = value, log_density(block, fit.trial, fit, True)
        for _ in range(_MAX_HALVINGS):
            if value >= previous:
                break
            for index in range(n):
                fit.trial[index] = 0.5 * (fit.trial[index] + fit.mode[index])
            value = log_density(block, fit.trial, fit, True)
        copy(fit.mode[:n], fit.trial)
    return value


@inline
def degrees_of_freedom(n_free: int) -> float:
    """Of the Student-t envelope: heavy tails for small blocks, few extra tries for large ones."""
    return 4.0 + n_free**2


@inner_kernel
def draw_envelope(fit: Fit, n_free: int, inflation: float, rng: np.random.Generator) -> None:
    """Draw ``fit.trial`` with density proportional to ``exp(log_envelope)``."""
    freedom, trial = degrees_of_freedom(n_free), fit.trial[:n_free]
    radius = np.sqrt(inflation * (freedom + n_free) / (2.0 * rng.standard_gamma(freedom / 2.0)))
    for index in range(n_free):
        trial[index] = radius * rng.standard_normal()
    _back_substitute(fit.factor, trial)
    for index in range(n_free):
        trial[index] += fit.mode[index]


@inner_kernel
def log_envelope(fit: Fit, n_free: int, inflation: float, theta: np.ndarray) -> float:
    """A Student-t kernel that is 0 at the mode and lies above the inflated Gaussian."""
    distance, power = 0.0, degrees_of_freedom(n_free) + n_free
    for column in range(n_free):
        whitened = 0.0
        for row in range(column, n_free):
            whitened += fit.factor[row, column] * (theta[row] - fit.mode[row])
        distance += whitened**2
    return float(-0.5 * power * np.log1p(distance / (inflation * power)))

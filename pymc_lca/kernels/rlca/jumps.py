"""Birth, death, split and merge with the allocation summed out (Pan & Huang 2014, §3.3).

Everyone is reallocated after these moves, so each acceptance ratio holds the ratio of
observed-data likelihoods. A new class goes to a uniformly random place, which cancels the
uniform choice of the class to remove. The caller draws the reference and the allocation next.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import inner_kernel, kernel
from pymc_lca.kernels.rlca.labels import draw_reference, log_prior_any_reference, swap_rows
from pymc_lca.kernels.rlca.likelihood import Scratch, fill_joint, membership_normaliser
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Prior, State, accepts, log_normal, uniform_index
from pymc_lca.kernels.vector import CHUNK, copy, softmax_columns

# Entries of the ``record`` array that the jumps add to.
BIRTH_DEATH_TRIES, BIRTH_DEATH_ACCEPTED, SPLIT_MERGE_TRIES, SPLIT_MERGE_ACCEPTED = range(4)

_LOG_2 = 0.6931471805599453


class Classes(NamedTuple):
    """The live classes, followed by two spare rows in which proposals are built."""

    beta: np.ndarray
    gamma: np.ndarray
    joint: np.ndarray  # (class, pattern): x·β + log P(answers | class)
    varies: np.ndarray  # (response,) bool: a contrast of an included item


@inner_kernel
def _swap(classes: Classes, one: int, other: int) -> None:
    swap_rows(classes.beta, one, other)
    swap_rows(classes.gamma, one, other)
    swap_rows(classes.joint, one, other)


@inner_kernel
def log_likelihood(data: Patterns, classes: Classes, first: int, last: int, work: Scratch) -> float:
    """Of the model that has the rows ``first:last`` as its classes."""
    beta = classes.beta[first:last]
    total = -membership_normaliser(data.membership_groups, beta, beta[:0], work)
    for start in range(0, len(data.weights), CHUNK):
        weights = data.weights[start : start + CHUNK]
        for row in range(first, last):
            copy(work.joint[row - first, : len(weights)], classes.joint[row, start:])
        total += softmax_columns(work.joint[: last - first], weights, work.rows)
    return total


@inner_kernel
def _log_birth_weight(classes: Classes, row: int, reference: int, sd: float, scale: float) -> float:
    """Prior over proposal density of one class; births have ``scale`` times the prior's spread."""
    squares, size = 0.0, classes.beta.shape[1]
    for term in range(classes.beta.shape[1]):
        squares += (classes.beta[row, term] - classes.beta[reference, term]) ** 2
    for response in range(len(classes.varies)):
        if classes.varies[response]:
            squares += classes.gamma[row, response] ** 2
            size += 1
    return float(size * np.log(scale) + 0.5 * squares / sd**2 * (1.0 / scale**2 - 1.0))


@inner_kernel
def _draw_birth(
    classes: Classes, row: int, reference: int, sd: float, rng: np.random.Generator
) -> None:
    for term in range(classes.beta.shape[1]):
        classes.beta[row, term] = classes.beta[reference, term] + sd * rng.standard_normal()
    copy(classes.gamma[row], classes.gamma[0])
    for response in range(len(classes.varies)):
        if classes.varies[response]:
            classes.gamma[row, response] = sd * rng.standard_normal()


@inner_kernel
def log_jacobian(size: int) -> float:
    """Of (θ, u) → (θ + u, θ − u) in ``size`` dimensions."""
    return size * _LOG_2


@inner_kernel
def _draw_split(classes: Classes, child: int, scale: float, rng: np.random.Generator) -> None:
    """Rows ``child`` and ``child + 1`` become row 0 plus and minus u, with half its weight each."""
    for term in range(classes.beta.shape[1]):
        centre, u = classes.beta[0, term] - _LOG_2 * (term == 0), scale * rng.standard_normal()
        classes.beta[child, term], classes.beta[child + 1, term] = centre + u, centre - u
    for response in range(len(classes.varies)):
        centre = classes.gamma[0, response]
        u = scale * rng.standard_normal() if classes.varies[response] else 0.0
        classes.gamma[child, response], classes.gamma[child + 1, response] = centre + u, centre - u


@inner_kernel
def _merge(classes: Classes, parent: int) -> None:
    """Row ``parent`` becomes the class that rows 0 and 1 would have been split from."""
    for term in range(classes.beta.shape[1]):
        centre = 0.5 * (classes.beta[0, term] + classes.beta[1, term])
        classes.beta[parent, term] = centre + _LOG_2 * (term == 0)
    for response in range(len(classes.varies)):
        total = classes.gamma[0, response] + classes.gamma[1, response]
        classes.gamma[parent, response] = 0.5 * total


@inner_kernel
def _log_split_weight(classes: Classes, parent: int, child: int, sd: float, scale: float) -> float:
    """The split's prior ratio for γ and its Jacobian, over the density of u."""
    total, size = 0.0, classes.beta.shape[1]
    for term in range(classes.beta.shape[1]):
        total -= log_normal((classes.beta[child, term] - classes.beta[child + 1, term]) / 2, scale)
    for response in range(len(classes.varies)):
        if classes.varies[response]:
            one, other = classes.gamma[child, response], classes.gamma[child + 1, response]
            total += log_normal(one, sd) + log_normal(other, sd)
            total -= log_normal(classes.gamma[parent, response], sd)
            total -= log_normal((one - other) / 2, scale)
            size += 1
    return total + log_jacobian(size)


@kernel
def _load(data: Patterns, state: State) -> Classes:
    n_classes, rows = state.n_classes[0], len(state.beta) + 2
    classes = Classes(
        np.empty((rows, state.beta.shape[1])),
        np.empty((rows, len(state.alpha))),
        np.empty((rows, len(data.weights))),
        np.zeros(len(state.alpha), np.bool_),
    )
    for item in range(len(state.included)):
        for response in range(data.first_response[item], data.first_response[item + 1] - 1):
            classes.varies[response] = state.included[item]
    for klass in range(n_classes):
        copy(classes.beta[klass], state.beta[klass])
        copy(classes.gamma[klass], state.gamma[klass])
    return classes


@kernel
def jump(
    data: Patterns,
    state: State,
    prior: Prior,
    tries: tuple[int, int],
    scales: tuple[float, float],
    work: Scratch,
    record: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """``tries`` and ``scales`` are those of (birth and death, split and merge).

    A proposal keeps its classes in the rows ``first:last``: classes that it removes are moved to
    the front, and those that it adds are built after the live ones.
    """
    classes, n, sd = _load(data, state), state.n_classes[0], prior.sd
    beta, gamma, joint = classes.beta, classes.gamma, classes.joint
    fill_joint(data, beta[:n], gamma[:n], state.alpha, joint, work)
    current = log_likelihood(data, classes, 0, n, work)
    for attempt in range(tries[0] + tries[1]):
        splits, grows = attempt >= tries[0], rng.random() < 0.5
        record[SPLIT_MERGE_TRIES if splits else BIRTH_DEATH_TRIES] += 1
        ratio = prior.log_count[n + 1 if grows else n - 1] - prior.log_count[n]
        if ratio == -np.inf:
            continue
        first, last = int(splits) + int(not grows), n + int(splits) + int(grows)
        if splits:
            for row in range(first):
                _swap(classes, row, row + uniform_index(n - row, rng))
            if grows:
                _draw_split(classes, n, scales[1], rng)
                ratio += _log_split_weight(classes, 0, n, sd, scales[1])
            else:
                _merge(classes, n)
                ratio -= _log_split_weight(classes, n, 0, sd, scales[1])
            ratio += log_prior_any_reference(beta[first:last], sd)
            ratio -= log_prior_any_reference(beta[:n], sd)
        else:
            _swap(classes, draw_reference(beta[:n], sd, rng), n - 1)
            if grows:
                _draw_birth(classes, n, n - 1, sd * scales[0], rng)
                ratio += _log_birth_weight(classes, n, n - 1, sd, scales[0])
            else:
                _swap(classes, 0, uniform_index(n - 1, rng))
                ratio -= _log_birth_weight(classes, 0, n - 1, sd, scales[0])
        if last > n:
            fill_joint(data, beta[n:last], gamma[n:last], state.alpha, joint[n:], work)
        proposed = log_likelihood(data, classes, first, last, work)
        if accepts(ratio + proposed - current, rng):
            record[SPLIT_MERGE_ACCEPTED if splits else BIRTH_DEATH_ACCEPTED] += 1
            for row in range(min(first, last - first)):
                _swap(classes, row, last - 1 - row)
            n, current = last - first, proposed
    state.n_classes[0] = n
    for klass in range(n):
        _swap(classes, klass, klass + uniform_index(n - klass, rng))
        copy(state.beta[klass], beta[klass])
        copy(state.gamma[klass], gamma[klass])

"""Sums over people and over draws, from allocations or from class probabilities.

Allocations act as a sparse person-by-(draw, label) matrix, built a few draws at a time, so memory
stays proportional to the stored allocations.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pymc_lca.relabelling.permutations import as_matrices

CHUNK_CELLS = 2**19  # array cells handled at once; small enough to stay in cache


def chunks(length: int, cells_each: int) -> Iterator[slice]:
    """Slices of ``range(length)`` that each cover about `CHUNK_CELLS` cells."""
    step = max(1, CHUNK_CELLS // max(1, cells_each))
    return (slice(start, start + step) for start in range(0, length, step))


def sum_by_class(allocation: np.ndarray, n_classes: int, values: np.ndarray) -> np.ndarray:
    """(draw, raw label, column) sums of (person, column) ``values`` over each label's members."""
    values = np.ascontiguousarray(values, dtype=float)
    sums = np.empty((len(allocation), n_classes, values.shape[1]))
    for part in chunks(*allocation.shape):
        members = _indicators(allocation[part], n_classes)
        sums[part] = (members.T @ values).reshape(sums[part].shape)
    return sums


def mean_by_person(allocation: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(person, column) mean of (draw, raw label, column) ``values`` at each person's own label."""
    n_draws, n_classes, n_columns = values.shape
    total = np.zeros((allocation.shape[1], n_columns))
    for part in chunks(*allocation.shape):
        total += _indicators(allocation[part], n_classes) @ values[part].reshape(-1, n_columns)
    return total / n_draws


def class_frequencies(allocation: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    """(person, class) share of the relabelled draws in which a person is in a class."""
    return mean_by_person(allocation, as_matrices(permutation).astype(float))


def mean_probabilities(probabilities: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    """(class, person) mean of the relabelled class probabilities."""
    n_draws, n_classes, n_people = probabilities.shape
    selector = as_matrices(permutation).reshape(-1, n_classes).astype(probabilities.dtype)
    return selector.T @ probabilities.reshape(-1, n_people) / n_draws


def overlap(probabilities: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The gain from summing (class, person) ``values`` with each raw label's probabilities."""
    n_draws, n_classes, n_people = probabilities.shape
    gain = probabilities.reshape(-1, n_people) @ values.T.astype(probabilities.dtype)
    return gain.reshape(n_draws, n_classes, n_classes)


def draw_allocation(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One allocation from each draw's class probabilities."""
    n_draws, n_classes, n_people = probabilities.shape
    allocation = np.empty((n_draws, n_people), dtype=np.min_scalar_type(-n_classes))
    for part in chunks(n_draws, n_classes * n_people):
        below = probabilities[part, :-1].cumsum(axis=1)
        allocation[part] = (below < rng.random((len(below), 1, n_people))).sum(axis=1)
    return allocation


def _indicators(allocation: np.ndarray, n_classes: int) -> Any:
    from scipy.sparse import csr_array

    n_draws, n_people = allocation.shape
    columns = np.ascontiguousarray(allocation.T, dtype=np.int32)
    columns += n_classes * np.arange(n_draws, dtype=np.int32)
    starts = n_draws * np.arange(n_people + 1, dtype=np.int32)
    return csr_array(
        (np.ones(columns.size), columns.ravel(), starts), shape=(n_people, n_draws * n_classes)
    )

"""Equivalence classes representatives (Papastamoulis & Iliopoulos 2010) and its iteration."""

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.memberships import chunks, class_frequencies, mean_probabilities
from pymc_lca.relabelling.permutations import best_permutation, refine


def ecr(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Put as many people as possible in the class they have in the pivot draw."""
    assert draws.allocation is not None
    pivot = draws.allocation[draws.pivot]
    return best_permutation(_agreement(draws.allocation, pivot, draws.n_classes))


def ecr_iterative(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """ECR whose pivot becomes each person's likeliest class (Rodríguez & Walker 2014).

    That class is read from the probabilities where they are given (the second version), and
    otherwise from the allocations (the first).
    """
    allocation, probabilities = draws.allocation, draws.probabilities
    assert allocation is not None

    def gain_given(permutation: np.ndarray) -> np.ndarray:
        if probabilities is None:
            pivot = class_frequencies(allocation, permutation).argmax(axis=1)
        else:
            pivot = mean_probabilities(probabilities, permutation).argmax(axis=0)
        return _agreement(allocation, pivot, draws.n_classes)

    return refine(ecr(draws, rng), gain_given)


def _agreement(allocation: np.ndarray, pivot: np.ndarray, n_classes: int) -> np.ndarray:
    """(draw, raw label, class) cross-tabulation of each allocation with the pivot."""
    tables = np.empty((len(allocation), n_classes, n_classes), dtype=np.int64)
    for part in chunks(len(allocation), 8 * allocation.shape[1]):
        cell = np.multiply(allocation[part], n_classes, dtype=np.intp)
        cell += pivot.astype(np.intp)
        cell += n_classes**2 * np.arange(len(cell))[:, None]
        counts = np.bincount(cell.ravel(), minlength=tables[part].size)
        tables[part] = counts.reshape(-1, n_classes, n_classes)
    return tables

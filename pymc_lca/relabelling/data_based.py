"""Data-based relabelling (Rodríguez & Walker 2014)."""

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.ecr import ecr
from pymc_lca.relabelling.memberships import sum_by_class
from pymc_lca.relabelling.permutations import permute, refine


def data_based(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """A k-means loss: put each label's members near a class's centre, in units of its spread."""
    assert draws.allocation is not None and draws.data is not None
    seen = ~np.isnan(draws.data)
    values = _standardize_columns(draws.data, seen)
    counts, sums, squares = (
        sum_by_class(draws.allocation, draws.n_classes, columns)
        for columns in (seen, values, values**2)
    )

    def gain_given(permutation: np.ndarray) -> np.ndarray:
        # One imaginary member with the whole sample's spread keeps every variance positive.
        size = permute(counts, permutation).mean(axis=0) + 1
        centre = permute(sums, permutation).mean(axis=0) / size
        variance = (permute(squares, permutation).mean(axis=0) + 1) / size - centre**2
        return (
            2 * sums @ (centre / variance).T
            - squares @ (1 / variance).T
            - counts @ (centre**2 / variance + np.log(variance)).T
        )

    return refine(ecr(draws, rng), gain_given)


def _standardize_columns(data: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Columns with mean 0 and variance 1, and 0 where a value is missing."""
    n_seen = np.maximum(seen.sum(axis=0), 1)
    centred = np.where(seen, data - np.nansum(data, axis=0) / n_seen, 0.0)
    spread = np.sqrt((centred**2).sum(axis=0) / n_seen)
    return centred / np.where(spread > 0, spread, 1.0)

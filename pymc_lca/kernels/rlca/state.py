"""The unknowns of one chain, and their prior."""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import inline


class State(NamedTuple):
    """Moves change these arrays in place, and touch only the first ``n_classes`` rows.

    Between moves the last live class is the reference and its row of ``beta`` is zero. An
    excluded item has the same ``gamma`` in every class.
    """

    n_classes: np.ndarray  # (1,) J
    beta: np.ndarray  # (slot, membership term)
    gamma: np.ndarray  # (slot, response), zero at reference levels
    alpha: np.ndarray  # (response, direct term), zero at reference levels
    included: np.ndarray  # (item,) bool
    counts: np.ndarray  # (slot, pattern) the allocation S: people of each pattern in each class


class Prior(NamedTuple):
    sd: float  # σ_P
    inclusion_prob: float
    log_count: np.ndarray  # (slot + 2,) log p(J), indexed by J; -inf at both ends


@inline
def log_normal(value: float, sd: float) -> float:
    return float(-0.5 * (value / sd) ** 2 - np.log(sd) - 0.9189385332046727)


@inline
def uniform_index(n: int, rng: np.random.Generator) -> int:
    return int(rng.random() * n)


@inline
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis test; NaN is refused."""
    return bool(np.log(rng.random()) < log_ratio)

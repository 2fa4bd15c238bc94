"""On-line relabelling (Pan & Huang 2014, §3.4)."""

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.permutations import best_permutation, permute, refine

N_INITIAL = 100  # the paper's q


def online(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Match each draw's parameters with running means, in units of running variances.

    The paper assumes that the first draws share their labels and matches greedily. Here those
    draws are aligned first, and each match is optimal.
    """
    from scipy.optimize import linear_sum_assignment

    values = standardize(draws.parameters)
    initial = values[:N_INITIAL]
    permutation = np.empty(values.shape[:2], dtype=np.intp)
    permutation[:N_INITIAL] = _align(initial, values[draws.pivot])
    mean, squares = _mean_and_squares(permute(initial, permutation[:N_INITIAL]))
    for draw in range(N_INITIAL, len(values)):
        gain = _closeness(values[draw], mean, squares)
        permutation[draw] = linear_sum_assignment(gain.T, maximize=True)[1]
        relabelled = values[draw, permutation[draw]]
        surprise = relabelled - mean
        mean += surprise / (draw + 1)
        squares += surprise * (relabelled - mean)
    return permutation


def standardize(parameters: np.ndarray) -> np.ndarray:
    """Give each parameter mean 0 and variance 1 over all draws and classes."""
    spread = parameters.std(axis=(0, 1))
    return (parameters - parameters.mean(axis=(0, 1))) / np.where(spread > 0, spread, 1.0)


def _align(values: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    start = best_permutation(_closeness(values, pivot, np.ones_like(pivot)))
    return refine(
        start, lambda labels: _closeness(values, *_mean_and_squares(permute(values, labels)))
    )


def _mean_and_squares(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = values.mean(axis=0)
    # Adding one unit keeps a parameter that has not moved yet from deciding every match.
    return mean, ((values - mean) ** 2).sum(axis=0) + 1.0


def _closeness(values: np.ndarray, mean: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Minus the standardised squared distance, up to terms that no permutation changes."""
    return 2 * values @ (mean / squares).T - values**2 @ (1 / squares).T

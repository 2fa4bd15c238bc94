"""Finding, applying and improving one permutation per draw."""

from collections.abc import Callable

import numpy as np

MAX_ROUNDS = 100  # of `refine`, which usually stops within ten


def best_permutation(gain: np.ndarray) -> np.ndarray:
    """The permutation of each draw with the largest total gain."""
    from scipy.optimize import linear_sum_assignment

    # Where every class prefers a different raw label, nothing can beat those preferences.
    permutation = gain.argmax(axis=1)
    for draw in np.flatnonzero(~is_permutation(permutation)):
        permutation[draw] = linear_sum_assignment(gain[draw].T, maximize=True)[1]
    return permutation


def is_permutation(labels: np.ndarray) -> np.ndarray:
    return (np.sort(labels, axis=1) == np.arange(labels.shape[1])).all(axis=1)


def total_gain(gain: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    """(draw,) the gain of each draw's permutation."""
    return np.take_along_axis(gain, permutation[:, None], axis=1).sum(axis=(1, 2), dtype=float)


def refine(permutation: np.ndarray, gain_given: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Alternate between a summary of the relabelled draws and the labels that fit it best."""
    for _ in range(MAX_ROUNDS):
        gain = gain_given(permutation)
        best = best_permutation(gain)
        # Ties keep their labels, so that they cannot cycle.
        improved = total_gain(gain, best) > total_gain(gain, permutation)
        if not improved.any():
            break
        permutation = np.where(improved[:, None], best, permutation)
    return permutation


def permute(values: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    """Relabel a (draw, class, ...) array."""
    return values[np.arange(len(values))[:, None], permutation]


def permute_allocation(allocation: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    """Relabel a (draw, ...) array whose values are raw labels."""
    new_label = np.argsort(permutation, axis=1).astype(allocation.dtype)
    relabelled = np.empty_like(allocation)
    for draw, labels in enumerate(allocation):  # by draw: indexing widens int8 eightfold
        relabelled[draw] = new_label[draw].take(labels)
    return relabelled


def as_matrices(permutation: np.ndarray) -> np.ndarray:
    """(draw, raw label, class) indicators."""
    return permutation[:, None, :] == np.arange(permutation.shape[1])[:, None]

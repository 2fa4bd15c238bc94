"""From a partition back to a count and a labelled allocation.

Given K occupied classes, the count has probabilities proportional to the terms of V(K) (see
`target.py`), and every way to give the classes different labels is equally likely.
"""

import bisect

import numpy as np


def count_bounds(log_terms: np.ndarray) -> list[list[float]]:
    """For each K, the cumulative weights of the counts, from `log_count_and_occupied`."""
    largest = np.nan_to_num(log_terms.max(axis=1, keepdims=True))  # a row may be all -inf
    return np.exp(log_terms - largest).cumsum(axis=1).tolist()


def draw_count(bounds: list[float], rng: np.random.Generator) -> int:
    return 1 + bisect.bisect_left(bounds, (1.0 - rng.random()) * bounds[-1])


def inherit_labels(
    slot: np.ndarray,
    old_allocation: np.ndarray,
    old_count: int,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """A label for each slot: where possible, the one that most of its people had.

    No choice here prefers one old label to another, and each new label is shuffled in as by
    Fisher and Yates. So labels that were uniformly random before still are.
    """
    from scipy.optimize import linear_sum_assignment

    overlap = np.zeros((count, max(count, old_count)))
    np.add.at(overlap, (slot, old_allocation), 1.0)
    overlap = overlap[:, :count] + rng.random((count, count)) / count  # the noise only breaks ties
    labels = linear_sum_assignment(overlap, maximize=True)[1]
    for label in range(old_count, count):
        order, other = np.arange(count), int(rng.integers(label + 1))
        order[[label, other]] = other, label
        labels = order[labels]
    return labels.astype(np.int8)

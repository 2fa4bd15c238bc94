"""Exact draws of a permutation with probability proportional to exp(total gain).

The weight of a permutation is a product over classes, so the sum over the K! permutations is a
recursion over the 2^K subsets of raw labels, each held as a bit mask.
"""

import numpy as np

from pymc_lca.relabelling.memberships import chunks
from pymc_lca.relabelling.permutations import is_permutation

MAX_CLASSES = 16  # time and memory double with each further class
DECISIVE_GAIN = 50.0  # a lead that leaves all rivals together less than rounding error


def sample_permutation(gain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One permutation per draw."""
    n_classes = gain.shape[1]
    gain = gain - gain.max(axis=2, keepdims=True)
    favourite = gain.argmax(axis=2)
    # Any other permutation moves at least two raw labels away from their favourite classes.
    runner_up = np.sort(gain, axis=2)[:, :, max(n_classes - 2, 0)]
    lead = -np.sort(runner_up, axis=1)[:, -2:].sum(axis=1)
    undecided = np.flatnonzero(~is_permutation(favourite) | (lead < DECISIVE_GAIN))
    permutation = np.argsort(favourite, axis=1)
    for part in chunks(len(undecided), 2**n_classes):
        permutation[undecided[part]] = _sample_backwards(gain[undecided[part]], rng)
    return permutation


def subset_log_weights(gain: np.ndarray) -> np.ndarray:
    """(draw, subset) log total weight of the ways to fill the first classes from a subset."""
    n_draws, n_classes, _ = gain.shape
    subsets = np.arange(2**n_classes)
    holds = (subsets[:, None] >> np.arange(n_classes)) & 1
    sizes = holds.sum(axis=1)
    table = np.zeros((len(subsets), n_draws))
    for size in range(1, n_classes + 1):
        layer = subsets[sizes == size]
        labels = np.nonzero(holds[layer])[1].reshape(len(layer), size).T
        terms = table[layer ^ (1 << labels)] + gain[:, :, size - 1].T[labels]
        largest = terms.max(axis=0)
        table[layer] = largest + np.log(np.exp(terms - largest).sum(axis=0))
    return table.T


def last_label_log_probabilities(
    gain: np.ndarray, table: np.ndarray, subset: np.ndarray, last_class: int
) -> np.ndarray:
    """(draw, raw label) log chance of filling ``last_class``, given the labels still unused."""
    bits = 1 << np.arange(gain.shape[1])
    rest = np.take_along_axis(table, subset[:, None] ^ bits, axis=1)
    total = np.take_along_axis(table, subset[:, None], axis=1)
    return np.where(subset[:, None] & bits, rest + gain[:, :, last_class] - total, -np.inf)


def _sample_backwards(gain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    n_draws, n_classes, _ = gain.shape
    table = subset_log_weights(gain)
    unused = np.full(n_draws, 2**n_classes - 1)
    permutation = np.empty((n_draws, n_classes), dtype=np.intp)
    for last_class in reversed(range(n_classes)):
        chances = last_label_log_probabilities(gain, table, unused, last_class)
        permutation[:, last_class] = (chances + rng.gumbel(size=chances.shape)).argmax(axis=1)
        unused ^= 1 << permutation[:, last_class]
    return permutation

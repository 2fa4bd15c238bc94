import itertools

import numpy as np
import pytest
from scipy.special import softmax

from pymc_lca.relabelling.subsets import (
    last_label_log_probabilities,
    sample_permutation,
    subset_log_weights,
)
from tests.exactness.harness import assert_exact


def enumerated(gain):
    permutations = np.array(list(itertools.permutations(range(len(gain)))))
    return permutations, softmax(gain[permutations, np.arange(len(gain))].sum(axis=1))


@pytest.mark.parametrize("scale", [1.0, 1000.0])
@pytest.mark.parametrize("n_classes", [1, 2, 3, 4, 5])
def test_permutation_probabilities_equal_enumeration(n_classes, scale):
    gain = scale * np.random.default_rng(n_classes).normal(size=(n_classes, n_classes))
    permutations, expected = enumerated(gain)
    gains = np.tile(gain, (len(permutations), 1, 1))
    table, log_probability = subset_log_weights(gains), 0.0
    for last in range(n_classes):
        unused = (1 << permutations[:, : last + 1]).sum(axis=1)
        chances = last_label_log_probabilities(gains, table, unused, last)
        log_probability += chances[np.arange(len(gains)), permutations[:, last]]
    np.testing.assert_allclose(np.exp(log_probability), expected, atol=1e-10)


@pytest.mark.parametrize("n_classes", [2, 3, 4, 5])
def test_sampled_frequencies_equal_enumeration(n_classes):
    rng = np.random.default_rng(0)
    gain = 0.5 * rng.normal(size=(n_classes, n_classes))
    permutations, expected = enumerated(gain)
    sampled = sample_permutation(np.tile(gain, (40_000, 1, 1)), rng)
    code = n_classes ** np.arange(n_classes)
    assert_exact((sampled @ code)[:, None] == permutations @ code, expected)


def test_decisive_labels_are_kept_while_two_empty_classes_are_shuffled():
    rng = np.random.default_rng(0)
    gain = np.tile(100.0 * np.eye(4)[[1, 2, 3, 0]], (2000, 1, 1))
    assert (sample_permutation(gain, rng) == [3, 0, 1, 2]).all()
    gain[:, :2] = 0
    sampled = sample_permutation(gain, rng)
    assert (sampled[:, [0, 3]] == [3, 2]).all()
    assert_exact(sampled[:, 1], 0.5)

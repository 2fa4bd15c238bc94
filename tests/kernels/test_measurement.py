"""The quick ways to measure nominal items agree with the general one.

The exactness harness cannot tell: a wrong gradient only makes trajectories fail more often.
"""

import numpy as np
import pytest
from scipy.special import softmax

from pymc_lca.kernels.rlca.likelihood import Likelihood
from pymc_lca.kernels.rlca.measurement import (
    class_likelihoods,
    new_workings,
    prepared,
    routines_for,
    set_gradient,
)
from pymc_lca.kernels.rlca.state import Coefficients
from pymc_lca.kernels.routines import link


@pytest.mark.parametrize(
    ("n_people", "n_levels", "n_direct", "n_classes", "is_tabulated"),
    [
        (3000, [2, 3, 2, 5, 1, 2, 2], 0, 11, True),
        (70, [2, 4], 0, 1, True),
        (2500, [2, 3, 1, 5] * 4, 2, 4, False),
        (40, [2] * 1500, 0, 3, False),
    ],
    ids=["shared products", "one class", "direct effects", "too many items to multiply"],
)
def test_likelihoods_and_gradient(n_people, n_levels, n_direct, n_classes, is_tabulated):
    rng, n_levels = np.random.default_rng(0), np.array(n_levels)
    answers = rng.integers(-1, n_levels, (n_people, len(n_levels)))
    membership = np.column_stack([np.ones(n_people), rng.integers(3, size=n_people)])
    direct, mask = (
        rng.normal(size=(n_people, n_direct)),
        rng.random((len(n_levels), n_direct)) < 0.6,
    )
    general = Likelihood(answers, n_levels, membership, direct, mask)
    data = prepared(general.patterns)
    assert bool(len(data.products.factors)) == is_tabulated
    effects, spread = data.is_direct_effect, min(1.0, 4 / np.sqrt(len(n_levels)))
    at = Coefficients(
        rng.normal(size=(n_classes, 2)),
        rng.normal(0, spread, (n_classes, n_levels.sum())),
        rng.normal(size=effects.shape) * effects,
    )
    link(routines_for(data))
    work, gradient = new_workings(data, 12, 12, outside=False), Coefficients(*map(np.ones_like, at))

    priors, table = (
        softmax(at.beta @ data.membership, axis=0),
        np.empty((n_classes, len(data.weights))),
    )
    log_scale = class_likelihoods(data, at.gamma, at.alpha, table, work)
    value, *expected = general.value_and_gradient(*at)
    assert np.log((table * priors).sum(axis=0)) @ data.weights + log_scale == pytest.approx(
        value, 1e-11
    )

    set_gradient(data, at, gradient, work)
    tolerance = {"rtol": 0, "atol": (1e-12 if is_tabulated else 1e-5) * n_people}
    np.testing.assert_allclose(gradient.beta, expected[0], **tolerance)
    np.testing.assert_allclose(gradient.gamma, expected[1], **tolerance)
    np.testing.assert_allclose(gradient.alpha[effects], expected[2][effects], **tolerance)
    masses = (priors * data.weights) @ data.membership.T
    np.testing.assert_allclose(work.scratch.masses[:n_classes], masses, **tolerance)

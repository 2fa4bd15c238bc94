"""The generator's variates against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from pymc_lca.kernels.stream import binomial, log_standard_gamma, standard_normal
from tests.exactness.harness import assert_exact

N_DRAWS = 40_000
LEVELS = np.array([0.002, 0.05, 0.3, 0.5, 0.7, 0.95, 0.998])


def assert_follows(variate, arguments, distribution):
    stream = np.array([1], np.uint64)
    draws = np.array([variate(*arguments, stream) for _ in range(N_DRAWS)])
    cuts = distribution.ppf(LEVELS)
    assert_exact(draws[:, None] <= cuts, distribution.cdf(cuts), 1 / N_DRAWS)


def test_normal():
    assert_follows(standard_normal, (), stats.norm())


@pytest.mark.parametrize("shape", [0.01, 0.7, 1.0, 3.5, 1e6])
def test_log_gamma(shape):
    assert_follows(log_standard_gamma, (shape,), stats.loggamma(shape))


@pytest.mark.parametrize(
    ("n", "p"), [(13, 0.4), (50, 0.93), (51, 0.5), (400, 0.2), (10**6, 0.7), (10**6, 2e-6)]
)
def test_binomial(n, p):
    assert_follows(binomial, (n, p), stats.binom(n, p))


def test_a_binomial_at_the_ends_is_certain():
    stream = np.array([1], np.uint64)
    assert [binomial(500, p, stream) for p in (0.0, 1.0)] == [0, 500]

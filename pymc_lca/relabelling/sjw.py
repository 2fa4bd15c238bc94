"""Probabilistic relabelling by stochastic EM (Sperrin, Jaki & Wit 2010)."""

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.ecr import ecr
from pymc_lca.relabelling.memberships import sum_by_class
from pymc_lca.relabelling.subsets import sample_permutation

MAX_ROUNDS = 20  # a stochastic EM never settles while any draw is in doubt
LOWEST_LOG_ODDS = -700.0  # stands for an impossible class, and keeps sums finite


def sjw(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Draw labels by the complete-data likelihood at the posterior mean, then update that mean."""
    assert draws.allocation is not None and draws.log_joint is not None
    permutation = ecr(draws, rng)
    for _ in range(MAX_ROUNDS):
        log_joint = draws.log_joint(permutation)
        log_odds = np.maximum(log_joint - log_joint.max(axis=0), LOWEST_LOG_ODDS)
        gain = sum_by_class(draws.allocation, draws.n_classes, log_odds.T)
        previous, permutation = permutation, sample_permutation(gain, rng)
        if np.array_equal(previous, permutation):
            break
    return permutation

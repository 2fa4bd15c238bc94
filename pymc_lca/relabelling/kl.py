"""Kullback-Leibler relabelling (Stephens 2000)."""

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.memberships import mean_probabilities, overlap
from pymc_lca.relabelling.permutations import best_permutation, refine

SMALLEST_PROBABILITY = 1e-6  # bounds what one person can cost


def kl(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Minimise the divergence of each draw's class probabilities from their mean."""
    probabilities = draws.probabilities
    assert probabilities is not None

    def gain_given(permutation: np.ndarray) -> np.ndarray:
        # A draw's own entropy is the same under every permutation, which leaves sum(p log q).
        mean = mean_probabilities(probabilities, permutation)
        return overlap(probabilities, np.log(np.maximum(mean, SMALLEST_PROBABILITY)))

    start = best_permutation(overlap(probabilities, probabilities[draws.pivot]))
    return refine(start, gain_given)

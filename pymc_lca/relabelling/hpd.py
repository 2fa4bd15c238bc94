"""Labelling by posterior modes (Yao & Lindsay 2009)."""

from collections.abc import Callable

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.memberships import chunks, overlap
from pymc_lca.relabelling.permutations import best_permutation

MAX_EM_STEPS = 100
EM_TOLERANCE = 1e-4  # on class probabilities
# At a degenerate mode two classes coincide. A trace of the draw's own probabilities decides then.
TIE_BREAK = 1e-3


def hpd(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Give each draw the labels of the mode it climbs to, matched with the pivot's mode."""
    assert draws.modes is not None and draws.probabilities is not None
    reference = draws.modes[draws.pivot]
    gain = overlap(draws.modes, reference) + TIE_BREAK * overlap(draws.probabilities, reference)
    return best_permutation(gain)


def climb_by_em(
    probabilities: np.ndarray, em_step: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Iterate ``em_step`` on (draw, class, person) probabilities until they stop changing."""
    modes = probabilities.copy()
    for part in chunks(len(modes), modes[0].size):
        moving = np.arange(len(modes))[part]
        for _ in range(MAX_EM_STEPS):
            before = modes[moving]
            modes[moving] = after = em_step(before)
            moving = moving[np.abs(after - before).max(axis=(1, 2)) > EM_TOLERANCE]
            if not len(moving):
                break
    return modes

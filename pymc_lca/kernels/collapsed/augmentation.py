"""Data augmentation on response patterns, for many people with few distinct answers.

A scan moves a weakly identified class by about 1 / sqrt(N), so crossing its posterior takes some
N scans. This move draws the parameters given the allocation, then how many people of each
pattern are in each class, and so on in turn, at a cost that does not grow with N. Each step is a
Gibbs step of the model with its parameters, at a fixed count and fixed included items, so the
posterior of the allocation is invariant.
"""

import numpy as np

from pymc_lca.kernels.collapsed.parameters import Rows, draw_classes
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.rlca.patterns import first_of_each, number_rows

_ROUND_OVERHEAD = 300  # a round's fixed cost, as a number of patterns
_FEWEST_ROUNDS = 10  # for the cost of one sweep; with fewer, the sweeps are the better buy


class Augmentation:
    """The move, for one table of answers."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._pattern = number_rows(target.responses)
        self._weights, self._first_person = np.bincount(self._pattern), first_of_each(self._pattern)

    def rounds_per_sweep(self) -> int:
        """Rounds that take about as long as a sweep; 0 where the move is not worth its time."""
        rounds = len(self._pattern) // (len(self._weights) + _ROUND_OVERHEAD)
        return rounds if rounds >= _FEWEST_ROUNDS else 0

    def __call__(
        self,
        allocation: np.ndarray,
        count: int,
        included: np.ndarray,
        n_rounds: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The allocation after ``n_rounds`` rounds."""
        rows = Rows(self._target, self._target.responses[self._first_person], included)
        cells = self._pattern * count + allocation
        members = np.bincount(cells, minlength=len(self._weights) * count).reshape(-1, count)
        for _ in range(n_rounds):
            probabilities = rows.class_probabilities(*rows.draw_parameters(members, rng))
            members = rng.multinomial(self._weights, probabilities)
        return draw_classes(probabilities[self._pattern], rng)

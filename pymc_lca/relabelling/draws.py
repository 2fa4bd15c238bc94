"""What a relabelling method may read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of a mixture under their raw labels, chains laid end to end."""

    parameters: np.ndarray  # (draw, class, parameter)
    score: np.ndarray | None = None  # (draw,) label-free fit; higher is better
    allocation: np.ndarray | None = None  # (draw, person) integers from 0
    probabilities: np.ndarray | None = None  # (draw, class, person)
    data: np.ndarray | None = None  # (person, column); NaN where missing
    # (draw, class, person): class probabilities at the posterior mode that each draw climbs to.
    modes: np.ndarray | None = None
    # From a permutation array to log P(class, observation), as (class, person), at the mean of
    # the draws so relabelled.
    log_joint: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def n_draws(self) -> int:
        return self.parameters.shape[0]

    @property
    def n_classes(self) -> int:
        return self.parameters.shape[1]

    @property
    def pivot(self) -> int:
        """The draw that the others are first aligned with: the best, or else the last."""
        if self.score is None:
            return self.n_draws - 1
        return int(np.argmax(np.where(np.isnan(self.score), -np.inf, self.score)))

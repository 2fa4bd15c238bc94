"""How sure a labelling is, measured in the same way for every method."""

import itertools
from typing import NamedTuple

import numpy as np

from pymc_lca.relabelling.online import standardize

# Two identical classes forced apart by relabelling score about 0.12, and two classes whose
# difference is two standard deviations from zero about 0.04.
INDISTINCT = 0.05


class Ambiguity(NamedTuple):
    by_draw: np.ndarray  # (draw,) the largest swap probability of any pair
    by_pair: np.ndarray  # (class, class) the mean swap probability

    @property
    def indistinct_pairs(self) -> list[tuple[int, int]]:
        return [(int(a), int(b)) for a, b in np.argwhere(np.triu(self.by_pair) > INDISTINCT)]


def measure_ambiguity(parameters: np.ndarray) -> Ambiguity:
    """Swap probabilities of relabelled (draw, class, parameter) values."""
    n_draws, n_classes, _ = parameters.shape
    by_draw, by_pair = np.zeros(n_draws), np.zeros((n_classes, n_classes))
    values = standardize(parameters)
    for first, second in itertools.combinations(range(n_classes), 2):
        chance = _swap_probability(values[:, first] - values[:, second])
        by_pair[first, second] = by_pair[second, first] = chance.mean()
        by_draw = np.maximum(by_draw, chance)
    return Ambiguity(by_draw, by_pair)


def _swap_probability(difference: np.ndarray) -> np.ndarray:
    """The chance that a draw has two classes the wrong way round.

    A swap negates their difference. Projected on its usual direction, the difference is taken as
    normal about +m if the labels are right and about -m if they are not.
    """
    # The direction leaves the draw itself out, or many parameters would separate any two classes.
    n_draws = len(difference)
    usual = (difference.sum(axis=0) - difference) / (n_draws - 1) if n_draws > 1 else difference
    margin = (difference * usual / (difference.var(axis=0) + 1e-6)).sum(axis=1)
    log_odds = 2 * max(margin.mean(), 0.0) * margin / (margin.var() + 1e-12)
    return 0.5 - 0.5 * np.tanh(log_odds / 2)

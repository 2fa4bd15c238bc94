"""A design's true parameters, and estimates lined up with them."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.classical.categories import softmax
from pymc_lca.studies.designs import SimulationDesign, direct_shift, membership_logits, simulate

Key = tuple[str, str]  # a parameter and one of its elements, such as ("item_logit", "0, y1=2")

_POPULATION = 200_000  # people; their averages err by a twentieth of the error in a sample of 500


def element(*labels: object) -> str:
    return ", ".join(map(str, labels))


@functools.lru_cache(maxsize=1)
def population_values(design: SimulationDesign) -> dict[Key, float]:
    """What estimates and their intervals aim at."""
    return true_values(design, simulate(design, _POPULATION, random_seed=0))


def true_values(design: SimulationDesign, data: pd.DataFrame) -> dict[Key, float]:
    """Every parameter; shares and probabilities are averaged over the people in ``data``."""
    shares = _average(membership_logits(design, data, len(data)))
    values = {("class_share", element(klass)): share for klass, share in enumerate(shares)}
    for name, labels, value in _elements(design, data):
        values[name, element(*labels)] = value
    return {key: float(value) for key, value in values.items()}


def match_classes(
    truth: Mapping[Key, float], shares: np.ndarray, item_prob: np.ndarray, responses: list[str]
) -> np.ndarray:
    """For each true class, the estimated one: least squared distance in share and profile."""
    from scipy.optimize import linear_sum_assignment

    true = [
        [truth["class_share", element(klass)]]
        + [truth["item_prob", element(klass, response)] for response in responses]
        for klass in range(len(shares))
    ]
    distance = np.square(np.array(true)[:, None] - np.column_stack([shares, item_prob]))
    return linear_sum_assignment(distance.sum(axis=2))[1]


def _elements(
    design: SimulationDesign, data: pd.DataFrame
) -> Iterator[tuple[str, tuple[Any, ...], float]]:
    for klass in range(design.n_classes):
        for item, table in design.item_logit.items():
            average = _average(table[klass, :, None] + direct_shift(design, item, data))
            for level, value in enumerate(average, 1):
                yield "item_prob", (klass, f"{item}={level}"), value
    for klass in range(design.n_classes - 1):
        for term, coefficients in design.membership_coef.items():
            yield "membership_coef", (klass, term), coefficients[klass]
    for klass in range(design.n_classes):
        for item, table in design.item_logit.items():
            for level, value in enumerate(table[klass], 1):
                yield "item_logit", (klass, f"{item}={level}"), value
    for item, terms in design.direct_coef.items():
        for term, coefficients in terms.items():
            for level, value in enumerate(coefficients, 1):
                yield "direct_coef", (f"{item}={level}|{term}",), value


def _average(logits: np.ndarray) -> np.ndarray:
    return softmax(np.vstack([logits, np.zeros(logits.shape[1])])).mean(axis=1)

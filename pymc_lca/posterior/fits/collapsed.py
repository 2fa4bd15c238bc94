"""The parameters of the collapsed model given a partition (White, Wyse & Murphy 2016, §4.2)."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_lca.posterior.parameters import flat_draws, response_indicators
from pymc_lca.relabelling.memberships import sum_by_class
from pymc_lca.results.stored import ALLOCATION, INCLUDED, StoredModel

PEOPLE_AT_ONCE = 20_000


class Concentrations(NamedTuple):
    """Of the Dirichlet distributions of τ and θ."""

    share: np.ndarray  # (draw, class)
    item: np.ndarray  # (draw, class, response); an excluded item pools all classes


def concentrations(stored: StoredModel, posterior: xr.Dataset, n_classes: int) -> Concentrations:
    """Prior concentrations plus the counts of each draw's partition."""
    allocation = flat_draws(posterior, stored.name(ALLOCATION))
    if allocation is None:
        raise ValueError(
            f"The posterior lacks {stored.name(ALLOCATION)!r}, from which the parameters of an "
            "LCA are drawn. Sample again and store it."
        )
    survey = stored.survey
    columns = np.column_stack([np.ones(survey.n_people, bool), response_indicators(survey)])
    counts = np.zeros((len(allocation), n_classes, columns.shape[1]))
    for start in range(0, survey.n_people, PEOPLE_AT_ONCE):
        people = slice(start, start + PEOPLE_AT_ONCE)
        counts += sum_by_class(allocation[:, people], n_classes, columns[people])
    sizes, answers = counts[:, :, 0], counts[:, :, 1:]
    pooled = answers.sum(axis=1, keepdims=True)
    answers = np.where(response_is_included(stored, posterior), answers, pooled)
    return Concentrations(
        sizes + _concentration(stored, posterior, "weight_concentration"),
        answers + _concentration(stored, posterior, "item_concentration")[:, :, None],
    )


def response_is_included(stored: StoredModel, posterior: xr.Dataset) -> np.ndarray:
    """Whether each response's item is included; broadcasts against (draw, class, response)."""
    included = flat_draws(posterior, stored.name(INCLUDED))
    if included is None:
        return np.array(True)
    return included.astype(bool)[:, None, stored.survey.response_item]


def draw_log_gamma(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Logs of gamma variates, finite even where a small ``shape`` would underflow."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def _concentration(stored: StoredModel, posterior: xr.Dataset, setting: str) -> np.ndarray:
    """A number, or the draws of the hyperprior that it names, as a column."""
    value = stored.settings[setting]
    values = flat_draws(posterior, value) if isinstance(value, str) else value
    if values is None:
        raise ValueError(f"The posterior lacks {value!r}, the model's {setting}.")
    return np.reshape(values, (-1, 1))

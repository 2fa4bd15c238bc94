"""Posterior predictive checks that, within a class, an item is unrelated to anything else.

A *residual* is the indicator of an answer less its probability in a class. Products of residuals
with each other or with a covariate, weighted by each person's class probabilities, have the mean 0
if the model is right: they are the score for adding that association to the model.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.classical.arguments import check_whole
from pymc_lca.classical.categories import draw_categories, softmax
from pymc_lca.data.notices import listing
from pymc_lca.data.survey import MISSING, Survey
from pymc_lca.posterior.fits.reading import AnyFit, read_fit
from pymc_lca.posterior.outside import OutsideVariable, read_outside
from pymc_lca.posterior.parameters import (
    log_softmax_within_items,
    membership_rows,
    response_indicators,
)
from pymc_lca.relabelling.memberships import chunks

_RAREST = 1e-12  # the least probability of a level that a residual is scaled by
_ROUNDING = 1e-9  # an item that every class answers with certainty leaves only this


def local_dependence(
    fit: AnyFit,
    covariates: Any = None,
    *,
    missing: Any = None,
    max_draws: int = 400,
    max_people: int = 10_000,
    random_seed: int | np.random.Generator | None = 0,
    block: str | None = None,
) -> pd.DataFrame:
    """Check for associations that the classes do not explain.

    Every pair of items is checked, and every item against each covariate that is not already
    one of its direct effects. Each draw simulates new answers, with the real covariates and
    gaps, and compares their residual association with that of the real ones.

    Parameters
    ----------
    fit : InferenceData, DataTree or MaximumLikelihoodFit
        A result of `relabel`, `deoutlier` or `fit_ml`.
    covariates : DataFrame or Series, optional
        Columns to check besides the model's own covariates, matched as in `distal_means`. Such
        a column is also flagged if it acts on class membership, usually with many items at once.
    missing : value, list or dict, optional
        Codes that stand for a missing value in ``covariates``; by default the model's.
    max_draws : int, default 400
        Use at most this many draws, evenly spaced.
    max_people : int, default 10,000
        Of more people than this, check a random sample.
    random_seed : int, Generator or None, default 0
        For the simulated answers and the sample. With the default, repeated calls agree.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    pandas.DataFrame
        One row a pair, the worst first.

        ``item``, ``other``, ``kind``
            The pair; ``kind`` says whether ``other`` is an ``"item"`` or a ``"covariate"``.
        ``n_people``
            Those checked who have both values.
        ``observed``, ``replicated``
            The mean residual association in the real and in the simulated answers, on the scale
            of Cramér's V.
        ``p_value``
            The share of draws in which the simulated association is at least the real one.
            Among many pairs, a few are small by chance.

        The last three are NaN where nobody has both values or one of the two cannot vary.
    """
    check_whole(max_people, "max_people")
    fitted = read_fit(fit, block)
    survey, rng = fitted.survey, np.random.default_rng(random_seed)
    variables = _covariates(survey, covariates, missing)
    people = np.sort(rng.permutation(survey.n_people)[:max_people])
    check = _PairCheck(survey, variables, people)
    used = fitted.draws(max_draws, len(people), rng)
    totals = np.zeros((3, *check.n_both.shape))
    for beta, gamma, alpha in zip(used.beta, used.gamma, used.alpha, strict=True):
        observed, replicated = check.associations(beta, gamma, alpha, rng)
        totals += observed, replicated, replicated >= observed - _ROUNDING
    means = np.where(check.is_defined, totals / len(used), np.nan)
    return _pair_table(survey, [variable.name for variable in variables], check.n_both, means)


def _covariates(survey: Survey, covariates: Any, missing: Any) -> list[OutsideVariable]:
    """The model's terms, then the user's columns, which replace terms of the same name."""
    variables = {
        term: OutsideVariable(term, values, ())
        for design in (survey.membership, survey.direct)
        for term, values in zip(design.terms, design.standardized.T, strict=True)
    }
    if covariates is not None:
        outside = {v.name: v for v in read_outside(survey, covariates, "covariates", missing)}
        if both := [name for name in outside if name in survey.items]:
            raise ValueError(f"{listing(both)} in covariates is an item. Leave the items out.")
        variables |= outside
    return list(variables.values())


class _PairCheck:
    """The residual association of each item with each *partner*: the items, then the covariates."""

    def __init__(
        self, survey: Survey, variables: list[OutsideVariable], people: np.ndarray
    ) -> None:
        answers = survey.answers[people]
        self._survey = survey
        self._chosen = response_indicators(replace(survey, answers=answers))
        self._answered = (answers != MISSING)[:, survey.response_item]
        self._membership = membership_rows(survey)[people]
        # Without direct effects, one row of item probabilities serves everybody.
        self._direct = survey.direct.matrix[people] if survey.direct.terms else None
        columns = [_standard_columns(v.values[people], bool(v.levels)) for v in variables]
        self._columns = np.column_stack([np.empty((len(people), 0)), *columns])
        widths = [*survey.n_levels, *(part.shape[1] for part in columns)]
        self._first_column = np.cumsum([0, *widths[:-1]])

        present = [answers != MISSING, *(np.isfinite(v.values[people]) for v in variables)]
        has_value = np.column_stack(present).astype(float)
        self.n_both = has_value[:, : len(survey.items)].T @ has_value
        ranks = [*(survey.n_levels - 1), *map(np.linalg.matrix_rank, columns)]
        self._scale = self.n_both * np.sqrt(np.minimum.outer(survey.n_levels - 1, ranks))
        self.is_defined = self._scale > 0

    def associations(
        self, beta: np.ndarray, gamma: np.ndarray, alpha: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(real or simulated answers, item, partner) for one draw."""
        n_people, n_responses = self._chosen.shape
        products = np.zeros((2, n_responses, n_responses + self._columns.shape[1]))
        margin = np.zeros(n_responses)
        for part in chunks(n_people, gamma.size):
            shift = 0.0 if self._direct is None else self._direct[part] @ alpha.T
            log_prob = log_softmax_within_items(self._survey, gamma[:, None] + shift)
            logits, answered = beta @ self._membership[part].T, self._answered[part]
            expected = np.exp(log_prob) * answered  # (class, person, response)
            margin += np.einsum("kp,kpr->r", softmax(logits), expected)
            simulated = self._simulate(logits, np.exp(log_prob), rng) & answered
            for total, chosen in zip(products, (self._chosen[part], simulated), strict=True):
                members = softmax(logits + (log_prob * chosen).sum(axis=2))
                total += _residual_products(chosen - expected, members, self._columns[part])
        return self._cramers_v(products, margin / np.maximum(self._answered.sum(axis=0), 1))

    def _simulate(
        self, logits: np.ndarray, probabilities: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(person, response) indicators of new answers, from new classes."""
        n_people, item = logits.shape[1], self._survey.response_item
        classes = draw_categories(logits[:-1] - logits[-1], rng)
        own = probabilities[classes, np.arange(n_people) % probabilities.shape[1]]
        # Laid end to end, the levels of item m share the stretch from m to m + 1.
        upper = own.cumsum(axis=1)
        point = item + rng.random((n_people, item[-1] + 1))[:, item]
        return (upper - own <= point) & (point < upper)

    def _cramers_v(self, products: np.ndarray, margin: np.ndarray) -> np.ndarray:
        margin = np.maximum(margin, _RAREST)
        squares = products**2 / np.outer(margin, np.append(margin, np.ones(self._columns.shape[1])))
        by_item = np.add.reduceat(squares, self._survey.first_response[:-1], axis=1)
        by_pair = np.add.reduceat(by_item, self._first_column, axis=2)
        return np.sqrt(by_pair) / np.maximum(self._scale, 1)


def _residual_products(
    residuals: np.ndarray, members: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Sums over classes and people of residuals times residuals, then times ``columns``."""
    weighted = residuals * members[:, :, None]
    with_items = np.tensordot(weighted, residuals, axes=([0, 1], [0, 1]))
    return np.hstack([with_items, weighted.sum(axis=0).T @ columns])


def _standard_columns(values: np.ndarray, is_categorical: bool) -> np.ndarray:
    """Centred columns, scaled as in a chi-squared statistic; 0 where the value is missing."""
    known = np.isfinite(values)
    given = values[known]
    if len(np.unique(given)) < 2:
        return np.zeros((len(values), 1))
    raw = given[:, None] == np.unique(given) if is_categorical else given[:, None]
    columns = np.zeros((len(values), raw.shape[1]))
    scale = np.sqrt(raw.mean(axis=0)) if is_categorical else raw.std()
    columns[known] = (raw - raw.mean(axis=0)) / scale
    return columns


def _pairs(survey: Survey, covariates: list[str]) -> Iterator[tuple[int, int]]:
    n_items = len(survey.items)
    for item, mask in enumerate(survey.direct_mask):
        modelled = {survey.direct.terms[term] for term in np.flatnonzero(mask)}
        yield from ((item, other) for other in range(item + 1, n_items))
        yield from ((item, n_items + at) for at, x in enumerate(covariates) if x not in modelled)


def _pair_table(
    survey: Survey, covariates: list[str], n_both: np.ndarray, means: np.ndarray
) -> pd.DataFrame:
    item, other = np.array(list(_pairs(survey, covariates)), dtype=np.intp).reshape(-1, 2).T
    names = np.array([*survey.items, *covariates], dtype=object)
    observed, replicated, p_value = means[:, item, other]
    table = pd.DataFrame(
        {
            "item": names[item],
            "other": names[other],
            "kind": np.where(other < len(survey.items), "item", "covariate"),
            "n_people": n_both[item, other].astype(np.int64),
            "observed": observed,
            "replicated": replicated,
            "p_value": p_value,
        }
    )
    return table.iloc[np.lexsort([replicated - observed, p_value])].reset_index(drop=True)

"""The parameter tables of a latent class paper (Pan & Huang 2014, Tables 7 and 8)."""

import numpy as np
import pandas as pd

from pymc_lca.classical.arguments import check_whole
from pymc_lca.posterior.intervals import CI_PROB, labelled_rows, mean_table, quantile_table
from pymc_lca.posterior.labels.deoutlier import outside_fences
from pymc_lca.posterior.parameters import (
    CLASS_DIM,
    OUTLIERS,
    flat_draws,
    original_draws,
    read_parameters,
)
from pymc_lca.results.stored import StoredModel, read_model
from pymc_lca.results.trees import Result, groups_of


def class_shares(
    fit: Result, *, ci_prob: float = CI_PROB, block: str | None = None
) -> pd.DataFrame:
    """The share of the population in each class.

    Parameters
    ----------
    fit : InferenceData or DataTree
        A result of `relabel` or `deoutlier`.
    ci_prob : float, default 0.95
        The probability of the equal-tailed interval.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    pandas.DataFrame
        ``mean``, ``sd``, ``lower`` and ``upper``, indexed by ``latent_class``.
    """
    draws = _marginal_draws(fit, read_model(fit, block), "class_share")
    return mean_table(draws, pd.RangeIndex(draws.shape[1], name=CLASS_DIM), ci_prob)


def item_profiles(
    fit: Result, *, ci_prob: float = CI_PROB, block: str | None = None
) -> pd.DataFrame:
    """The probability of each answer in each class.

    With direct effects, it is averaged over the covariates of the people in the data.

    Parameters
    ----------
    fit, ci_prob, block
        As in `class_shares`.

    Returns
    -------
    pandas.DataFrame
        ``mean``, ``sd``, ``lower`` and ``upper``, indexed by ``item``, ``level`` and
        ``latent_class``. ``table["mean"].unstack()`` has one column a class.
    """
    stored = read_model(fit, block)
    draws = _marginal_draws(fit, stored, "item_prob").swapaxes(1, 2)
    rows = [
        (item, level, klass)
        for item, levels in zip(stored.survey.items, stored.survey.levels, strict=True)
        for level in levels
        for klass in range(draws.shape[2])
    ]
    return mean_table(draws, labelled_rows(rows, ["item", "level", CLASS_DIM]), ci_prob)


def membership_odds_ratios(
    fit: Result, reference: int = 0, *, ci_prob: float = CI_PROB, block: str | None = None
) -> pd.DataFrame:
    """How one more unit of each covariate multiplies the odds of a class against a reference.

    Parameters
    ----------
    fit, ci_prob, block
        As in `class_shares`.
    reference : int, default 0
        The class to compare with, whichever one `relabel` was given.

    Returns
    -------
    pandas.DataFrame
        ``odds_ratio`` (the posterior median), ``lower``, ``upper`` and ``prob_above_1``, indexed
        by ``term`` and ``latent_class``. The intercept and the reference have no rows, so the
        table is empty with one class or without membership covariates.
    """
    parameters = read_parameters(fit, block)
    stored, n_classes = parameters.stored, parameters.beta.shape[1]
    check_whole(reference, "reference", 0, n_classes - 1)
    beta = parameters.beta
    others = [klass for klass in range(n_classes) if klass != reference]
    # Whole draws are compared first: de-outliered values of two classes do not belong together.
    slopes = (beta[:, others, 1:] - beta[:, [reference], 1:]).swapaxes(1, 2)
    rows = [(term, klass) for term in stored.survey.membership.terms for klass in others]
    index = labelled_rows(rows, ["term", CLASS_DIM])
    return _odds_ratios(_without_outliers(fit, stored, slopes), index, ci_prob)


def direct_odds_ratios(
    fit: Result, *, ci_prob: float = CI_PROB, block: str | None = None
) -> pd.DataFrame:
    """How one more unit of each covariate multiplies the odds of an answer, within any class.

    Parameters
    ----------
    fit, ci_prob, block
        As in `class_shares`.

    Returns
    -------
    pandas.DataFrame
        ``odds_ratio`` (the posterior median), ``lower``, ``upper`` and ``prob_above_1``, indexed
        by ``term``, ``item`` and ``level``. The odds are against the item's last level, which
        the column ``against`` names. The table is empty without direct effects.
    """
    parameters = read_parameters(fit, block)
    survey = parameters.stored.survey
    terms, responses = np.nonzero(survey.is_direct_effect.T)
    items = survey.response_item[responses]
    levels = responses - survey.first_response[items]
    rows = [
        (survey.direct.terms[term], survey.items[item], survey.levels[item][level])
        for term, item, level in zip(terms, items, levels, strict=True)
    ]
    slopes = _without_outliers(fit, parameters.stored, parameters.alpha[:, responses, terms])
    table = _odds_ratios(slopes, labelled_rows(rows, ["term", "item", "level"]), ci_prob)
    table.insert(0, "against", [survey.levels[item][-1] for item in items])
    return table


def _marginal_draws(fit: Result, stored: StoredModel, local_name: str) -> np.ndarray:
    """A parameter as ArviZ would summarise it, so de-outliered if the fit is."""
    original_draws(fit, stored)  # refuses a raw result
    return np.asarray(flat_draws(groups_of(fit)["posterior"], stored.name(local_name)))


def _without_outliers(fit: Result, stored: StoredModel, draws: np.ndarray) -> np.ndarray:
    """(draw, cell) values, NaN beyond the fences if the fit was de-outliered."""
    groups, cells = groups_of(fit), draws.reshape(len(draws), -1)
    k = groups[OUTLIERS].attrs.get(stored.name("k")) if OUTLIERS in groups else None
    if k is None or not cells.size:
        return cells
    return np.where(outside_fences(cells[None], float(k))[0], np.nan, cells)


def _odds_ratios(slopes: np.ndarray, index: pd.Index, ci_prob: float) -> pd.DataFrame:
    with np.errstate(over="ignore"):  # a covariate in tiny units has an infinite odds ratio
        table = np.exp(quantile_table(slopes, index, ci_prob))
    above = (slopes > 0).sum(axis=0) / np.isfinite(slopes).sum(axis=0)
    return table.rename(columns={"median": "odds_ratio"}).assign(prob_above_1=above)

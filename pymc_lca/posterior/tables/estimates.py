"""The parameter tables of a latent class paper (Pan & Huang 2014, Tables 7 and 8)."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_lca.posterior.fits.reading import AnyFit, read_fit
from pymc_lca.posterior.intervals import CI_PROB, Summary, labelled_rows, odds_ratio_table
from pymc_lca.posterior.parameters import CLASS_DIM, Parameters
from pymc_lca.posterior.tables.terms import chosen_levels, terms_against

Among = Literal["everybody", "members"]
_COLUMNS = "mean", "sd", "lower", "upper"


def class_shares(
    fit: AnyFit, *, ci_prob: float = CI_PROB, block: str | None = None
) -> pd.DataFrame:
    """The share of the population in each class.

    Parameters
    ----------
    fit : InferenceData, DataTree or MaximumLikelihoodFit
        A result of `relabel`, `deoutlier` or `fit_ml`. The last gives its estimate as the mean or
        median, its standard error as ``sd``, and a Wald interval on the scale of logits.
    ci_prob : float, default 0.95
        The probability of the equal-tailed interval.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    pandas.DataFrame
        ``mean``, ``sd``, ``lower`` and ``upper``, indexed by ``latent_class``.
    """
    fitted = read_fit(fit, block)
    return fitted.class_share(ci_prob).table(fitted.classes, *_COLUMNS)


def item_profiles(
    fit: AnyFit, *, among: Among = "everybody", ci_prob: float = CI_PROB, block: str | None = None
) -> pd.DataFrame:
    """The probability of each answer in each class.

    Parameters
    ----------
    fit, ci_prob, block
        As in `class_shares`.
    among : {"everybody", "members"}, default "everybody"
        Whose covariates the direct effects are averaged over. With ``"everybody"``, classes are
        compared at the same covariates. With ``"members"``, it is P(answer | class): the share of
        the class that gives the answer. They differ only where a covariate with direct effects
        is related to a covariate of membership, or is one.

    Returns
    -------
    pandas.DataFrame
        ``mean``, ``sd``, ``lower`` and ``upper``, indexed by ``item``, ``level`` and
        ``latent_class``. ``table["mean"].unstack()`` has one column a class.
    """
    if among not in ("everybody", "members"):
        raise ValueError(f"among must be 'everybody' or 'members', got {among!r}.")
    fitted = read_fit(fit, block)
    survey, summary = fitted.survey, fitted.item_prob(ci_prob, among == "members")
    rows = [
        (item, level, klass)
        for item, levels in zip(survey.items, survey.shown_levels, strict=True)
        for level in levels
        for klass in fitted.classes
    ]
    shown = Summary(*(field.T[survey.shown_responses] for field in summary))
    return shown.table(labelled_rows(rows, ["item", "level", CLASS_DIM]), *_COLUMNS)


def membership_odds_ratios(
    fit: AnyFit,
    reference: int | str = 0,
    *,
    against: Any = None,
    ci_prob: float = CI_PROB,
    block: str | None = None,
) -> pd.DataFrame:
    """How one more unit of each covariate multiplies the odds of a class against a reference.

    Parameters
    ----------
    fit, ci_prob, block
        As in `class_shares`.
    reference : int or str, default 0
        The class to compare with, whichever one `relabel` was given.
    against : dict, optional
        For a categorical covariate, the level that its others are compared with, as in
        ``{"region": "North"}``. By default that of the formula.

    Returns
    -------
    pandas.DataFrame
        ``odds_ratio`` (the posterior median), ``lower``, ``upper`` and ``prob_above_1``, indexed
        by ``term`` and ``latent_class``. The intercept and the reference have no rows, so the
        table is empty with one class or without membership covariates.
    """
    fitted = read_fit(fit, block)
    survey, base, others = fitted.survey, fitted.position(reference), fitted.others(reference)
    terms = terms_against(survey, survey.membership, chosen_levels(survey, against))

    def slopes(at: Parameters) -> np.ndarray:
        return ((at.beta[:, others, 1:] - at.beta[:, [base], 1:]) @ terms.matrix).swapaxes(1, 2)

    rows = [(term, klass) for term in terms.labels for klass in fitted.classes[others]]
    index = labelled_rows(rows, ["term", CLASS_DIM])
    return odds_ratio_table(fitted.linear(slopes, ci_prob), index)


def direct_odds_ratios(
    fit: AnyFit, *, against: Any = None, ci_prob: float = CI_PROB, block: str | None = None
) -> pd.DataFrame:
    """How one more unit of each covariate multiplies the odds of an answer, within any class.

    Parameters
    ----------
    fit, ci_prob, block
        As in `class_shares`.
    against : level or dict, optional
        The level that the odds of an item's other levels are against; by default its last. A
        dict gives it by item, and for a categorical covariate the level that its others are
        compared with. A single level serves wherever it exists: ``against=0`` gives the odds of 1.

    Returns
    -------
    pandas.DataFrame
        ``odds_ratio`` (the posterior median), ``lower``, ``upper`` and ``prob_above_1``, indexed
        by ``term``, ``item`` and ``level``. The column ``against`` names the level that the odds
        are against. The table is empty without direct effects.
    """
    fitted = read_fit(fit, block)
    survey, chosen = fitted.survey, chosen_levels(fitted.survey, against)
    terms, rows, cells, bases = terms_against(survey, survey.direct, chosen), [], [], []
    for term, item in np.argwhere(survey.direct_mask.T):
        name, levels, first = survey.items[item], survey.levels[item], survey.first_response[item]
        base = chosen.get(name, levels[-1])
        for level in (level for level in survey.shown_levels[item] if level != base):
            rows.append((terms.labels[term], name, level))
            cells.append((term, first + levels.index(level), first + levels.index(base)))
            bases.append(base)
    of_term, of_level, of_base = np.array(cells, dtype=np.intp).reshape(-1, 3).T

    def slopes(at: Parameters) -> np.ndarray:
        alpha = at.alpha @ terms.matrix
        return alpha[:, of_level, of_term] - alpha[:, of_base, of_term]

    index = labelled_rows(rows, ["term", "item", "level"])
    table = odds_ratio_table(fitted.linear(slopes, ci_prob), index)
    table.insert(0, "against", bases)
    return table

"""Posterior means and standard deviations (White, Wyse & Murphy 2016, §4.2)."""

import numpy as np
import pandas as pd

from pymc_lca.posterior.fits.collapsed import concentrations
from pymc_lca.posterior.parameters import CLASS_DIM, flat_draws, original_draws, sum_within_items
from pymc_lca.results.stored import read_model
from pymc_lca.results.trees import Result, groups_of


def parameter_moments(fit: Result, *, block: str | None = None) -> pd.DataFrame:
    """Posterior means and standard deviations of class shares and item probabilities.

    For an `LCA` they average the exact moments given each sampled partition (White, Wyse &
    Murphy 2016, §4.2), which has less Monte Carlo error than summarising the draws. For an
    `RLCA` they are the moments of the draws. `deoutlier` has no effect on either.

    Parameters
    ----------
    fit : InferenceData or DataTree
        A result of `relabel`.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    pandas.DataFrame
        ``mean`` and ``sd``, indexed by ``parameter`` (``"class_share"`` or ``"item_prob"``),
        ``latent_class`` and ``response`` (``"item=level"``; empty for a share).
    """
    stored = read_model(fit, block)
    draws = original_draws(fit, stored)
    n_classes = draws.sizes[stored.name(CLASS_DIM)]
    if stored.kind == "LCA":
        given = concentrations(stored, groups_of(fit)["posterior"], n_classes)
        share = _dirichlet_moments(given.share, given.share.sum(axis=1, keepdims=True))
        item = _dirichlet_moments(given.item, sum_within_items(stored.survey, given.item))
    else:
        share, item = (
            _moments(np.asarray(flat_draws(draws, stored.name(name))), 0.0)
            for name in ("class_share", "item_prob")
        )
    rows = [("class_share", k, "") for k in range(n_classes)]
    rows += [("item_prob", k, label) for k in range(n_classes) for label in stored.survey.responses]
    index = pd.MultiIndex.from_tuples(rows, names=["parameter", CLASS_DIM, "response"])
    return pd.DataFrame(np.concatenate([share, item]), index=index, columns=["mean", "sd"])


def _dirichlet_moments(concentration: np.ndarray, total: np.ndarray) -> np.ndarray:
    mean = concentration / total
    return _moments(mean, (mean * (1 - mean) / (total + 1)).mean(axis=0))


def _moments(means: np.ndarray, variance_within: np.ndarray | float) -> np.ndarray:
    """Columns of means and standard deviations, by the law of total variance."""
    sd = np.sqrt(variance_within + means.var(axis=0))
    return np.column_stack([means.mean(axis=0).ravel(), sd.ravel()])

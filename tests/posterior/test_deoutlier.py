import logging

import arviz as az
import numpy as np
import pytest
import xarray as xr

import pymc_lca as lca
from pymc_lca.posterior.fits.reading import read_fit
from pymc_lca.results.trees import build_result, groups_of
from tests.posterior.scrambled import scrambled


def fit_with(edit):
    """A fit whose first direct effect, as (chain, draw), has been changed in place by ``edit``."""
    groups = groups_of(lca.relabel(build_result(scrambled(chains=5, draws=20).groups)))
    edit(groups["posterior"]["direct_coef"].values[:, :, 0])
    return build_result(groups)


@pytest.fixture(scope="module")
def fit():
    return fit_with(lambda values: np.put(values, [3, 25, 26], [9.0, -9.0, 7.0]))


def test_outliers_are_replaced_by_retained_values_of_their_chain(fit, caplog):
    before = fit.posterior["direct_coef"].values.copy()
    with caplog.at_level(logging.INFO):
        cleaned = lca.deoutlier(fit)
    after, outliers = cleaned.posterior["direct_coef"].values, groups_of(cleaned)["outliers"]
    changed = after != before
    assert np.argwhere(changed).tolist() == [[0, 3, 0], [1, 5, 0], [1, 6, 0]]
    for chain in 0, 1:
        assert set(after[chain, :, 0]) == set(before[chain, ~changed[chain, :, 0], 0])
    np.testing.assert_array_equal(outliers["direct_coef"], np.where(changed, before, np.nan))
    np.testing.assert_allclose(outliers["direct_coef_removed"], [0.03, 0, 0])
    assert f"({outliers.attrs['share_removed']:.2%})" in caplog.text
    np.testing.assert_array_equal(fit.posterior["direct_coef"], before)


def test_fences_are_k_interquartile_ranges_from_the_quartiles(fit):
    values = fit.posterior["item_prob"].values
    lower, upper = np.quantile(values, [0.25, 0.75], axis=(0, 1))
    outside = np.maximum(lower - values, values - upper) > 0.5 * (upper - lower)
    removed = groups_of(lca.deoutlier(fit, k=0.5))["outliers"]["item_prob"].notnull()
    assert outside.any()
    np.testing.assert_array_equal(removed, outside)


def test_summaries_are_finite_and_intervals_narrower(fit):
    cleaned = lca.deoutlier(fit, k=0.5)
    summary = az.summary(cleaned, var_names=["class_share", "item_prob"])
    assert np.isfinite(summary.astype(float)).all(axis=None)
    before, after = (
        np.diff(np.quantile(each.posterior["item_prob"], [0.025, 0.975], axis=(0, 1)), axis=0)
        for each in (fit, cleaned)
    )
    assert (after < before).all()


def test_whole_draws_come_from_the_original_values(fit):
    cleaned = lca.deoutlier(fit, k=0.5)
    assert not np.allclose(cleaned.posterior["class_share"].sum("latent_class"), 1)
    for name in "beta", "gamma", "alpha":
        restored, original = (getattr(read_fit(each).parameters, name) for each in (cleaned, fit))
        np.testing.assert_array_equal(restored, original)


def test_a_second_call_starts_from_the_original_values(fit):
    twice, once = groups_of(lca.deoutlier(lca.deoutlier(fit, 0.5))), groups_of(lca.deoutlier(fit))
    for group in "posterior", "outliers":
        xr.testing.assert_identical(twice[group], once[group])


def test_a_chain_wholly_outside_borrows_from_the_others():
    cleaned = lca.deoutlier(fit_with(lambda values: values[4].fill(50.0)))
    assert cleaned.posterior["direct_coef"].max() < 1


@pytest.mark.parametrize("k", [0, -1, np.nan, "3"])
def test_k_must_be_positive(fit, k):
    with pytest.raises(ValueError, match="k must be a positive number"):
        lca.deoutlier(fit, k)

"""Shares and profiles of the population, where covariates act on them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pymc_lca as lca
from pymc_lca.posterior import averages
from tests.posterior.known import fit_near

DESIGN = lca.SimulationDesign(
    n=2000,
    item_logit={"a": [-0.5, 0.5], **{item: [2, -2] for item in "bcd"}},
    membership_coef={"Intercept": [0.5], "x": [3.0]},
    direct_coef={"a": {"x": [1.5]}},
    covariates={"x": "normal(0, 1)"},
)


@pytest.mark.parametrize("rows", ["distinct", "merged", "sampled"])
def test_known_coefficients_leave_the_sampling_error_of_the_covariates(rows, monkeypatch):
    table = lca.simulate(DESIGN, random_seed=0)
    if rows == "merged":
        table["x"] = table["x"].round()
    if rows == "sampled":
        monkeypatch.setattr(averages, "MAX_EXACT_CELLS", 0)
        monkeypatch.setattr(averages, "SAMPLED_PEOPLE", 1000)
    fit, x = fit_near(DESIGN, table, draws=200), table["x"]
    for row, by_person in [
        (lca.class_shares(fit).loc[0], expit(0.5 + 3 * x)),
        (lca.item_profiles(fit).loc["a", "1", 0], expit(-0.5 + 1.5 * x)),
    ]:
        assert abs(row["mean"] - by_person.mean()) < 4 * by_person.sem() / np.sqrt(400)
        assert abs(row["sd"] / by_person.sem() - 1) < 4 / np.sqrt(2 * 400)


def test_a_profile_among_members_is_the_share_of_the_class_that_gave_the_answer():
    table = lca.simulate(DESIGN, 20_000, random_seed=1)
    fit = fit_near(DESIGN, table, draws=10)
    given = (table["a"] == 1).groupby(table["true_class"])
    members, everybody = (
        lca.item_profiles(fit, among=among)["mean"].unstack().loc["a", "1"]
        for among in ("members", "everybody")
    )
    assert (abs(members - given.mean()) < 4 * given.sem()).all()
    assert (abs(everybody - given.mean()) > 20 * given.sem()).all()
    pd.testing.assert_frame_equal(
        lca.item_profiles(fit, among="members").loc["b"], lca.item_profiles(fit).loc["b"]
    )
    with pytest.raises(ValueError, match="among must be"):
        lca.item_profiles(fit, among="all")

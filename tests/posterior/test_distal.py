import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymc_lca as lca
from tests.posterior.known import fit_near

MEANS = np.array([0.0, 1.0, 3.0])
DESIGN = lca.SimulationDesign(
    n=1500,
    item_logit={
        f"y{m}": 1.1 * np.array(signs)
        for m, signs in enumerate(2 * [[1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    },
    membership_coef={"Intercept": [0.9, 0.5], "x": [1.5, 0.5]},
    covariates={"x": "normal(0, 1)"},
)


@pytest.fixture(scope="module")
def table():
    table = lca.simulate(DESIGN, random_seed=0)
    table["outcome"] = np.random.default_rng(1).normal(MEANS[table["true_class"]])
    return table.set_axis([f"id{row}" for row in table.index])


@pytest.fixture(scope="module")
def fit(table):
    return fit_near(DESIGN, table, spread=0.02)


def test_unbiased_and_calibrated_where_the_likeliest_class_is_biased():
    """The outcome also depends on the membership covariate, and is missing by class."""
    everyone = lca.simulate(DESIGN, 1_000_000, random_seed=1)
    target = MEANS + everyone.groupby("true_class")["x"].mean().to_numpy()
    rng, tables, naive = np.random.default_rng(2), [], []
    for _ in range(25):
        people = lca.simulate(DESIGN, random_seed=rng)
        classes = people["true_class"].to_numpy()
        outcome = people["x"] + rng.normal(MEANS[classes])
        outcome = outcome.mask(rng.random(len(people)) < 0.2 * classes)
        fit = fit_near(DESIGN, people)
        tables.append(lca.distal_means(fit, outcome, ci_prob=0.8, random_seed=rng))
        likeliest = lca.class_probabilities(fit, max_draws=1)["likeliest_class"]
        naive.append(outcome.groupby(likeliest).mean())

    def bias_in_errors(estimates):
        return abs(np.mean(estimates, 0) - target) / np.std(estimates, 0) * np.sqrt(len(estimates))

    estimate, lower, upper = np.transpose(tables, (2, 0, 1))
    assert (bias_in_errors(estimate) < 3.5).all()
    assert bias_in_errors(naive).max() > 10
    covered = (lower < target) & (target < upper)
    assert abs(covered.mean() - 0.8) < 3 * np.sqrt(0.8 * 0.2 / covered.size)


def test_differences_from_a_reference(table, fit):
    differences = lca.distal_means(fit, table["outcome"], reference=1, ci_prob=0.99)
    assert list(differences.index) == [0, 2]
    assert (differences["lower"] < [-1, 2]).all()
    assert (differences["upper"] > [-1, 2]).all()
    assert (differences["lower"] * differences["upper"] > 0).all()


def test_categories_give_the_means_of_their_indicators(table, fit):
    band = pd.cut(table["outcome"], [-np.inf, 0, 2, np.inf], labels=["low", "mid", "high"])
    shares = lca.distal_means(fit, band)
    assert list(shares.index.unique("level")) == ["low", "mid", "high"]
    np.testing.assert_allclose(shares.loc["mid"], lca.distal_means(fit, band == "mid"))


def test_a_series_goes_by_its_index_and_anything_else_by_position(table, fit):
    outcome = table["outcome"]
    expected = lca.distal_means(fit, outcome)
    for same in outcome[::-1], outcome.to_numpy(), list(outcome), pl.Series(outcome.to_numpy()):
        pd.testing.assert_frame_equal(lca.distal_means(fit, same), expected)


def test_gaps_codes_and_absent_rows_are_all_missing(table, fit):
    outcome, first = table["outcome"], np.arange(len(table)) < 100
    expected = lca.distal_means(fit, outcome.astype("Float64").mask(first))
    assert expected.attrs["n_people"] == 1400
    coded = lca.distal_means(fit, outcome.mask(first, -9), missing=-9)
    with pytest.warns(UserWarning, match="lacks the rows 'id0'"):
        shorter = lca.distal_means(fit, outcome[~first])
    np.testing.assert_allclose([coded, shorter], [expected, expected])


def test_the_models_missing_codes_hold_for_the_outcome(table):
    coded = table.assign(y0=table["y0"].mask(table["x"] > 2, -9))
    fit = lca.fit_ml(coded, DESIGN.items, n_classes=1, missing=-9)
    outcome = table["outcome"].mask(np.arange(len(table)) < 100, -9)
    with pytest.warns(UserWarning, match="As in the model, '-9'"):
        assert lca.distal_means(fit, outcome, max_draws=5).attrs["n_people"] == 1400
    assert lca.distal_means(fit, outcome, max_draws=5, missing=[]).attrs["n_people"] == 1500


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.to_numpy()[1:], "1,499 rows"),
        (lambda y: y.reset_index(drop=True), "none of the data's row labels"),
        (lambda y: pd.concat([y, y]), "repeated labels"),
        (lambda y: y * np.nan, "missing for everybody"),
        (lambda y: y + np.inf, "'outcome' is infinite"),
        (lambda y: y.astype(str), "to_numeric"),
        (lambda y: y.to_frame().assign(other=1), "one column"),
        (lambda y: "outcome", "not the name of a column"),
    ],
)
def test_a_bad_outcome_is_explained(table, fit, spoil, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lca.distal_means(fit, spoil(table["outcome"]))


@pytest.mark.filterwarnings("ignore:Some classes cannot be told apart")
def test_classes_that_answer_alike_get_no_means():
    design = lca.SimulationDesign(n=100, item_logit={"a": [1, 1], "b": [0, 0]})
    fit = fit_near(design, lca.simulate(design, random_seed=0))
    with pytest.warns(UserWarning, match="unreliable in the classes '0', '1'"):
        assert lca.distal_means(fit, np.arange(100)).isna().all(axis=None)

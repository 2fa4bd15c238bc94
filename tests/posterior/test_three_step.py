"""Covariates and outcomes that do not change the classes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, softmax
from statsmodels.tools.numdiff import approx_hess

import pymc_lca as lca
from tests.benchmarks.three_step import design_of, named_fit
from tests.posterior.known import fit_near


@pytest.fixture(scope="module")
def certain():
    """A table, and a fit that knows everybody's class."""
    design, rng = design_of(12, 800), np.random.default_rng(0)
    table = lca.simulate(design, random_seed=rng)
    table["age"], table["arm"] = 50 + 10 * table["x"], rng.choice(["a", "b", "c"], len(table))
    table["y"] = rng.normal(0.15 * table["true_class"] + table["x"])
    return table, fit_near(design, table, draws=500)


def test_with_certain_classes_it_is_a_multinomial_logit(certain):
    table, fit = certain
    found = lca.three_step_odds_ratios(fit, table[["age", "arm"]], max_draws=200)
    assert list(found.index.unique("term")) == ["age", "arm[T.b]", "arm[T.c]"]
    design = sm.add_constant(pd.get_dummies(table[["age", "arm"]], drop_first=True, dtype=float))
    peer = sm.MNLogit(table["true_class"], design).fit(disp=False)
    slopes, errors = (part[1:].to_numpy().ravel() for part in (peer.params, peer.bse))
    centre, lower, upper = np.log(found[["odds_ratio", "lower", "upper"]].to_numpy().T)
    assert (abs(centre - slopes) / errors < 4 * 1.25 / np.sqrt(5000)).all()
    np.testing.assert_allclose((upper - lower) / (2 * 1.96), errors, rtol=4 / np.sqrt(5000))


def test_odds_ratios_are_against_the_chosen_level(certain):
    table, fit = certain
    found = lca.three_step_odds_ratios(fit, table["arm"], against={"arm": "b"}, max_draws=200)
    assert list(found.index.unique("term")) == ["arm[T.a]", "arm[T.c]"]
    counts = pd.crosstab(table["arm"], table["true_class"]).to_numpy()
    log_odds, variances = (
        np.log(counts[:, 1:] / counts[:, :1]),
        1 / counts[:, 1:] + 1 / counts[:, :1],
    )
    expected, errors = log_odds[::2] - log_odds[1], np.sqrt(variances[::2] + variances[1])
    gaps = np.log(found["odds_ratio"]).to_numpy().reshape(2, 2) - expected
    assert (abs(gaps) / errors < 4 * 1.25 / np.sqrt(5000)).all()
    for against, message in [
        ({"arm": "d"}, "'arm' in against= has no level 'd'"),
        ({"age": 50}, "'age' in against= is no column of text or categories"),
    ]:
        with pytest.raises(ValueError, match=message):
            lca.three_step_odds_ratios(fit, table[["age", "arm"]], against=against)


def test_with_certain_classes_adjusted_means_are_least_squares(certain):
    table, fit = certain
    found = lca.distal_means(fit, table["y"], adjust=table["age"])
    design = pd.get_dummies(table["true_class"], dtype=float).assign(
        x=table["x"] - table["x"].mean()
    )
    peer = sm.OLS(table["y"], design.to_numpy()).fit(cov_type="HC0")
    # The mean of the covariate is uncertain too.
    errors = np.hypot(peer.bse[:3], peer.params.iloc[3] * table["x"].sem()).to_numpy()
    assert (abs(found["estimate"] - peer.params.values[:3]) / errors < 5 / np.sqrt(1000)).all()
    np.testing.assert_allclose(
        (found["upper"] - found["lower"]) / 3.92, errors, rtol=4 / np.sqrt(1000)
    )
    wald = peer.wald_test([[1, -1, 0, 0], [1, 0, -1, 0]], scalar=True).statistic
    assert found.attrs["df"] == 2
    assert abs(np.sqrt(found.attrs["chi2"]) - np.sqrt(wald)) < 4 * np.sqrt((1.6 + wald / 2) / 1000)
    assert found.attrs["p_value"] == pytest.approx(stats.chi2.sf(found.attrs["chi2"], 2))
    assert lca.distal_means(fit, table["arm"], max_draws=50).attrs["df"] == 4


def test_misclassification_does_not_shrink_the_odds_ratios():
    design = design_of(1.0, 10_000)
    table = lca.simulate(design, random_seed=1)
    found = lca.three_step_odds_ratios(fit_near(design, table, draws=5), table["x"], 2)
    centre, lower, upper = np.log(found[["odds_ratio", "lower", "upper"]].to_numpy().T)
    assert (abs(centre - [1.0, -0.5]) < upper - lower).all()  # four standard errors
    assert (upper - lower < 0.25).all()


def test_the_error_allows_for_what_the_answers_leave_unknown():
    design = design_of(0.8, 1500)
    table = lca.simulate(design, random_seed=3)
    logits = np.hstack(list(design.item_logit.values()))
    signs = np.where(table[design.items] == 1, 1, -1)
    answers = expit(signs[:, None] * logits).prod(axis=2)

    def loglike(beta):
        shares = softmax(sm.add_constant(table["x"].values) @ np.c_[beta.reshape(2, 2), [0, 0]], 1)
        return np.log((shares * answers).sum(axis=1)).sum()

    best = minimize(lambda beta: -loglike(beta), np.zeros(4)).x
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(best, loglike))))[2:]
    found = lca.three_step_odds_ratios(fit_near(design, table, draws=100), table["x"], 2)
    widths = np.log(found["upper"] / found["lower"])
    np.testing.assert_allclose(widths / (2 * 1.96), errors, rtol=4 / np.sqrt(5000))


def test_uncertain_classes_widen_the_intervals():
    design = design_of(1.0, 3000)
    table = lca.simulate(design, random_seed=2)
    outcome = 10.0 * table["true_class"]
    widths = []
    for spread in 0.0, 0.45:
        fit = fit_near(design, table, spread=spread)
        odds = np.log(lca.three_step_odds_ratios(fit, table["x"], max_draws=40)[["lower", "upper"]])
        both = pd.concat([odds, lca.distal_means(fit, outcome)[["lower", "upper"]]])
        widths.append((both["upper"] - both["lower"]).to_numpy())
    assert (widths[1] > 1.5 * widths[0]).all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (lambda t: t[["x", "age"]], "collinear"),
        (lambda t: t[["x"]].assign(one=1), "'one' .* same for everybody"),
        (lambda t: t[["x", "y0"]], "'y0' .* is an item"),
        (lambda t: "x", "not the name of a column"),
    ],
)
def test_bad_covariates_are_explained(certain, columns, message):
    table, fit = certain
    with pytest.raises((TypeError, ValueError), match=message):
        lca.three_step_odds_ratios(fit, columns(table))


def test_a_covariate_that_gives_the_class_away_is_named(certain):
    table, fit = certain
    covariates = table[["x"]].assign(tell=table["true_class"] == 2)
    with pytest.warns(UserWarning, match="'tell' and their intervals are unreliable"):
        lca.three_step_odds_ratios(fit, covariates, max_draws=10)


def test_people_without_a_covariate_are_counted_out(certain):
    table, fit = certain
    with pytest.warns(UserWarning, match="100 of 800 people lack"):
        found = lca.three_step_odds_ratios(fit, table["x"].mask(table.index < 100), max_draws=2)
    assert found.attrs["n_people"] == 700


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_unbiased_and_calibrated_with_estimated_classes():
    design, rng, rows, p_values = design_of(1.3, 2000), np.random.default_rng(0), [], []
    for _ in range(100):
        table = lca.simulate(design, random_seed=rng)
        ml, _ = named_fit(design, table, rng)
        options = {"ci_prob": 0.8, "random_seed": rng, "max_draws": 200}
        odds = lca.three_step_odds_ratios(ml, table["x"], "true 2", **options).iloc[:, :3]
        unrelated = table["x"] + rng.normal(size=len(table))
        outcome = unrelated + 3 * table["true_class"]
        means = lca.distal_means(ml, outcome, adjust=table["x"], **options)
        rows.append(np.vstack([np.log(odds.loc["x"].sort_index()), means.sort_index()]))
        null = lca.distal_means(ml, unrelated, adjust=table["x"], **options)
        p_values.append(null.attrs["p_value"])
    estimate, lower, upper = np.transpose(rows, (2, 0, 1)) - [1.0, -0.5, 0, 3, 6]
    assert (abs(estimate.mean(axis=0)) < 3.5 * estimate.std(axis=0) / np.sqrt(100)).all()
    assert (abs(np.mean((lower < 0) & (upper > 0), axis=0) - 0.8) < 3.5 * np.sqrt(0.16 / 100)).all()
    assert stats.kstest(p_values, "uniform").pvalue > 0.001

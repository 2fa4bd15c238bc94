"""Tables, checks and plots of a maximum-likelihood fit."""

import dataclasses
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import pymc_lca as lca
from pymc_lca.posterior.fits.reading import read_fit
from pymc_lca.posterior.parameters import log_softmax_within_items

DESIGN = lca.SimulationDesign(
    n=900,
    item_logit={"a": [[1.5, 1], [-1.5, 0]], **{item: [1.3, -1.3] for item in "bcde"}},
    membership_coef={"Intercept": [-1.0], "age": [0.04]},
    direct_coef={"a": {"z": [0.5, -0.5]}},
    covariates={"age": "normal(50, 12)", "z": "bernoulli(0.5)"},
    missing_share=0.05,
)


def fit_ml(table, design=DESIGN):
    return lca.fit_ml(table, **design.model_kwargs, n_classes=2, n_starts=3, random_seed=0)


@pytest.fixture(scope="module")
def table():
    return lca.simulate(DESIGN, random_seed=0)


@pytest.fixture(scope="module")
def ml(table):
    return pickle.loads(pickle.dumps(fit_ml(table)))


def test_probabilities_have_wald_intervals_for_their_logits(ml):
    profiles = lca.item_profiles(ml, ci_prob=0.9).xs(1, level="latent_class")
    for table, own in (
        (lca.class_shares(ml, ci_prob=0.9), ml.class_share),
        (profiles, ml.item_prob.loc[1]),
    ):
        p, error = own.to_numpy().T
        ends = stats.norm.interval(0.9, logit(p), error / (p * (1 - p)))
        np.testing.assert_allclose(table.T, [p, error, *expit(ends)])
    np.testing.assert_allclose(lca.parameter_moments(ml), pd.concat([ml.class_share, ml.item_prob]))


def test_odds_ratios_follow_from_the_coefficients_and_their_covariance(ml):
    def expected(slope, error):
        ends = np.exp(stats.norm.interval(0.95, slope, error))
        return [np.exp(slope), *ends, stats.norm.cdf(slope / error)]

    slope, error = ml.membership_coef.loc[1, "age"]
    np.testing.assert_allclose(
        lca.membership_odds_ratios(ml, 1).loc["age", 0], expected(-slope, error)
    )
    pair = ["direct_coef[a=2|z]", "direct_coef[a=1|z]"]
    error = np.sqrt([1, -1] @ ml.covariance.loc[pair, pair] @ [1, -1])
    row = lca.direct_odds_ratios(ml, against=1).loc["z", "a", "2"].drop("against").astype(float)
    np.testing.assert_allclose(row, expected(ml.direct_coef["estimate"].diff().iloc[1], error))


def test_people_are_classified_at_the_maximum(table, ml):
    np.testing.assert_allclose(lca.class_probabilities(ml)[[0, 1]], ml.class_probabilities)
    np.testing.assert_allclose(lca.predict(ml, table[5:9]), ml.class_probabilities[5:9])
    assert lca.classification_quality(ml).entropy == pytest.approx(ml.entropy)


def test_draws_have_the_standard_errors(ml):
    draws = read_fit(ml).draws(4000, 1, np.random.default_rng(0))
    slopes = draws.beta[:, 1, 1] - draws.beta[:, 0, 1]
    probabilities = np.exp(log_softmax_within_items(draws.survey, draws.gamma))[:, 1, 3]
    for values, (estimate, error) in [
        (slopes, ml.membership_coef.loc[1, "age"]),
        (probabilities, ml.item_prob.loc[1, "b=1"]),
    ]:
        assert abs(values.mean() - estimate) < 4 * error / np.sqrt(4000)
        assert abs(values.std() / error - 1) < 4 / np.sqrt(2 * 4000)


def test_a_probability_near_0_stays_near_0_in_the_draws():
    table = pd.DataFrame({"a": [1] + 299 * [2], "b": 150 * [1, 2]})
    draws = read_fit(lca.fit_ml(table, n_classes=1)).draws(4000, 1, np.random.default_rng(0))
    rare = np.exp(log_softmax_within_items(draws.survey, draws.gamma))[:, 0, 0]
    assert rare.max() < (1 + 5) / 300  # five standard errors; normal logits would reach 0.1


def test_local_dependence_finds_a_copied_item(table, ml):
    assert lca.local_dependence(ml, max_draws=100)["p_value"].min() > 0.01
    copied = table.assign(e=table["e"].mask(table.index % 3 == 0, table["d"]))
    checks = lca.local_dependence(fit_ml(copied), max_draws=100).set_index(["item", "other"])
    assert checks.loc[("d", "e"), "p_value"] <= 0.02


def test_simulated_answers_have_the_gaps_and_the_direct_effects_of_the_real_ones():
    design = lca.SimulationDesign(
        n=2000,
        item_logit={"a": [0.0], "b": [0.0]},
        direct_coef={"a": {"z": [2.0]}, "b": {"z": [2.0]}},
        covariates={"z": "normal(0, 1)"},
    )
    table = lca.simulate(design, random_seed=0).astype(float)
    table.loc[200:, "b"] = np.nan
    fit = lca.fit_ml(table, **design.model_kwargs, n_classes=1)
    # By chance, the mean product of two residuals is half-normal; each has the variance p(1 - p).
    chance = expit(2 * table["z"][:200])
    typical = np.sqrt(np.mean(np.square(chance * (1 - chance))) / 200) / 0.25
    row = lca.local_dependence(fit).iloc[0]
    assert row["replicated"] == pytest.approx(np.sqrt(2 / np.pi) * typical, rel=4 * 0.76 / 20)
    assert row["observed"] < 4 * typical


@pytest.mark.filterwarnings("ignore:.*on the boundary")
def test_items_that_the_classes_explain_wholly_are_not_flagged():
    table = pd.DataFrame({item: [0] * 60 + [1] * 40 for item in "abc"})
    checks = lca.local_dependence(lca.fit_ml(table, n_classes=2, random_seed=0), max_draws=20)
    assert (checks["p_value"] == 1).all()


@pytest.mark.parametrize("origin", [0, 2000])
def test_a_square_is_checked_by_its_curvature_whatever_the_origin(table, origin):
    table = table.dropna(subset="b")
    shifted = table.assign(age=table["age"] + origin)
    fit = lca.fit_ml(shifted, DESIGN.items, n_classes=1, membership="age + I(age**2)")
    checks = lca.local_dependence(fit, max_draws=2).set_index(["item", "other"])["observed"]
    age, answer = table["age"], table["b"].astype(float)
    curvature = age**2 - np.polyval(np.polyfit(age, age**2, 1), age)
    # A drawn probability moves the scale a little.
    assert checks["b", "I(age ** 2)"] == pytest.approx(abs(answer.corr(curvature)), rel=0.02)


def test_with_several_levels_the_association_is_cramers_v():
    rng = np.random.default_rng(0)
    first = rng.integers(3, size=1000)
    second = np.where(rng.random(1000) < 0.5, first, rng.integers(4, size=1000))
    fit = lca.fit_ml(pd.DataFrame({"a": first, "b": second}), n_classes=1)
    expected = stats.contingency.association(pd.crosstab(first, second).to_numpy())
    assert lca.local_dependence(fit).loc[0, "observed"] == pytest.approx(expected, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*on the boundary")
def test_plots_draw_estimates_also_where_they_have_no_interval(table, ml):
    dots = {line.get_label(): line for line in lca.plot_profiles(ml, ["b"]).axes[0].lines}
    assert dots["1"].get_xdata() == pytest.approx([ml.item_prob.loc[(1, "b=2"), "estimate"]])
    separated = fit_ml(table.assign(a=table["a"].mask((table["z"] == 1) & (table["a"] == 1), 2)))
    ratios = lca.direct_odds_ratios(separated)
    assert ratios["lower"].isna().tolist() == [True, False]
    assert lca.plot_odds_ratios(separated, "direct").axes[0].get_xlim()[0] > 0.1
    plt.close("all")


def test_what_needs_a_posterior_says_so(ml):
    for function in lca.class_count, lca.deoutlier, lca.add_log_likelihood, lca.plot_relabelling:
        with pytest.raises(TypeError, match="got MaximumLikelihoodFit"):
            function(ml)
    with pytest.raises(ValueError, match="no blocks"):
        lca.class_shares(ml, block="a")


def test_intervals_cover_the_populations_share_under_a_strong_covariate():
    steep = {"Intercept": [1.0], "age": [6.0]}
    design = dataclasses.replace(
        DESIGN, n=300, membership_coef=steep, direct_coef={}, covariates={"age": "normal(0, 1)"}
    )
    truth = stats.norm.expect(lambda x: expit(1 + 6 * x))
    tables = []
    for seed in range(60):
        fit = fit_ml(lca.simulate(design, random_seed=seed), design)
        klass = fit.item_prob["estimate"].xs("b=1", level="response").idxmax()
        tables.append(lca.class_shares(fit, ci_prob=0.8).loc[klass])
    _, _, lower, upper = np.transpose(tables)
    assert abs(np.mean((lower < truth) & (truth < upper)) - 0.8) < 3 * np.sqrt(0.16 / 60)

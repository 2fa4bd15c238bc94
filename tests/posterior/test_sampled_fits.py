"""The tables and checks on results of the real samplers."""

import dataclasses

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats.contingency import association

import pymc_lca as lca

ITEMS = [f"y{m}" for m in range(6)]
DESIGN = lca.SimulationDesign(
    n=800,
    item_logit={"y0": [[1.5, 1], [-1.5, 0]], **{item: [1.3, -1.3] for item in ITEMS[1:]}},
    membership_coef={"Intercept": [0.6], "x": [0.8]},
    direct_coef={"y0": {"x": [0.5, -0.5]}},
    covariates={"x": "normal(0, 1)", "w": "bernoulli(0.5)"},
    missing_share=0.05,
)


def sample(**options):
    quiet = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
    return lca.sample(100, 50, 2, 2, random_seed=0, **quiet, **options)


def sample_rlca(table, n_classes, **options):
    with pm.Model():
        lca.RLCA(table, **DESIGN.model_kwargs, n_classes=n_classes)
        return lca.relabel(sample(**options))


@pytest.fixture(scope="module")
def table():
    table = lca.simulate(DESIGN, random_seed=0)
    table.loc[5, ITEMS] = pd.NA
    return table


@pytest.fixture(scope="module")
def right(table):
    return sample_rlca(table, 2, store_allocation=False)


@pytest.fixture(scope="module")
def one_class(table):
    return sample_rlca(table, 1)


def test_a_right_model_is_not_flagged(table, right):
    checks = lca.local_dependence(right, table["w"].map({0: "no", 1: "yes"}))
    assert checks["kind"].value_counts().to_dict() == {"item": 15, "covariate": 5 + 6}
    assert checks["p_value"].min() > 0.01
    assert 0.35 < checks["p_value"].mean() < 0.65


def test_a_dependent_pair_and_omitted_direct_effects_come_first():
    effects = {**DESIGN.direct_coef, "y1": {"x": [1.0]}, "y2": {"w": [1.5]}}
    table = lca.simulate(dataclasses.replace(DESIGN, direct_coef=effects), random_seed=1)
    table["y4"] = table["y4"].mask(np.arange(len(table)) % 3 == 0, table["y3"])
    worst = lca.local_dependence(sample_rlca(table, 2), table[["w"]]).head(3)
    assert set(worst["item"] + " " + worst["other"]) == {"y3 y4", "y1 x", "y2 w"}
    assert (worst["p_value"] < 0.02).all()


def test_with_one_class_the_association_is_cramers_v(table, one_class):
    checks = lca.local_dependence(one_class).set_index(["item", "other"])
    crossed = pd.crosstab(table["y1"], table["y2"]).to_numpy()
    assert checks.loc[("y1", "y2"), "n_people"] == crossed.sum()
    # The check scales by each item's margin over all its answers, not over the pair's.
    assert checks.loc[("y1", "y2"), "observed"] == pytest.approx(association(crossed), rel=0.02)


def test_with_one_class_a_covariates_association_is_its_correlation(table, one_class):
    outside = pd.DataFrame({"income": 1e4 * table["x"] + 3e5, "band": pd.qcut(table["x"], 3)})
    checks = lca.local_dependence(one_class, outside).set_index(["item", "other"])["observed"]
    correlation = abs(table["y1"].astype(float).corr(table["x"]))
    assert checks["y1", "income"] == pytest.approx(checks["y1", "x"])
    # Covariates are scaled over everybody, not over those who answered the item.
    assert checks["y1", "x"] == pytest.approx(correlation, rel=0.03)
    crossed = pd.crosstab(table["y1"], outside["band"]).to_numpy()
    assert checks["y1", "band"] == pytest.approx(association(crossed), rel=0.03)


@pytest.mark.usefixtures("uncompiled_graphs")
def test_predictive_draws_of_a_fit_follow_its_posterior(table):
    with pm.Model():
        lca.RLCA(table[:200], **DESIGN.model_kwargs, max_classes=4, select_items=True)
        fit = lca.relabel(sample(), 2)
        few = fit.isel(draw=slice(10))
        drawn = pm.sample_posterior_predictive(few, progressbar=False, random_seed=0)
    assert list(drawn.posterior_predictive) == ["answers"]
    posterior = few.posterior
    chance = posterior["item_prob"].sel(response=[f"{item}=1" for item in ITEMS[1:]])
    chance = chance.isel(latent_class=posterior["allocation"]).values
    is_first = drawn.posterior_predictive["answers"].values[..., 1:] == 0
    # Whoever had the higher chance gives the answer as often as that says.
    for side in chance > 0.5, chance < 0.5:
        assert abs(is_first[side].mean() - chance[side].mean()) < 4 * 0.5 / np.sqrt(side.sum())


def test_checks_take_a_sample_and_refuse_items_as_covariates(table, right):
    checks = lca.local_dependence(right, table[["w"]].assign(w=1), max_people=50, max_draws=5)
    assert checks["n_people"].max() <= 50
    assert checks["p_value"].isna().equals(checks["other"] == "w")
    with pytest.raises(ValueError, match=r"'y0'.* is an item"):
        lca.local_dependence(right, table)


def test_one_class_gives_plain_answers(table, one_class):
    assert lca.class_shares(one_class).loc[0].tolist() == [1, 0, 1, 1]
    assert lca.membership_odds_ratios(one_class).empty
    assert (lca.class_probabilities(one_class)[0] == 1).all()
    assert np.isnan(lca.classification_quality(one_class).entropy)
    mean = lca.distal_means(one_class, table["x"]).loc[0]
    assert mean["lower"] < table["x"].mean() < mean["upper"]


def test_loo_prefers_the_true_count(right, one_class):
    fits = {"one": lca.add_log_likelihood(one_class), "two": lca.add_log_likelihood(right)}
    assert list(az.compare(fits).index) == ["two", "one"]
    assert az.loo(fits["two"]).n_data_points == 799  # one person answered nothing


def test_a_reloaded_fit_gives_the_same_tables(table, right, tmp_path):
    live = lca.add_log_likelihood(lca.deoutlier(right, k=1))
    lca.save(live, tmp_path / "fit.nc")
    reloaded = lca.load(tmp_path / "fit.nc")
    for make in (
        lca.item_profiles,
        lca.membership_odds_ratios,
        lca.direct_odds_ratios,
        lca.class_probabilities,
        lambda fit: lca.predict(fit, table.head()),
        lambda fit: lca.distal_means(fit, table["w"]),
        lambda fit: lca.local_dependence(fit, max_draws=5),
    ):
        pd.testing.assert_frame_equal(make(reloaded), make(live))


@pytest.mark.parametrize("kind", ["RLCA", "LCA"])
def test_patterns_with_counts_and_item_selection_in_a_submodel(table, kind):
    rows = table[[*ITEMS, "w"]].value_counts(dropna=False).rename("n").reset_index()
    rows.index, rows.loc[1, "n"] = rows.index[::-1], 0
    with pm.Model():
        with pm.Model(name="health"):
            getattr(lca, kind)(rows, counts="n", select_items=True, max_classes=5)
        raw = sample()
    fit = lca.relabel(raw, 2)
    people = lca.class_probabilities(fit, block="health")
    assert people.attrs["source"] == "answers"
    assert people["left_out"].equals(rows["n"] == 0)
    assert people["likeliest_class"].isna().equals(people["left_out"])
    kept = rows[rows["n"] > 0]
    np.testing.assert_allclose(lca.predict(fit, kept), people.loc[kept.index, [0, 1]])
    counted = lca.class_probabilities(fit, source="allocation")
    assert (abs(counted[0] - people[0]) < 5 * 0.5 / np.sqrt(100))[kept.index].all()
    assert lca.distal_means(fit, rows["w"]).attrs["n_people"] == rows["n"].sum()
    assert lca.local_dependence(fit, max_draws=5)["p_value"].notna().all()
    totals = [
        lca.add_log_likelihood(result)["log_likelihood"]["health::answers"].sum("health::person")
        for result in (raw, fit)
    ]
    assert abs(totals[0].mean() - totals[1].mean()) < totals[1].std()
    if kind == "RLCA":
        np.testing.assert_allclose(totals[0], raw["sample_stats"]["health::score"])


@pytest.mark.slow
def test_a_joint_model_classifies_by_the_outcome_too(table):
    classes = table["true_class"].to_numpy()
    with pm.Model():
        block = lca.RLCA(table, ITEMS[:3], n_classes=2)
        pm.Potential("known", pm.math.switch(pm.math.eq(block.allocation, classes), 0.0, -8.0))
        fit = lca.relabel(sample())
    assert (lca.class_probabilities(fit)["likeliest_class"] == classes).all()
    assert (lca.class_probabilities(fit, source="answers")["likeliest_class"] != classes).any()


@pytest.mark.slow
def test_distal_intervals_cover_with_estimated_parameters():
    rng, tables = np.random.default_rng(0), []
    for _ in range(30):
        table = lca.simulate(DESIGN, random_seed=rng)
        outcome = rng.normal(5.0 * table["true_class"])
        tables.append(lca.distal_means(sample_rlca(table, 2), outcome, ci_prob=0.8))
    estimate, lower, upper = np.transpose(tables, (2, 0, 1)) - [0, 5]
    assert (abs(estimate.mean(axis=0)) < 3.5 * estimate.std(axis=0) / np.sqrt(30)).all()
    covered = (lower < 0) & (upper > 0)
    assert abs(covered.mean() - 0.8) < 3 * np.sqrt(0.8 * 0.2 / covered.size)

"""Names of classes, terms in words, chosen levels, and classes beside the data."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymc_lca as lca
from pymc_lca.data.coding import code_survey
from pymc_lca.posterior.tables.terms import columns_in_words, terms_against

NAMES = ["Well", "_costs $5 or $6", "Ill"]


@pytest.fixture(scope="module")
def table():
    table = lca.simulate("three_class_binary", 600, random_seed=0)
    rng = np.random.default_rng(1)
    table["x1"], table["x2"] = rng.integers(2, size=600), rng.normal(size=600)
    region = rng.choice(["East", "North: far", "West"], 600)
    return table.assign(region=region).set_axis(np.arange(len(table)) // 2)


def fit_ml(table, covariate="region", n_classes=2):
    roles = {"membership": f"x2 + {covariate}", "direct": {"y1": covariate}}
    items = ["y1", "y2", "y3", "y4", "y5"]
    return lca.fit_ml(table, items, **roles, n_classes=n_classes, n_starts=5, random_seed=0)


@pytest.fixture(scope="module")
def ml(table):
    return fit_ml(table)


def test_names_reach_every_table_and_survive_saving(truth, fit, tmp_path):
    lca.save(lca.name_classes(fit, NAMES), tmp_path / "fit.nc")
    named, age = lca.load(tmp_path / "fit.nc"), truth.table["age"]
    for make in (
        lca.class_shares,
        lca.item_profiles,
        lca.parameter_moments,
        lambda fit: lca.membership_odds_ratios(fit, 1),
        lambda fit: lca.distal_means(fit, age, reference=2, max_draws=9),
        lambda fit: lca.three_step_odds_ratios(fit, age, max_draws=2),
        lambda fit: lca.predict(fit, truth.table[:3]).T,
        lambda fit: lca.classification_quality(fit).error_matrix,
    ):
        new, old = make(named), make(fit)
        np.testing.assert_array_equal(new, old)
        numbers = old.index.get_level_values("latent_class")
        assert list(new.index.get_level_values("latent_class")) == [NAMES[k] for k in numbers]
    likeliest = lca.class_probabilities(fit)["likeliest_class"]
    assert list(lca.class_probabilities(named)["likeliest_class"]) == [NAMES[k] for k in likeliest]
    assert lca.membership_odds_ratios(named, "Ill").equals(lca.membership_odds_ratios(named, 2))
    assert list(lca.item_profiles(named)["mean"].unstack()) == NAMES


def test_names_reach_the_legends(fit):
    named = lca.name_classes(fit, NAMES)
    for ax in lca.plot_profiles(named).axes[0], lca.plot_class_sizes(named):
        shown = [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]
        assert shown == ["Well", r"_costs \$5 or \$6", "Ill"]
    assert "against Ill" in lca.plot_odds_ratios(named, reference="Ill").axes[0].get_xlabel()
    plt.close("all")


def test_a_maximum_is_named_and_renamed(ml):
    named = lca.name_classes(lca.name_classes(ml, {1: "Few"}), {"Few": "Rare"})
    for labels in named.class_share.index, named.class_probabilities, lca.class_shares(named).index:
        assert list(labels) == ["Class 0", "Rare"]
    assert named.item_prob.loc["Rare"].equals(ml.item_prob.loc[1])
    assert named.covariance.index[0] == "membership_coef[Rare, Intercept]"


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a", "b"], "3 classes, and there are 2 names"),
        (["a", "b", "a"], "'a' is repeated"),
        (["a", " ", "c"], "not blank"),
        (["a", "b", "left_out"], "is a column"),
        ({3: "a"}, "from 0 to 2"),
        ("abc", "must be a list"),
    ],
)
def test_bad_names_are_explained(fit, names, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lca.name_classes(fit, names)


def test_a_chosen_level_gives_the_odds_ratios_of_a_model_coded_so(table, ml):
    order = pd.CategoricalDtype(["West", "East", "North: far"])
    recoded = fit_ml(table.astype({"region": order, "y1": pd.CategoricalDtype([2, 1])}))
    for make in lca.membership_odds_ratios, lca.direct_odds_ratios:
        chosen = make(ml, against={"region": "West", "y1": 1})
        pd.testing.assert_frame_equal(chosen, make(recoded), rtol=1e-3)


@pytest.mark.parametrize(
    ("against", "message"),
    [
        ({"x2": 0}, "no item or categorical covariate"),
        ({"y1": 0}, "has no level '0'"),
        ("South", "has the level against='South'"),
    ],
)
def test_a_bad_level_is_explained(ml, against, message):
    with pytest.raises(ValueError, match=message):
        lca.direct_odds_ratios(ml, against=against)


def test_terms_in_words(table):
    survey = code_survey(table, ["y1"], membership="C(x1, contr.treatment(1)) + x2 * region")
    survey.recipe["labels"] = {"x2": "Income"}
    far, west = "region: North: far vs East", "region: West vs East"
    expected = ["x1: 0 vs 1", "Income", far, west, f"Income × {far}", f"Income × {west}"]
    assert terms_against(survey, survey.membership, {}).words == expected
    assert terms_against(survey, survey.membership, {"x1": "0"}).words[0] == "x1: 1 vs 0"
    assert columns_in_words(survey, survey.membership)[-1] == "Income × region = West"
    with pytest.raises(ValueError, match="'region' is in an interaction"):
        terms_against(survey, survey.membership, {"region": "West"})


def test_classes_go_beside_rows_whose_labels_repeat(table, ml):
    joined = lca.with_classes(table, ml)
    pd.testing.assert_frame_equal(joined[list(table)], table, check_column_type=False)
    np.testing.assert_allclose(joined[[0, 1]], lca.predict(ml, table))
    plain = pl.DataFrame({"y1": table["y1"].to_numpy()})
    np.testing.assert_array_equal(lca.with_classes(plain, ml)["1"], joined[1])
    for data, message in (table[::-1], "ambiguous"), (joined, "already"), (plain[1:], "599 rows"):
        with pytest.raises(ValueError, match=message):
            lca.with_classes(data, ml)


def test_unique_labels_may_be_reordered(truth, fit):
    some = truth.table.iloc[[9, 2, 2]]
    np.testing.assert_allclose(lca.with_classes(some, fit)[[0, 1, 2]], lca.predict(fit, some))
    with pytest.raises(ValueError, match="'900' of data were not in"):
        lca.with_classes(some.rename({9: 900}), fit)

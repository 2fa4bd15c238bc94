import numpy as np
import pandas as pd
import pytest

import pymc_lca as lca
from pymc_lca.results.trees import build_result, groups_of
from tests.posterior.scrambled import scrambled


def test_shares_summarise_the_draws(fit):
    draws = fit["posterior"]["class_share"].values.reshape(-1, 3)
    expected = [draws.mean(0), draws.std(0), *np.quantile(draws, [0.1, 0.9], axis=0)]
    np.testing.assert_allclose(lca.class_shares(fit, ci_prob=0.8).T, expected)


def test_profiles_carry_the_items_and_levels(fit):
    table = lca.item_profiles(fit)
    draws = fit["posterior"]["item_prob"].sel(response="q5=1", latent_class=2)
    assert table.loc[("q5", "1", 2), "mean"] == pytest.approx(float(draws.mean()))
    np.testing.assert_allclose(table["mean"].unstack().groupby("item").sum(), 1)


def test_levels_in_their_natural_order_keep_their_own_figures():
    answers = ["Agree"] * 6 + ["Disagree"] * 3 + ["Neutral"]
    ml = lca.fit_ml(pd.DataFrame({"a": answers, "b": [0, 1] * 5}), n_classes=1)
    profile = lca.item_profiles(ml)["mean"].unstack().loc["a", 0]
    assert list(profile.index) == ["Disagree", "Neutral", "Agree"]
    np.testing.assert_allclose(profile, [0.3, 0.1, 0.6], atol=1e-6)


def test_removed_outliers_count_on_neither_side_of_1(fit):
    table = lca.direct_odds_ratios(lca.deoutlier(fit, k=0.3))
    assert list(table["prob_above_1"]) == [1, 0, 1]


@pytest.mark.parametrize("reference", [0, 1, 2])
def test_membership_odds_ratios_are_per_unit_against_any_class(truth, fit, reference):
    slopes = truth.beta[..., 1].reshape(-1, 3) / truth.survey.membership.scale[0]
    table = lca.membership_odds_ratios(fit, reference).loc["age"]
    assert set(table.index) == {0, 1, 2} - {reference}
    for klass, row in table.iterrows():
        draws = slopes[:, klass] - slopes[:, reference]
        expected = [*np.exp(np.quantile(draws, [0.5, 0.025, 0.975])), (draws > 0).mean()]
        np.testing.assert_allclose(row, expected)


def test_direct_odds_ratios_name_both_levels(truth, fit):
    table = lca.direct_odds_ratios(fit)
    assert list(table.index) == [("age", "q0", "0"), ("age", "q5", "0"), ("age", "q5", "1")]
    assert list(table["against"]) == ["1", "2", "2"]
    expected = np.exp(np.median(truth.alpha, axis=(0, 1)) / truth.survey.direct.scale[0])
    np.testing.assert_allclose(table["odds_ratio"], expected)


def test_deoutlier_narrows_every_table_whatever_the_reference(truth, fit):
    trimmed = lca.deoutlier(fit, k=0.3)
    for table in (lca.class_shares, lca.direct_odds_ratios, lca.membership_odds_ratios):
        before, after = table(fit), table(trimmed)
        assert (after["upper"] - after["lower"] < before["upper"] - before["lower"]).all()
    other = lca.deoutlier(lca.relabel(build_result(truth.groups), reference=2), k=0.3)
    np.testing.assert_allclose(
        lca.membership_odds_ratios(trimmed, 2), lca.membership_odds_ratios(other, 2)
    )


def test_a_model_without_covariates_has_empty_odds_ratios():
    fit = lca.relabel(build_result(scrambled("LCA").groups))
    for table in lca.membership_odds_ratios(fit), lca.direct_odds_ratios(lca.deoutlier(fit)):
        assert table.empty
        assert "odds_ratio" in table


def test_each_block_has_its_own_tables():
    first, second = (scrambled(prefix=p, seed=s).groups for p, s in [("a::", 0), ("b::", 1)])
    fit = build_result({name: first[name].merge(second[name]) for name in first})
    fit = lca.relabel(lca.relabel(fit, block="a"), block="b")
    alone = lca.relabel(build_result(scrambled(seed=1).groups))
    for table in lca.item_profiles, lca.membership_odds_ratios, lca.class_probabilities:
        np.testing.assert_allclose(table(fit, block="b").astype(float), table(alone).astype(float))
    both = lca.add_log_likelihood(lca.add_log_likelihood(fit, block="a"), block="b")
    assert set(groups_of(both)["log_likelihood"]) == {"a::answers", "b::answers"}
    with pytest.raises(ValueError, match="block="):
        lca.class_shares(fit)


def test_bad_arguments_are_named(truth, fit):
    with pytest.raises(ValueError, match="relabel"):
        lca.class_shares(build_result(truth.groups))
    with pytest.raises(ValueError, match="ci_prob"):
        lca.item_profiles(fit, ci_prob=95)
    with pytest.raises(ValueError, match=r"reference .* from 0 to 2"):
        lca.membership_odds_ratios(fit, 3)

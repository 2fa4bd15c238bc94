import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit

import pymc_lca as lca
from pymc_lca.posterior.imputations import pooled_draws, pooled_summary
from pymc_lca.posterior.intervals import summarise_estimate

ITEMS = list("abcde")
SLOPE = 1.0


def with_gaps(rng, n_people=500):
    """Two equal classes, so their order is a toss-up. Who says yes more often withholds x more."""
    x = rng.normal(size=n_people)
    in_high = rng.random(n_people) < expit(SLOPE * x)
    answers = rng.random((n_people, 5)) < np.where(in_high, 0.8, 0.2)[:, None]
    withheld = rng.random(n_people) < expit(0.8 * answers.sum(axis=1) - 2.8)
    return pd.DataFrame(answers, columns=ITEMS).assign(x=np.where(withheld, np.nan, x))


def imputed(table, rng):
    """A draw from the posterior predictive of a normal x with a mean for each number of yeses."""
    score, seen = table[ITEMS].sum(axis=1), table.x.notna()
    groups = table.x[seen].groupby(score[seen])
    residuals = table.x[seen] - groups.transform("mean")
    sd = np.sqrt((residuals**2).sum() / rng.chisquare(seen.sum() - groups.ngroups))
    means = groups.mean() + sd * rng.normal(size=groups.ngroups) / np.sqrt(groups.size())
    return table.assign(x=table.x.fillna(score.map(means) + sd * rng.normal(size=len(table))))


def fit(table, membership="x", n_classes=2):
    options = {"n_starts": 3, "random_seed": 0, "progressbar": False}
    return lca.fit_ml(table, ITEMS, n_classes=n_classes, membership=membership, **options)


def high_class(fitted):
    return int(lca.item_profiles(fitted).loc[("a", "True"), "mean"].argmax())


@pytest.fixture(scope="module")
def tables():
    """The second set of answers mirrors the first, so that the classes are of nearly one size."""
    rng = np.random.default_rng(1)
    half = with_gaps(rng, 250)
    table = pd.concat([half, (~half[ITEMS]).assign(x=-half.x)], ignore_index=True)
    return [imputed(table, rng) for _ in range(6)]


@pytest.fixture(scope="module")
def fits(tables):
    return [fit(table) for table in tables]


def test_rubins_rules_by_hand():
    parts = [summarise_estimate(np.array([m]), np.array([2.0]), 0.9) for m in (1.0, 2.0, 6.0)]
    pooled = pooled_summary(parts, 0.9)
    between = (1 + 1 / 3) * 7
    law = stats.t(2 * (1 + 4 / between) ** 2, 3, np.sqrt(4 + between))
    assert [*pooled.lower, *pooled.upper] == pytest.approx(law.interval(0.9))
    assert pooled.prob_positive == pytest.approx(law.sf(0))


def test_pooled_draws_have_rubins_variance_and_tails():
    rng, means, size = np.random.default_rng(0), np.array([1.0, 2.0, 6.0]), 40_000
    exact = pooled_draws([np.full((size, 1), mean) for mean in means], rng)[:, 0]
    assert stats.kstest(exact, stats.t(2, 3, np.sqrt((1 + 1 / 3) * 7)).cdf).pvalue > 0.001
    same = pooled_draws([rng.normal(3, 2, size) for _ in means], rng)
    assert stats.kstest(same[::100], stats.norm(3, 2).cdf).pvalue > 0.001


def test_classes_are_matched_whatever_their_order(fits):
    highs = [high_class(one) for one in fits]
    assert set(highs) == {0, 1}
    pooled, high = lca.pool(fits), highs[0]
    slopes = [abs(one.membership_coef.loc[(1, "x"), "estimate"]) for one in fits]
    ratio = lca.membership_odds_ratios(pooled, 1 - high).iloc[0]
    assert np.log(ratio.odds_ratio) == pytest.approx(np.mean(slopes))
    single = lca.membership_odds_ratios(fits[0], 1 - high).iloc[0]
    assert ratio.upper / ratio.lower > single.upper / single.lower
    for table in lca.class_probabilities, lambda one: lca.predict(one, NEW):
        each = [table(one)[own] for one, own in zip(fits, highs, strict=True)]
        np.testing.assert_allclose(table(pooled)[high], np.mean(each, axis=0))
    each = [one.item_prob.estimate[own, "a=True"] for one, own in zip(fits, highs, strict=True)]
    assert lca.item_profiles(pooled)["mean"]["a", "True", high] == pytest.approx(np.mean(each))


NEW = pd.DataFrame([[True, False, True, True, False, 0.5]], columns=[*ITEMS, "x"])


def test_names_come_from_the_first_fit_and_other_uses_are_refused(fits):
    pooled = lca.pool([lca.name_classes(fits[0], ["One", "Two"]), *fits[1:]])
    assert list(lca.class_shares(pooled).index) == ["One", "Two"]
    renamed = lca.name_classes(pooled, {"Two": "Other"})
    assert list(lca.membership_odds_ratios(renamed, "One").index) == [("x", "Other")]
    assert list(lca.predict(renamed, NEW)) == ["One", "Other"]
    assert list(lca.class_shares(pooled).index) == ["One", "Two"]
    for use in lca.local_dependence, lca.plot_relabelling:
        with pytest.raises(ValueError, match="`pool`"):
            use(pooled)


def width(row):
    return row["upper"] - row["lower"]


def test_three_step_analysis_follows_each_pooled_fits_own_classes(fits, tables):
    pooled, high, columns = lca.pool(fits), high_class(fits[0]), [table.x for table in tables]
    found = np.log(lca.three_step_odds_ratios(pooled, columns, 1 - high, max_draws=50).iloc[0, :3])
    one_step = np.log(lca.membership_odds_ratios(pooled, 1 - high).iloc[0, :3])
    assert abs(found.odds_ratio - one_step.odds_ratio) < width(one_step) / 16
    means = lca.distal_means(pooled, columns, max_draws=200)
    each = [
        lca.distal_means(one, column, max_draws=200).estimate[high_class(one)]
        for one, column in zip(fits, columns, strict=True)
    ]
    assert abs(means.estimate[high] - np.mean(each)) < width(means.loc[high]) / 16
    assert means.attrs["n_people"] == 500
    assert means.attrs["p_value"] < 0.001


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_a_single_fit_takes_imputed_copies_by_rubins_rules(tables, library):
    ml, copies = fit(tables[0], None), [library(table[["x"]]) for table in tables]

    def slope(covariates):
        return np.log(lca.three_step_odds_ratios(ml, covariates, max_draws=100).iloc[0, :3])

    each = [
        summarise_estimate(one.odds_ratio, width(one) / 3.92, 0.95) for one in map(slope, copies)
    ]
    found, expected = slope(copies), pooled_summary(each, 0.95)
    assert abs(found.odds_ratio - expected.mean) < 4 * 1.25 * expected.sd / np.sqrt(600)
    # Rubin's single t approximates the sum of a normal and a t, so the two need not be equal.
    assert width(found) == pytest.approx(expected.upper - expected.lower, rel=0.1)
    assert width(found) > 1.1 * np.mean([one.upper - one.lower for one in each])


def test_imputed_copies_that_do_not_belong_together(fits, tables):
    x = [table.x for table in tables]
    bands = [(x[0] > 0).map({True: name, False: "low"}) for name in ("top", "up")]
    with pytest.raises(ValueError, match="covariates has 2; the pooled fit has 6"):
        lca.three_step_odds_ratios(lca.pool(fits), x[:2])
    with pytest.raises(ValueError, match="outcome has 2; adjust has 3"):
        lca.distal_means(fits[0], x[:2], adjust=x[:3])
    with pytest.raises(ValueError, match=r"covariates\[1\] has 'x\[T.up\]'"):
        lca.three_step_odds_ratios(fits[0], bands)
    with pytest.raises(ValueError, match=r"outcome\[0\] has numbers"):
        lca.distal_means(fits[0], [x[0], bands[0]])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fits_that_do_not_belong_together(fits, tables):
    for pair, cause in [
        (fits[:1], "two or more"),
        (fits[0], "list"),
        ([fits[0], fit(tables[1], n_classes=1)], "2 and 1 classes"),
        ([fits[0], fit(tables[1][1:])], "people or answers differ"),
        ([fits[0], fit(tables[1], "I(2 * x)")], "terms differ"),
        ([fit(table, "center(x)") for table in tables[:2]], "learnt different values"),
    ]:
        with pytest.raises(ValueError, match=cause):
            lca.pool(pair)


def test_one_data_set_twice_is_reported(fits):
    with pytest.warns(UserWarning, match="same covariates"):
        pooled = lca.pool([fits[0], fits[0]])
    pd.testing.assert_frame_equal(lca.class_shares(pooled), lca.class_shares(fits[0]))


def estimates(fitted):
    high = high_class(fitted)
    slope = np.log(lca.membership_odds_ratios(fitted, 1 - high).iloc[0, :3].to_numpy(float))
    return slope, lca.class_shares(fitted).loc[high, ["mean", "lower", "upper"]].to_numpy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pooled_intervals_cover_where_the_alternatives_do_not():
    rng, n_samples, found = np.random.default_rng(2), 300, []
    for _ in range(n_samples):
        table = with_gaps(rng)
        fits = [fit(imputed(table, rng)) for _ in range(10)]
        found.append([estimates(one) for one in (lca.pool(fits), fits[0], fit(table))])
    value, lower, upper = np.moveaxis(found, -1, 0)  # (sample, method, quantity)
    truth = np.array([SLOPE, 0.5])
    coverage = ((lower < truth) & (truth < upper)).mean(axis=0)
    print("pooled, one imputation, complete rows; slope, share", value.mean(axis=0), coverage)
    margin = 3 * np.sqrt(0.95 * 0.05 / n_samples)
    assert (np.abs(coverage[0] - 0.95) < margin).all()
    assert coverage[1, 0] < 0.95 - margin
    assert coverage[2, 1] < 0.95 - margin


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_three_step_intervals_cover_with_imputed_covariates():
    rng, n_samples, slopes, p_values = np.random.default_rng(3), 300, [], []
    for _ in range(n_samples):
        table = with_gaps(rng)
        ml, options = fit(table, None), {"max_draws": 30, "random_seed": rng}
        copies = [imputed(table, rng).x for _ in range(10)]
        odds = lca.three_step_odds_ratios(ml, copies, 1 - high_class(ml), **options)
        slopes.append(np.log(odds.iloc[0, :3].to_numpy(float)))
        noise = table.assign(x=0 * table.x + rng.normal(size=len(table)))
        unrelated = [imputed(noise, rng).x for _ in range(10)]
        p_values.append(lca.distal_means(ml, unrelated, **options).attrs["p_value"])
    value, lower, upper = np.transpose(slopes)
    coverage, rejected = (
        np.mean((lower < SLOPE) & (upper > SLOPE)),
        np.mean(np.less(p_values, 0.05)),
    )
    print("three-step slope, its coverage, true nulls rejected", value.mean(), coverage, rejected)
    margin = 3 * np.sqrt(0.95 * 0.05 / n_samples)
    assert abs(coverage - 0.95) < margin
    assert abs(rejected - 0.05) < margin

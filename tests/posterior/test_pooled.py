import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import pymc_lca as lca
from pymc_lca.posterior.fits.pooled import _pooled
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
    pooled = _pooled(parts, 0.9)
    between = (1 + 1 / 3) * 7
    law = stats.t(2 * (1 + 4 / between) ** 2, 3, np.sqrt(4 + between))
    assert [*pooled.lower, *pooled.upper] == pytest.approx(law.interval(0.9))
    assert pooled.prob_positive == pytest.approx(law.sf(0))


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


def test_names_come_from_the_first_fit_and_other_uses_are_refused(fits, tables):
    pooled = lca.pool([lca.name_classes(fits[0], ["One", "Two"]), *fits[1:]])
    assert list(lca.class_shares(pooled).index) == ["One", "Two"]
    for use in (
        lca.local_dependence,
        lca.plot_relabelling,
        lambda fit: lca.distal_means(fit, tables[0].x),
        lambda fit: lca.name_classes(fit, ["a", "b"]),
    ):
        with pytest.raises(ValueError, match="`pool`"):
            use(pooled)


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

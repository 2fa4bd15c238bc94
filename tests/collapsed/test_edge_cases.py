import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_lca as lca
from pymc_lca.results.trees import build_result, groups_of
from tests.collapsed.fitting import QUIET, relabel_quietly, sample_lca
from tests.exactness.harness import assert_exact

DATA = pd.DataFrame({f"q{item}": [0] * 6 + [1] * 3 for item in range(3)})


def assert_usable(fit, n_classes):
    shares = fit.posterior["class_share"].values
    assert shares.shape[-1] == n_classes
    np.testing.assert_allclose(shares.sum(axis=-1), 1)
    assert np.isfinite(fit.posterior["item_prob"].values).all()
    assert np.isfinite(lca.parameter_moments(fit).to_numpy()).all()


def test_a_count_visited_once():
    idata = sample_lca(DATA, chains=1)
    counts = idata.posterior["n_classes"].values[0]
    kept = [*np.flatnonzero(counts == 2), np.flatnonzero(counts == 3)[0]]
    groups = {
        name: group.isel(draw=kept, missing_dims="ignore")
        for name, group in groups_of(idata).items()
    }
    once = build_result(groups, like=idata)
    assert lca.class_count(once).loc[3, "probability"] == pytest.approx(1 / len(kept))
    assert_usable(relabel_quietly(once, 3), 3)


@pytest.mark.parametrize("arguments", [{"n_classes": 1}, {"max_classes": 1}])
def test_a_single_class(arguments):
    idata = sample_lca(DATA, draws=20, select_items=True, **arguments)
    assert lca.class_count(idata)["probability"].to_dict() == {1: 1.0}
    fit = lca.relabel(idata)
    assert_usable(fit, 1)
    assert lca.parameter_moments(fit).loc[("item_prob", 0, "q0=1"), "mean"] == pytest.approx(4 / 11)


def test_every_item_excluded():
    idata = sample_lca(DATA, draws=1000, chains=1, select_items=True, inclusion_prob=1e-12)
    assert not lca.inclusion_probabilities(idata)["probability"].any()
    counts = idata.posterior["n_classes"].values[0]
    assert_exact(counts[:, None] == [1, 2], np.array([1, 1 / 2]) / (np.e - 1))
    fit = relabel_quietly(idata, 2)
    assert_usable(fit, 2)
    profiles = fit.posterior["item_prob"].values
    np.testing.assert_allclose(profiles[:, :, 0], profiles[:, :, 1])


@pytest.mark.filterwarnings("ignore::UserWarning")  # each item shows a single level
def test_one_person():
    idata = sample_lca(DATA.iloc[:1], draws=1000, chains=1, select_items=True)
    counts = idata.posterior["n_classes"].values[0]
    assert_exact(counts[:, None] == [1, 2], np.array([1, 1 / 2]) / (np.e - 1))
    assert_usable(lca.relabel(idata, 2), 2)


@pytest.mark.parametrize("n_items", [1000, pytest.param(5000, marks=pytest.mark.slow)])
def test_a_thousand_items_do_not_underflow(n_items):
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], 12)
    typical = rng.integers(5, size=(3, n_items))[truth]
    answers = np.where(
        rng.random(typical.shape) < 0.7, typical, rng.integers(5, size=typical.shape)
    )
    idata = sample_lca(answers, draws=10, tune=20, sweeps=1, select_items=True)
    assert np.isfinite(idata.sample_stats["score"].values).all()
    fit = relabel_quietly(idata)
    assert_usable(fit, 3)
    labels = fit.posterior["allocation"].values[0, 0]
    np.testing.assert_array_equal(labels[:, None] == labels, truth[:, None] == truth)


def test_more_classes_than_people():
    idata = sample_lca(DATA.iloc[4:8], max_classes=127, count_prior="uniform", chains=1)
    counts, occupied = idata.posterior["n_classes"].values, idata.sample_stats["n_occupied"].values
    assert occupied.max() == 4
    assert counts.max() > 100
    assert_usable(relabel_quietly(idata, int(counts.max())), counts.max())


@pytest.mark.parametrize(("count", "message"), [(2, "between 0 and 1"), (99, "prior rules out")])
def test_an_impossible_start_is_refused(count, message):
    start = {"n_classes": count, "allocation": np.full(len(DATA), 50, np.int8)}
    with pm.Model():
        lca.LCA(DATA)
        with pytest.raises((ValueError, pm.exceptions.SamplingError), match=f"{message}|starting"):
            lca.sample(5, 0, 1, initvals=start, **QUIET)


@pytest.mark.parametrize("n_items", [6, 20], ids=["few patterns", "many patterns"])
def test_a_large_sample_sheds_the_surplus_classes_of_its_start(n_items):
    rng = np.random.default_rng(0)
    profiles = np.where(np.arange(n_items) % 3 == np.arange(3)[:, None], 0.85, 0.2)
    answers = rng.random((20_000, n_items)) < profiles[rng.integers(3, size=20_000)]
    with pm.Model():
        lca.LCA(answers)
        idata = lca.sample(30, 10, 1, random_seed=0, initvals={"n_classes": 10}, **QUIET)
    sizes = np.array([np.bincount(row, minlength=30) for row in idata.posterior["allocation"][0]])
    assert np.median((sizes > 500).sum(axis=1)) == 3

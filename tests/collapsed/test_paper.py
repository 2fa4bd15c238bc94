"""The results of White, Wyse & Murphy (2016), through the public functions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_lca as lca
from tests.collapsed.fitting import QUIET, relabel_quietly, sample_lca

TABLE_7 = {
    "fixed": [0.6284, 0.2996, 0.0622, 0.0096, 0.0002],
    "hyperprior": [0.6600, 0.2724, 0.0584, 0.0092, 0.0],
}
TABLE_8 = {
    "mean": [[0.08, 0.54, 0.10, 0.14, 0.13, 0.59], [0.10, 0.80, 0.40, 0.64, 0.39, 0.94]],
    "sd": [[0.03, 0.06, 0.04, 0.06, 0.05, 0.08], [0.04, 0.06, 0.08, 0.12, 0.07, 0.04]],
}


@pytest.mark.parametrize("row", TABLE_7)
def test_alzheimer_gives_table_7_and_leaves_out_hallucination(reference_data, row):
    with pm.Model():
        probability = pm.Beta("pi", 1, 1.5) if row == "hyperprior" else 0.5
        lca.LCA(reference_data("alzheimer"), select_items=True, inclusion_prob=probability)
        idata = lca.sample(2000, 100, 2, random_seed=0, **QUIET)
    counts = lca.class_count(idata)["probability"].reindex(range(2, 7), fill_value=0.0)
    np.testing.assert_allclose(counts, TABLE_7[row], atol=0.04)
    inclusion = lca.inclusion_probabilities(idata)["probability"]
    assert inclusion["Hallucination"] < 0.5 < inclusion.drop("Hallucination").min()
    assert lca.inclusion_probabilities(idata, by_count=True).loc[2, "Hallucination"] < 0.5


def test_alzheimer_gives_table_8(reference_data):
    data = reference_data("alzheimer")
    fit = relabel_quietly(sample_lca(data, draws=1000, sweeps=10, n_classes=2), method="allocation")
    responses = [f"{item}=1" for item in data]
    moments = lca.parameter_moments(fit).loc["item_prob"]
    order = np.argsort(moments["mean"].unstack()["Agitation=1"].to_numpy())
    for column, expected in TABLE_8.items():
        table = moments[column].unstack()[responses].to_numpy()
        np.testing.assert_allclose(table[order], expected, atol=0.02)
    means = fit.posterior["item_prob"].sel(response=responses).mean(["chain", "draw"]).values
    np.testing.assert_allclose(means[order], TABLE_8["mean"], atol=0.02)


def test_back_pain_classes_agree_with_the_diagnosis(reference_data):
    data = reference_data("back_pain").dropna()
    idata = sample_lca(data.drop(columns="group"), draws=200, sweeps=10, select_items=True)
    assert lca.class_count(idata)["probability"].idxmax() in (7, 8)
    assert (lca.inclusion_probabilities(idata)["probability"] < 0.5).sum() == 1
    labels = relabel_quietly(idata).posterior["allocation"].values.reshape(-1, len(data))
    likeliest = [np.bincount(column).argmax() for column in labels.T]
    table = pd.crosstab(np.array(likeliest), data["group"].to_numpy()).to_numpy()
    # Table 12 has five large classes: four of mostly one diagnosis, and one that joins
    # peripheral neuropathic and nociceptive pain. The posterior divides that one further.
    large = table[table.sum(axis=1) > 20]
    single = large.max(axis=1) > 0.85 * large.sum(axis=1)
    assert single.sum() >= 4
    assert set(large.argmax(axis=1)) == {0, 1, 2}
    assert (~single).sum() <= 1
    assert (large[~single, 0] <= 2).all()


@pytest.mark.parametrize("design", ["dean_raftery_binary", "dean_raftery_polytomous"])
def test_dean_and_raftery_designs_select_the_first_four_items(design):
    inclusion = []
    for seed in range(5):
        data = lca.simulate(design, random_seed=seed).drop(columns="true_class")
        idata = sample_lca(data, draws=150, chains=1, sweeps=5, seed=seed, select_items=True)
        inclusion.append(lca.inclusion_probabilities(idata)["probability"].to_numpy())
    mean = np.mean(inclusion, axis=0)
    assert mean[4:].max() < 0.5 < mean[:4].min()


@pytest.mark.slow
@pytest.mark.parametrize("select_items", [False, True])
@pytest.mark.parametrize("name", ["alzheimer", "carcinoma", "cheating", "votes", "back_pain"])
def test_defaults_converge(reference_data, name, select_items):
    data = reference_data(name).drop(columns=["GPA", "Class", "group"], errors="ignore")
    with pm.Model():
        lca.LCA(data, select_items=select_items)
        idata = lca.sample(random_seed=0, **QUIET)
    assert lca.check_convergence(idata)["converged"].all()

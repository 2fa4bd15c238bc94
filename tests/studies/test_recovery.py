"""Studies of designs with other families and structures."""

import dataclasses

import pytest
from scipy.special import expit

import pymc_lca as lca
from pymc_lca.studies import recovery
from pymc_lca.studies.truth import population_values

SHORT = {"draws": 60, "tune": 60, "chains": 1, "progressbar": False, "random_seed": 1}


def test_classes_are_matched_to_the_truth_on_their_means():
    design = lca.SimulationDesign(
        n=200,
        item_mean={"tiny": [0.001, 0.005], "same": 1e4, "visits": [9, 2]},
        item_sd={"tiny": 0.001, "same": 3e3},
        family={"visits": "poisson"},
    )
    study = lca.run_study(design, replicates=2, n_classes=[1, 2], n_starts=3, **SHORT)
    assert study.failures.empty
    assert (study.counts[["posterior", "bic"]] == 2).all(axis=None)
    rows = study.estimates
    assert set(rows["estimator"][rows["parameter"] == "item_mean"]) == {"posterior", "ml"}
    assert ((rows["estimate"] - rows["truth"]).abs() < 4.5 * rows["se"]).all()
    with pytest.raises(ValueError, match="'eigenvalue' needs items with levels"):
        lca.run_study(design, methods="eigenvalue")


def test_a_true_profile_is_averaged_over_the_groups():
    found = population_values(lca.get_design("groups"))["item_prob", "0, q1=1"]
    assert abs(found - expit([1.3, 0.3]).mean()) < 4.5 * 0.5 / 200_000**0.5


def test_loadings_are_turned_to_the_truth():
    design = lca.SimulationDesign(
        n=500,
        item_logit={"a": [0], "b": [[0, 0]], "c": [[0, 0, 0]]},
        item_mean={"h": 5},
        item_sd={"h": 3},
        family={"c": "ordinal"},
        loadings={"a": [-1.5], "b": [-1], "c": [-0.7], "h": [4]},
    )
    options = {"methods": "posterior", "model_kwargs": {"n_classes": 1}, "sweeps": 1}
    study = lca.run_study(design, replicates=1, **options, **SHORT)
    rows = study.estimates.query("parameter == 'trait_loading'")
    assert list(rows["truth"].round(9)) == [-1.5, -1, -2, -0.7, 4]
    assert ((rows["estimate"] - rows["truth"]).abs() < 4.5 * rows["se"]).all()


def test_the_report_counts_the_choices_that_were_found():
    design = dataclasses.replace(lca.get_design("direct"), direct_coef={"q1": {"z": [3.0]}})
    options = {"methods": "posterior", "model_kwargs": recovery.CASES["direct"].model_kwargs}
    study = lca.run_study(design, n=400, replicates=1, **options, **SHORT)
    assert study.choices.loc[0, "q1|z"] > 0.9
    assert "| 1 of 1 |" in recovery.report({"direct": study})
    nothing_true = dataclasses.replace(study, choices=study.choices[["q2|z"]] * 0)
    assert "| 0 of 0 | 0 of 1 |" in recovery.report({"direct": nothing_true})

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_lca as lca

PAN_HUANG = [
    "three_class",
    "six_class",
    "three_class_small",
    "three_class_binary",
    "six_class_binary",
]


def assert_follows(categories, logits, weights):
    """Score tests: the residuals are uncorrelated with each column of ``weights``."""
    probability = softmax(np.column_stack([logits, np.zeros(len(logits))]), axis=1)
    residual = np.eye(probability.shape[1])[categories] - probability
    variance = (probability * (1 - probability)).T @ weights**2
    assert (np.abs(residual.T @ weights) < 4.5 * np.sqrt(variance + 1)).all()


@pytest.mark.parametrize("name", PAN_HUANG)
def test_data_follow_the_published_parameters(data_folder, name):
    published = json.loads((data_folder / "paper_designs.json").read_text())[name]
    design = lca.get_design(name)
    assert (design.n, design.n_classes) == (published["n"], len(published["gamma"]))
    data = lca.simulate(name, 30_000, random_seed=1)
    x = np.column_stack([np.ones(len(data)), data[design.membership]])
    z, classes = data[design.direct].to_numpy(), data["true_class"].to_numpy()
    assert_follows(classes, x @ np.transpose(published["beta"]), x)
    gamma, alpha = np.array(published["gamma"]), np.array(published["alpha"])
    for m, item in enumerate(design.items):
        weights = np.column_stack([np.eye(design.n_classes)[classes], z])
        assert_follows(data[item] - 1, gamma[classes, m] + z @ alpha[:, m], weights)
    correlation = data["x1"].corr(data["z1"])
    assert abs(correlation - published.get("z_copies_x_share", 0)) < 4 / np.sqrt(len(data))


def test_probabilities_come_back():
    data = lca.simulate("dean_raftery_polytomous", 30_000, random_seed=1)
    joint = np.array([[0.2, 0.2, 0.3, 0.3], [0.7, 0.1, 0.1, 0.1], [0.2, 0.6, 0.1, 0.1]])
    expected = len(data) * joint * [[0.3], [0.4], [0.3]]
    observed = pd.crosstab(data["true_class"], data["y3"]).to_numpy()
    assert stats.chisquare(observed.ravel(), expected.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("name", ["dean_raftery_binary", "dean_raftery_polytomous"])
def test_only_four_items_of_dean_and_raftery_differ_by_class(name):
    design = lca.get_design(name)
    informative = [item for item, table in design.item_logit.items() if np.ptp(table, 0).any()]
    assert informative == ["y1", "y2", "y3", "y4"]
    assert design.model_kwargs == {"items": design.items}


def test_a_users_design_pickles_and_repeats():
    design = lca.SimulationDesign(
        n=4000,
        item_logit={"a": [800, -800], "b": [[1, 0], [0, 1]]},
        membership_coef={"income": [0.1]},
        direct_coef={"b": {"u": [1, 2]}},
        covariates={"income": stats.gamma(2), "u": "uniform(2, 3)"},
        missing_share=0.2,
    )
    data = lca.simulate(design, random_seed=1)
    copy = pickle.loads(pickle.dumps(design))
    pd.testing.assert_frame_equal(lca.simulate(copy, random_seed=1), data)
    assert list(data) == ["a", "b", "income", "u", "true_class"]
    assert (data["a"] - 1 == data["true_class"]).all()
    assert data["u"].between(2, 3).all()
    assert abs(data["b"].isna().mean() - 0.2) < 4 * np.sqrt(0.16 / 4000)
    assert design.model_kwargs["direct"] == {"b": ["u"]}
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.n = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "n must"),
        ({"missing_share": 1}, "missing_share"),
        ({"item_logit": {}}, "at least one item"),
        ({"item_logit": {"a": [1, 2], "b": [1]}}, "'b' has 1 classes"),
        ({"item_logit": {"a": [1, np.inf]}}, "'a' must be finite"),
        ({"item_logit": {"a": [[1], [1, 2]]}}, "equal length"),
        ({"membership_coef": {"x": [1, 2]}}, "'x' needs 1 numbers"),
        ({"membership_coef": {"w": [1]}}, "'w': give its distribution"),
        ({"direct_coef": {"q": {"x": [1]}}}, "'q', which is not an item"),
        ({"covariates": {"x": "poisson(2)"}}, "'x' cannot be drawn"),
        ({"covariates": {"x": "bernoulli(2)"}}, "'x' cannot be drawn"),
        ({"covariates": {"a": "normal(0, 1)"}}, "'a' is already in use"),
        ({"copies": {"x": ("w", 0.5)}}, "copies needs"),
    ],
)
def test_a_bad_design_is_explained(change, message):
    good = {"n": 5, "item_logit": {"a": [1, -1]}, "covariates": {"x": "normal(0, 1)"}}
    with pytest.raises(ValueError, match=message):
        lca.SimulationDesign(**good | change)


def test_bad_probabilities_and_names_are_explained():
    with pytest.raises(ValueError, match="class_share must be probabilities"):
        lca.SimulationDesign.from_probabilities([0.5, 0.6], {"a": [0.1, 0.9]}, n=5)
    with pytest.raises(ValueError, match="'a' needs one row for each"):
        lca.SimulationDesign.from_probabilities([0.5, 0.5], {"a": [0.1]}, n=5)
    with pytest.raises(ValueError, match="Choose from three_class"):
        lca.simulate("three")

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import pymc_lca as lca
from pymc_lca.posterior import streaming
from pymc_lca.results.trees import build_result, groups_of
from tests.posterior.known import fit_near
from tests.posterior.scrambled import ITEMS, item_probabilities


@pytest.fixture(scope="module")
def joint_by_hand(truth):
    """(draw, class, person) P(class, answers | age), without the package's likelihood."""
    z, joints = truth.survey.membership.standardized[:, 0], []
    for beta, gamma, alpha in zip(
        *map(np.concatenate, (truth.beta, truth.gamma, truth.alpha)), strict=True
    ):
        joint = softmax(beta[:, :1] + np.outer(beta[:, 1], z), axis=0)
        for p, y in zip(item_probabilities(gamma, alpha, z), truth.survey.answers.T, strict=True):
            joint = joint * np.where(y >= 0, p[:, np.arange(len(y)), y], 1)
        joints.append(joint)
    return np.array(joints)


def test_probabilities_average_bayes_rule_over_the_draws(fit, joint_by_hand):
    by_draw = joint_by_hand / joint_by_hand.sum(axis=1, keepdims=True)
    table = lca.class_probabilities(lca.deoutlier(fit, k=0.3))
    np.testing.assert_allclose(table[[0, 1, 2]], by_draw.mean(axis=0).T)
    assert list(table["likeliest_class"]) == list(by_draw.mean(axis=0).argmax(axis=0))
    thinned = lca.class_probabilities(fit, max_draws=12)
    np.testing.assert_allclose(thinned[[0, 1, 2]], by_draw[::10].mean(axis=0).T)


def test_predict_agrees_on_the_people_in_the_data(truth, fit):
    new = truth.table.iloc[[7, 3, 3]].set_axis(["x", "y", "y"])
    predicted = lca.predict(fit, new)
    assert list(predicted.columns) == [0, 1, 2]
    assert predicted.index.equals(new.index)
    np.testing.assert_allclose(predicted, lca.class_probabilities(fit).iloc[[7, 3, 3], :3])


def test_predict_without_answers_gives_the_membership_model(truth, fit):
    new = pd.DataFrame({"age": [60.0, np.nan], **dict.fromkeys(ITEMS, np.nan)})
    with pytest.warns(UserWarning, match="1 of 2 rows"):
        predicted = lca.predict(fit, new)
    z = (60 - truth.survey.membership.center[0]) / truth.survey.membership.scale[0]
    expected = softmax(truth.beta @ [1, z], axis=2).mean(axis=(0, 1))
    np.testing.assert_allclose(predicted, [expected, [np.nan] * 3])
    with pytest.warns(UserWarning, match="1 of 1 rows"):
        assert lca.predict(fit, new.iloc[1:]).isna().all(axis=None)


def test_predict_refuses_a_level_never_seen(truth, fit):
    with pytest.raises(ValueError, match=r"'q1' holds '7'"):
        lca.predict(fit, truth.table.assign(q1=7))


def test_a_joint_model_is_classified_by_its_allocations(truth, fit):
    groups = groups_of(fit) | {"observed_data": xr.Dataset({"outcome": ("row", np.zeros(200))})}
    table = lca.class_probabilities(build_result(groups))
    assert table.attrs["source"] == "allocation"
    np.testing.assert_allclose(table[1], (truth.allocation == 1).mean(axis=(0, 1)))
    groups["posterior"] = groups["posterior"].drop_vars("allocation")
    with pytest.warns(UserWarning, match="answers and covariates only"):
        assert lca.class_probabilities(build_result(groups)).attrs["source"] == "answers"
    with pytest.raises(ValueError, match="store_allocation=True"):
        lca.class_probabilities(build_result(groups), source="allocation")


def test_quality_predicts_the_real_misclassification():
    design = lca.SimulationDesign.from_probabilities(
        [0.7, 0.3], {f"y{m}": [0.75, 0.3] for m in range(4)}, n=20_000
    )
    table = lca.simulate(design, random_seed=0)
    fit = fit_near(design, table)
    quality, people = lca.classification_quality(fit), lca.class_probabilities(fit)
    real = pd.crosstab(table["true_class"], people["likeliest_class"]).to_numpy()
    for expected, counts in (quality.error_matrix, real), (quality.average_probabilities, real.T):
        n = counts.sum(axis=1, keepdims=True)
        error = np.sqrt(expected * (1 - expected) / n)
        assert (abs(counts / n - expected) < 4 * error).all(axis=None)
    assert list(quality.n_assigned) == list(real.sum(axis=0))
    p = people[[0, 1]].to_numpy()
    assert quality.entropy == pytest.approx(1 + (p * np.log2(p)).sum(axis=1).mean())
    assert quality.error_rate == pytest.approx(p.min(axis=1).mean())


def test_entropy_is_relative_to_the_count_and_to_the_people_who_answered():
    design = lca.get_design("three_class_binary")
    design = lca.SimulationDesign(n=300, item_logit=design.item_logit)
    table = lca.simulate(design, random_seed=0).astype(float)
    table.loc[200:, design.items] = np.nan
    with warnings.catch_warnings(action="ignore"):
        fit = fit_near(design, table, draws=5)
    quality, p = lca.classification_quality(fit), lca.class_probabilities(fit).iloc[:200, :3]
    assert quality.entropy == pytest.approx(1 - stats.entropy(p, base=3, axis=1).mean())
    assert quality.error_rate == pytest.approx(1 - p.max(axis=1).mean())
    assert quality.n_assigned.sum() == 200


@pytest.mark.parametrize("relabelled", [True, False])
def test_log_likelihood_sums_the_class_out(truth, fit, joint_by_hand, relabelled):
    given = fit if relabelled else build_result(truth.groups)
    result = lca.add_log_likelihood(given)
    values = result["log_likelihood"]["answers"].values.reshape(120, -1)
    np.testing.assert_allclose(values, np.log(joint_by_hand.sum(axis=1)))
    assert "log_likelihood" not in groups_of(given)
    assert type(result) is type(given)


def test_a_large_log_likelihood_thins_the_whole_result_and_says_so(fit, monkeypatch):
    whole = lca.add_log_likelihood(fit)
    monkeypatch.setattr(streaming, "MAX_DRAWS_TIMES_ROWS", 200 * 60)
    monkeypatch.setattr(streaming, "FEWEST_DRAWS", 10)
    with pytest.warns(UserWarning, match="keeps 30 of each chain's 60"):
        thinned = lca.add_log_likelihood(lca.deoutlier(fit))
    np.testing.assert_allclose(
        thinned["log_likelihood"]["answers"], whole["log_likelihood"]["answers"][:, ::2]
    )
    assert thinned["posterior"].sizes["draw"] == 30

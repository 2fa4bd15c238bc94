import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import pymc_lca as lca
from tests.exactness.harness import assert_exact
from tests.exactness.rlca_reference import TinyModel

# Python graphs: these tests are about values, and compiling would take most of their time.
pytestmark = pytest.mark.usefixtures("uncompiled_graphs")

TABLE = pd.DataFrame(
    {
        "a": [0, 1, 1, 0, 1, 0],
        "b": ["hi", "mid", None, "lo", "mid", "hi"],
        "c": [0, 1, 1, np.nan, 1, 0],
        "x": [0, 1, 0, 0, 1, 1],
        "z": [0.0, 1, 0, 1, 0, 0],
    }
)
ITEMS = ["a", "b", "c"]
REFERENCE = TinyModel(
    answers=np.array([[0, 0, 0], [1, 2, 1], [1, -1, 1], [0, 1, -1], [1, 2, 1], [0, 0, 0]]),
    n_levels=np.array([2, 3, 2]),
    membership=np.column_stack([np.ones(6), TABLE["x"]]),
    direct=TABLE[["z"]].to_numpy(),
    direct_mask=np.array([[False], [True], [True]]),
    count_prior=np.array([0.1, 0.2, 0.3, 0.4]),
    inclusion_prob=0.7,
)
CONTRASTS = [0, 2, 3, 5]


def build():
    with pm.Model() as model:
        lca.RLCA(
            TABLE,
            ITEMS,
            membership="x",
            direct={"b": "z", "c": "z"},
            max_classes=4,
            count_prior=[1, 2, 3, 4],
            prior_sd=1.5,
            select_items=True,
            inclusion_prob=0.7,
        )
    return model


def as_reference_state(point):
    count, included = int(point["n_classes"]), point["included"].astype(bool)
    beta, gamma, alpha = np.zeros((4, 2)), np.zeros((4, 7)), np.zeros((7, 1))
    beta[: count - 1] = point["raw_membership_coef"][: count - 1]
    raw = point["raw_item_logit"]
    gamma[:, CONTRASTS] = np.where(included[[0, 1, 1, 2]], raw, raw[0])
    alpha[CONTRASTS[1:], 0] = point["raw_direct_coef"]
    state = {"count": count, "included": included, "beta": beta, "gamma": gamma, "alpha": alpha}
    return {name: np.array([value]) for name, value in state.items()}


def test_logp_is_the_joint_density_and_score_its_likelihood():
    with build() as model:
        step, logp = lca.RLCAStep(rng=1), model.compile_logp()
    point = model.initial_point(random_seed=1)
    for _ in range(25):
        point, (statistics,) = step.step(point)
        count, included = point["n_classes"], point["included"].astype(bool)
        joint = REFERENCE.joint_logp(as_reference_state(point))[0]
        slot = np.arange(4)[:, None]
        live_gamma = (slot < count) & (included[[0, 1, 1, 2]] | (slot == 0))
        expected = (
            np.log(REFERENCE.count_prior[count - 1])
            + np.log(np.where(included, 0.7, 0.3)).sum()
            + norm.logpdf(
                point["raw_membership_coef"], 0, np.where(slot[:3] < count - 1, 1.5, 1)
            ).sum()
            + norm.logpdf(point["raw_item_logit"], 0, np.where(live_gamma, 1.5, 1)).sum()
            + norm.logpdf(point["raw_direct_coef"], 0, 1.5).sum()
            + joint[np.arange(6), point["allocation"]].sum()
        )
        assert logp(point) == pytest.approx(expected, abs=1e-6)
        assert statistics["score"] == pytest.approx(logsumexp(joint, axis=1).sum(), abs=1e-9)
    impossible = {**point, "n_classes": np.array(1), "allocation": np.ones(6, "int8")}
    assert logp(impossible) == -np.inf


def test_prior_and_posterior_predictive_sampling():
    with build():
        prior = pm.sample_prior_predictive(1000, random_seed=1)
        idata = lca.sample(50, 20, 1, random_seed=1, compute_convergence_checks=False)
        replicated = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    counts = prior.prior["n_classes"].values[0]
    assert_exact(counts[:, None] == [1, 2, 3, 4], REFERENCE.count_prior)
    assert (prior.prior["allocation"].values[0].max(axis=1) < counts).all()
    for answers in prior.prior_predictive["answers"], replicated.posterior_predictive["answers"]:
        assert answers.dims == ("chain", "draw", "person", "item")
        assert answers.min() == 0
        assert list(answers.max(["chain", "draw", "person"])) == [1, 2, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_classes": 0}, "n_classes must be at least 1"),
        ({"n_classes": 2.5}, "n_classes must be a whole number"),
        ({"n_classes": 5, "max_classes": 4}, "above max_classes"),
        ({"max_classes": 500}, "the limit is 127"),
        ({"prior_sd": 0}, "prior_sd must be positive"),
        ({"prior_sd": np.nan}, "prior_sd must be positive"),
        ({"inclusion_prob": 1.5}, "inclusion_prob must be positive and below 1"),
        ({"count_prior": "flat"}, "count_prior must be"),
        ({"count_prior": [1, 2]}, "max_classes=30"),
        ({"count_prior": [1, 0, 1], "max_classes": 3}, "zero between"),
        ({"membership": "age"}, "age"),
    ],
)
def test_bad_arguments_are_named_and_leave_the_model_empty(arguments, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        lca.RLCA(TABLE, ITEMS, **arguments)
    assert not model.named_vars


def test_a_model_context_is_needed_and_holds_one_unnamed_block():
    with pytest.raises(TypeError, match=r"with pm\.Model"):
        lca.RLCA(TABLE, ITEMS)
    with pm.Model():
        lca.RLCA(TABLE, ITEMS)
        with pytest.raises(ValueError, match="named submodel"):
            lca.RLCA(TABLE, ITEMS)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("table", "arguments"),
    [
        (TABLE, {"n_classes": 1}),
        (TABLE, {"max_classes": 1, "direct": "z"}),
        (TABLE[:1], {}),
        (TABLE.assign(a=1), {"direct": "z", "select_items": True}),
        (TABLE.assign(x=TABLE["a"] * 3e6 + TABLE["z"]), {"membership": "x", "direct": "x"}),
        (
            TABLE.assign(x=np.arange(6) * 3e6),
            {"membership": "x", "direct": "x", "standardize": False},
        ),
    ],
    ids=["one class", "one at most", "one person", "one level", "separating", "millions"],
)
def test_edge_cases_sample_and_relabel(table, arguments):
    with pm.Model():
        lca.RLCA(table, ITEMS, **arguments)
        idata = lca.sample(30, 30, 1, 1, random_seed=1, progressbar=False)
    assert np.isfinite(idata.sample_stats["score"]).all()
    fit = lca.relabel(idata).posterior
    np.testing.assert_allclose(fit["class_share"].sum("latent_class"), 1)
    np.testing.assert_allclose(fit["item_prob"].sum("response"), 3)

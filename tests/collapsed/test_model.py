import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import pymc_lca as lca
from tests.collapsed.fitting import QUIET
from tests.exactness.collapsed_reference import TINY
from tests.exactness.harness import assert_exact


@pytest.fixture(autouse=True)
def python_graphs():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def add_tiny(**changes):
    problem = dataclasses.replace(TINY, n_levels=(2, 3, 3), answers=ANSWERS)
    arguments = {
        "max_classes": 4,
        "count_prior": problem.count_prior,
        "select_items": True,
        "inclusion_prob": problem.inclusion_prob,
        "weight_concentration": problem.weight_concentration,
        "item_concentration": problem.item_concentration,
    }
    lca.LCA(pd.DataFrame(ANSWERS, columns=list("abc")), missing=-1, **{**arguments, **changes})
    return problem


ANSWERS = ((0, 0, 2), (0, 0, -1), (1, 2, 0), (1, -1, 0), (0, 1, 1))


def points_of(idata):
    draws = idata.posterior
    for draw in range(draws.sizes["draw"]):
        yield {name: draws[name].values[0, draw] for name in draws.data_vars}


def test_logp_and_score_are_equation_one():
    with pm.Model() as model:
        problem = add_tiny()
        idata = lca.sample(40, 0, 1, random_seed=0, **QUIET)
    logp = model.compile_logp()
    for point, score in zip(points_of(idata), idata.sample_stats["score"].values[0], strict=True):
        expected = problem.log_joint(
            int(point["n_classes"]), point["included"], point["allocation"]
        )
        assert logp(point) == pytest.approx(expected, rel=1e-10)
        assert score == pytest.approx(expected, rel=1e-10)
    occupied = [len(set(point["allocation"])) for point in points_of(idata)]
    assert idata.sample_stats["n_occupied"].values[0].tolist() == occupied
    for label in (-1, 2, 100):
        outside = {**point, "n_classes": 2, "allocation": np.int8([0, 0, 0, 1, label])}
        assert logp(outside) == -np.inf


def test_score_under_the_hyperprior_is_equation_one_at_the_drawn_probability():
    with pm.Model():
        problem = add_tiny(inclusion_prob=pm.Beta("pi", 1, 1.5))
        idata = lca.sample(20, 0, 1, random_seed=0, **QUIET)
    for point, score in zip(points_of(idata), idata.sample_stats["score"].values[0], strict=True):
        given = dataclasses.replace(problem, inclusion_prob=float(point["pi"]))
        expected = given.log_joint(int(point["n_classes"]), point["included"], point["allocation"])
        assert score == pytest.approx(expected)


def test_prior_predictive_draws_follow_the_prior():
    with pm.Model():
        problem = add_tiny()
        prior = pm.sample_prior_predictive(1000, random_seed=0)
    count, labels = prior.prior["n_classes"].values[0], prior.prior["allocation"].values[0]
    answers = prior.prior_predictive["answers"].values[0]
    assert (labels < count[:, None]).all()
    assert answers.max(axis=(0, 1)).tolist() == [1, 2, 2]
    alpha, beta = problem.weight_concentration, problem.item_concentration
    together = np.dot(problem.count_prior, (alpha + 1) / (alpha * np.arange(1, 5) + 1))
    shared = 1 - problem.inclusion_prob * (1 - together)
    alike = shared * (beta + 1) / (3 * beta + 1) + (1 - shared) / 3
    trace = [
        labels[:, 0] == labels[:, 1],
        answers[:, 0, 1] == answers[:, 1, 1],
        answers[:, 0, 1] == 0,
    ]
    assert_exact(np.column_stack(trace), [together, alike, 1 / 3])


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param(None, marks=pytest.mark.slow)])
def test_posterior_predictive_draws_know_the_observed_answers(mode):
    data = pd.DataFrame({f"q{item}": [0] * 20 + [1] * 10 for item in range(8)})
    with pm.Model(), pytensor.config.change_flags(mode=mode or "FAST_RUN"):
        lca.LCA(data, n_classes=2)
        idata = lca.sample(200, 50, 1, random_seed=0, **QUIET)
        drawn = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    ones = drawn.posterior_predictive["answers"].values[0].mean(axis=-1)
    trace = np.column_stack([ones[:, :20].mean(axis=1), ones[:, 20:].mean(axis=1)])
    assert_exact(trace, [1 / 22, 11 / 12], max_error=0.01)


@pytest.mark.parametrize("name", ["weight_concentration", "item_concentration"])
@pytest.mark.parametrize("value", [0, -1.0, np.nan, np.inf, 1e-30, "1"])
def test_bad_concentrations_are_named(name, value):
    with pm.Model(), pytest.raises(ValueError, match=name):
        add_tiny(**{name: value})


def test_a_concentration_cannot_be_a_variable():
    with pm.Model(), pytest.raises(ValueError, match="item_concentration must be a number"):
        add_tiny(item_concentration=pm.HalfNormal("beta"))

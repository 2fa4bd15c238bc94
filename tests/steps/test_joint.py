"""Latent classes inside a larger model."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import pymc_lca as lca
from tests.exactness.harness import assert_exact
from tests.exactness.rlca_reference import TinyModel

pytestmark = pytest.mark.usefixtures("uncompiled_graphs")
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
TABLE = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 0, 1, 0]})
REFERENCE = TinyModel(
    answers=TABLE.to_numpy(),
    n_levels=np.array([2, 2]),
    membership=np.ones((4, 1)),
    direct=np.zeros((4, 0)),
    direct_mask=np.zeros((2, 0), bool),
    count_prior=np.array([0, 0, 1.0]),
)
# Person 1 has no outcome and person 3 has two.
MEASURED, OUTCOME = np.array([3, 0, 2, 3]), np.array([1.2, -1.0, 0.3, 2.0])


@pytest.mark.parametrize(
    "prior_mean",
    [pytest.param([0, 0, 0], marks=pytest.mark.slow), [-1, 0, 1.5]],
    ids=["symmetric", "asymmetric"],
)
def test_joint_posterior_equals_enumeration(prior_mean):
    prior_mean, rng = np.array(prior_mean, float), np.random.default_rng(1)
    allocations = np.array(list(itertools.product(range(3), repeat=4)))
    state = REFERENCE.draw_prior(rng, 100_000)
    joint = REFERENCE.joint_logp(state)
    weights, values = [], []
    for allocation in allocations:
        ours = np.exp(joint[:, range(4), allocation].sum(axis=1))
        design = np.eye(3)[allocation[MEASURED]]
        covariance = design @ design.T + np.eye(4)
        residual = OUTCOME - design @ prior_mean
        mu = prior_mean + design.T @ np.linalg.solve(covariance, residual)
        weights.append(np.log(ours.mean()) + multivariate_normal.logpdf(residual, cov=covariance))
        beta_size = ours @ (state["beta"] ** 2).sum(axis=(1, 2)) / ours.sum()
        values.append([*mu, mu[allocation[3]], *(allocation == 2), beta_size])
    expected = np.exp(weights - logsumexp(weights)) @ np.array(values)

    with pm.Model():
        block = lca.RLCA(TABLE, n_classes=3, prior_sd=1.5)
        mu = pm.Normal("mu", prior_mean, 1, dims="latent_class")
        pm.Normal("outcome", mu[block.allocation[MEASURED]], 1.0, observed=OUTCOME)
        others = pm.Metropolis([mu], blocked=True, scaling=0.7)
        idata = lca.sample(3000, 100, 1, 1, step=others, **QUIET)
    draws = idata.posterior.isel(chain=0)
    mu, allocation = draws["mu"].values, draws["allocation"].values
    beta_size = (draws["raw_membership_coef"].values ** 2).sum(axis=(1, 2))
    trace = np.column_stack([mu, mu[range(3000), allocation[:, 3]], allocation == 2, beta_size])
    assert_exact(trace, expected)
    assert 0.2 < idata.sample_stats["accept_label_swap"].mean() < 1


def test_a_summed_potential_can_rule_classes_out():
    with pm.Model():
        block = lca.RLCA(TABLE, n_classes=3)
        known = pt.switch(pt.eq(block.allocation[:2], np.array([0, 2])), 0.0, -np.inf)
        pm.Potential("known", known.sum())
        start = {"allocation": np.array([0, 2, 0, 0], "int8")}
        idata = lca.sample(100, 10, 1, 1, initvals=start, **QUIET)
    allocation = idata.posterior["allocation"].values[0]
    assert (allocation[:, :2] == [0, 2]).all()
    assert set(allocation[:, 2]) == {0, 1, 2}


@pytest.mark.parametrize(
    ("term", "n_classes", "message"),
    [
        (lambda m: pt.eq(m.allocation[1:], m.allocation[:-1]) * 1.0, 3, "ties people together"),
        (lambda m: -((m.allocation.mean() - 1) ** 2), 3, "ties people together"),
        (lambda m: m.allocation * 0.5, None, "needs a fixed count"),
        (lambda m: -1.0 * m.n_classes, None, "depends on 'n_classes'"),
        (lambda m: -(m.raw_item_logit**2), 3, "depends on 'raw_item_logit'"),
    ],
)
def test_what_cannot_be_exact_is_refused_by_name(term, n_classes, message):
    with pm.Model():
        pm.Potential("awkward", term(lca.RLCA(TABLE, n_classes=n_classes)))
        with pytest.raises(ValueError, match=f"'awkward'.*{message}"):
            pm.sample(5, tune=0, chains=1, **QUIET)


def test_two_blocks_live_in_named_submodels():
    table, rng = lca.simulate("dean_raftery_binary", 60, random_seed=1), np.random.default_rng(1)
    with pm.Model():
        with pm.Model(name="first"):
            first = lca.RLCA(table, ["y1", "y2", "y3"], n_classes=2)
            mu = pm.Normal("mu", dims=first.class_dim)
            pm.Normal("outcome", mu[first.allocation], observed=rng.normal(size=60))
        with pm.Model(name="second"):
            lca.RLCA(table[:40], ["y4", "y5"], n_classes=3)
        idata = lca.sample(40, 20, 2, 1, cores=1, **QUIET)
    with pytest.raises(ValueError, match="block="):
        lca.relabel(idata)
    with pytest.warns(UserWarning):  # sixty people cannot tell these classes apart
        fit = lca.relabel(lca.relabel(idata, block="first"), block="second").posterior
    assert fit["first::mu"].sizes["first::latent_class"] == 2
    assert fit["second::item_prob"].shape == (2, 40, 3, 4)

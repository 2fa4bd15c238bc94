"""Our steps against NUTS on the model with the class summed out."""

import numpy as np
import pymc as pm
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

import pymc_lca as lca
from tests.exactness.harness import assert_exact, mean_and_error
from tests.marginalised import marginalised_rlca

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
N_PEOPLE, N_ITEMS, N_DRAWS = 150, 5, 1500
BETA = np.array([[0.4, 1.0]])
GAMMA = np.array([[1.5, 2, 1, 1.5, 2], [-1.5, -1, -2, -1.5, -1]])
OUTCOMES = {
    "normal": lambda mu: pm.Normal.dist(mu, 1.0),
    "bernoulli": lambda mu: pm.Bernoulli.dist(logit_p=mu),
}


@pytest.fixture(scope="module")
def table():
    """Two classes, so that the prior is the same whichever is the reference."""
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=N_PEOPLE), rng.integers(2, size=N_PEOPLE)
    klass = (rng.random(N_PEOPLE) > expit(BETA[0, 0] + BETA[0, 1] * x)).astype(int)
    answers = rng.random((N_PEOPLE, N_ITEMS)) > expit(GAMMA[klass] + 0.5 * z[:, None])
    mu = np.array([1.0, -0.5])[klass]
    outcomes = [rng.normal(mu), rng.random(N_PEOPLE) < expit(mu)]
    return np.column_stack([answers, x, z, *outcomes])


def summaries(beta, gamma, *others):
    """First and second moments, with the classes in the order of the truth."""
    rows = []
    for draw in range(len(gamma)):
        logits = gamma[draw].reshape(2, -1)
        order = linear_sum_assignment(((GAMMA[:, None] - logits) ** 2).sum(axis=2))[1]
        parts = [beta[draw] * (order[1] - order[0]), logits[order], others[0][draw]]
        rows.append(np.concatenate([*parts, *(mu[draw][order] for mu in others[1:])], axis=None))
    rows = np.array(rows)
    return np.hstack([rows, (rows - rows.mean(axis=0)) ** 2])


def by_nuts(table, outcome):
    answers, x, z = table[:, :N_ITEMS].astype(int), table[:, 5], table[:, 6:7]
    with pm.Model():
        logp = None
        if outcome:
            observed = table[:, 7 + list(OUTCOMES).index(outcome), None]
            logp = pm.logp(OUTCOMES[outcome](pm.Normal("mu", 0, 1, shape=2)), observed)
        marginalised_rlca(answers, np.column_stack([np.ones(N_PEOPLE), x]), z, 2, 3.0, logp)
        start = {"beta": BETA, "gamma": GAMMA[..., None]}
        idata = pm.sample(N_DRAWS, tune=400, chains=1, initvals=start, step=pm.NUTS(), **QUIET)
    names = ["beta", "gamma", "alpha"] + ["mu"] * bool(outcome)
    return mean_and_error(summaries(*(idata.posterior[name].values[0] for name in names)))


def by_our_steps(table, outcome, steps=lambda block: None):
    with pm.Model():
        block = lca.RLCA(
            table[:, :7], range(5), membership=[5], direct=[6], n_classes=2, standardize=False
        )
        if outcome:
            mu = pm.Normal("mu", 0, 1, dims="latent_class")[block.allocation]
            if outcome == "normal":
                pm.Normal("outcome", mu, 1.0, observed=table[:, 7])
            else:
                pm.Bernoulli("outcome", logit_p=mu, observed=table[:, 8])
        idata = pm.sample(N_DRAWS, tune=400, chains=1, step=steps(block), **QUIET)
    names = ["raw_membership_coef", "raw_item_logit", "raw_direct_coef"] + ["mu"] * bool(outcome)
    return summaries(*(idata.posterior[name].values[0] for name in names))


@pytest.mark.parametrize(
    "outcome", [None, *(pytest.param(name, marks=pytest.mark.slow) for name in OUTCOMES)]
)
def test_means_and_spreads_agree_with_nuts(table, outcome):
    assert_exact(by_our_steps(table, outcome), *by_nuts(table, outcome))


@pytest.mark.slow
def test_allocation_step_composes_with_nuts(table):
    def steps(block):
        coefficients = [block.raw_membership_coef, block.raw_item_logit, block.raw_direct_coef]
        return [lca.AllocationStep(), pm.NUTS(coefficients)]

    assert_exact(by_our_steps(table, None, steps), *by_nuts(table, None))

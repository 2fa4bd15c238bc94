"""A user's variables are aligned, recomputed or named."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_lca as lca
from pymc_lca.results.trees import build_result, groups_of
from tests.posterior.scrambled import scrambled

MEANS = np.array([0.0, 2.0, 5.0])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def joint_result(truth, dim, **more):
    """With ``mu`` under the raw labels, and what a model would have computed from it."""
    rng = np.random.default_rng(0)
    mu = rng.normal(MEANS[np.argsort(truth.raw_label, axis=2)], 0.2)
    own = {"mu": ([dim], mu), "sigma": ([], rng.gamma(9, size=mu.shape[:2]))}
    own |= {name: (dims, function(mu)) for name, (dims, function) in more.items()}
    own = {name: (("chain", "draw", *dims), values) for name, (dims, values) in own.items()}
    return build_result(truth.groups | {"posterior": truth.groups["posterior"].assign(own)})


DERIVED = {
    "diff": ([], lambda mu: mu[..., 1] - mu[..., 0]),
    "gain": (["latent_class"], lambda mu: mu - mu[..., :1]),
    "total": ([], lambda mu: mu.sum(axis=-1)),
}


def model_of(sign=1):
    with pm.Model(coords={"latent_class": range(3)}) as model:
        mu = pm.Normal("mu", dims="latent_class")
        pm.Deterministic("diff", sign * (mu[1] - mu[0]))
        pm.Deterministic("gain", mu - mu[0], dims="latent_class")
    return model


def test_a_variable_declared_by_shape_follows_its_classes(truth):
    regions = {"by_region": (["by_region_dim_0"], lambda mu: np.sort(mu)[..., ::-1])}
    raw = joint_result(truth, "mu_dim_0", **regions)
    posterior = lca.relabel(raw).posterior
    assert abs(posterior["mu"].values - MEANS).max() < 1
    np.testing.assert_array_equal(posterior["by_region"], raw.posterior["by_region"])


def test_deterministics_are_recomputed_or_named(truth):
    raw = joint_result(truth, "latent_class", **DERIVED)
    with pytest.warns(UserWarning, match="draws of 'diff', 'gain' still depend"):
        lca.relabel(raw)
    with model_of():
        in_context = lca.relabel(raw).posterior
    for posterior in in_context, lca.relabel(raw, model=model_of()).posterior:
        mu = posterior["mu"].values
        np.testing.assert_allclose(posterior["diff"], mu[..., 1] - mu[..., 0])
        np.testing.assert_allclose(posterior["gain"], mu - mu[..., :1])
    with pytest.warns(UserWarning, match="draws of 'diff' still depend"):
        lca.relabel(raw, model=model_of(sign=-1))  # another model


def test_where_labels_never_switched_the_draws_cannot_tell():
    truth = scrambled()
    aligned = groups_of(lca.relabel(build_result(truth.groups)))["posterior"][
        list(truth.groups["posterior"])
    ]
    logits = aligned["raw_item_logit"].values[:, :, [1, 0, 2, 3, 4]]
    aligned["raw_item_logit"].values[:] = logits
    aligned["raw_membership_coef"].values[:] = aligned["raw_membership_coef"].values[
        :, :, [1, 0, 2, 3]
    ]
    truth.groups["posterior"], truth.raw_label[:] = aligned.drop_vars("allocation"), [1, 0, 2]
    with pytest.warns(UserWarning, match="cannot show whether 'mu', 'sigma' refer"):
        lca.relabel(joint_result(truth, "mu_dim_0"))


@pytest.mark.parametrize("weights", [[0.3, 0.7], [0.5, 0.5]])
def test_weights_declared_by_shape_in_a_mixture_whose_chains_are_stuck(weights):
    rng, order = np.random.default_rng(0), np.array([[[0, 1]], [[1, 0]]]).repeat(200, axis=1)
    weight = np.take_along_axis(rng.dirichlet(100 * np.array(weights), (2, 200)), order, axis=2)
    variables = {"mean": ("k", rng.normal(8.0 * order)), "weight": ("weight_dim_0", weight)}
    posterior = xr.Dataset({n: (("chain", "draw", dim), v) for n, (dim, v) in variables.items()})
    raw = build_result({"posterior": posterior})
    if weights[0] == weights[1]:
        with pytest.warns(UserWarning, match="cannot show whether 'weight'"):
            lca.relabel_mixture(raw, "k", method="order")
    else:
        fit = lca.relabel_mixture(raw, "k", method="order")
        np.testing.assert_array_equal(fit.posterior["weight"], np.take_along_axis(weight, order, 2))

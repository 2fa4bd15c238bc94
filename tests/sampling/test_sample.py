"""`sample` in threads and through ``pm.sample``: the same result, and the same promises."""

import signal
import threading

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_lca as lca
from pymc_lca.posterior.checks.convergence import judge
from pymc_lca.results.trees import groups_of
from pymc_lca.sampling import recording, stopping

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
THROUGH_PYMC = {"callback": lambda trace, draw: None, "cores": 1}
DESIGN = lca.get_design("three_class")
TABLE = lca.simulate(DESIGN, 150, random_seed=1)
ANSWERS = TABLE[DESIGN.items]


def posterior(result):
    return groups_of(result)["posterior"]


@pytest.fixture(scope="module")
def collapsed():
    with pm.Model() as model:
        lca.LCA(ANSWERS, n_classes=2)
    return model


@pytest.fixture
def ctrl_c():
    """A background job ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def with_deterministics():
    block = lca.RLCA(TABLE, **DESIGN.model_kwargs, n_classes=2)
    shift = pm.Data("shift", 2.0)
    pm.Deterministic("shifted", block.raw_item_logit[0] + shift)
    pm.Deterministic("first", pm.math.eq(block.allocation, 0), dims="person")
    pm.Deterministic("twice", 2 * shift)


def with_two_blocks():
    with pm.Model(name="a"):
        lca.LCA(ANSWERS, select_items=True, inclusion_prob=pm.Beta("pi", 1, 1.5))
    with pm.Model(name="b"):
        lca.RLCA(ANSWERS, max_classes=4)


@pytest.mark.usefixtures("uncompiled_graphs")
@pytest.mark.parametrize("build", [with_deterministics, with_two_blocks])
def test_threads_give_the_very_result_of_pm_sample(build, monkeypatch):
    with pm.Model():
        build()
        expected = groups_of(pm.sample(8, tune=12, chains=3, cores=1, **QUIET))
        monkeypatch.delattr(pm, "sample")
        found = groups_of(lca.sample(8, 12, 3, cores=2, **QUIET))
    assert set(found) == set(expected)
    for name, group in found.items():
        xr.testing.assert_equal(group, expected[name])
        assert dict(group.dtypes) == dict(expected[name].dtypes)
        assert set(group.attrs) - {"lca_run", "lca_tuned"} == set(expected[name].attrs)
    assert found["posterior"].attrs["tuning_steps"] == 12


def test_a_target_is_met_with_the_same_draws_on_any_cores(collapsed, recwarn):
    first, second = (
        lca.sample(target_ess=400, cores=cores, model=collapsed, progressbar=False, random_seed=1)
        for cores in (1, 3)
    )
    xr.testing.assert_equal(posterior(first), posterior(second))
    assert judge(first).smallest_ess >= 400
    assert posterior(first).sizes["draw"] < 1000
    assert posterior(first).attrs["tuning_steps"] < 500
    assert not [warning for warning in recwarn if warning.category is UserWarning]


@pytest.mark.parametrize("route", [{}, THROUGH_PYMC])
def test_a_capped_run_says_so_and_can_be_resumed_to_its_target(collapsed, route):
    with pytest.warns(UserWarning, match="reached max_draws=40 .*target_ess=500.*effective draws"):
        capped = lca.sample(
            chains=2, target_ess=500, max_draws=40, model=collapsed, **route, **QUIET
        )
    assert posterior(capped).sizes["draw"] == 40
    longer = lca.resume(capped, target_ess=500, **route, **QUIET)
    assert not judge(longer, 500).failed
    xr.testing.assert_equal(posterior(longer).isel(draw=slice(40)), posterior(capped))


@pytest.mark.parametrize("route", [{}, THROUGH_PYMC])
def test_a_thinned_run_goes_on_at_its_own_spacing(collapsed, monkeypatch, route):
    for name, value in {
        "_MOST_BYTES": 0,
        "_FEWEST_KEPT": 20,
        "_KEPT_PER_EFFECTIVE_DRAW": 0,
    }.items():
        monkeypatch.setattr(stopping, name, value)
    with pytest.warns(UserWarning, match="reached max_draws"):
        thin = lca.sample(
            tune=0, chains=1, target_ess=400, max_draws=80, model=collapsed, **route, **QUIET
        )
    assert posterior(thin).sizes["draw"] == 20
    seen = []
    longer = lca.resume(thin, 3, callback=lambda trace, draw: seen.append(draw.point), **QUIET)
    kept = posterior(longer)["allocation"].values[0, 20:]
    np.testing.assert_array_equal(kept, [point["allocation"] for point in seen[3::4]])


@pytest.mark.slow
def test_a_joint_model_reaches_its_target_with_the_same_draws_on_any_cores():
    outcome = np.random.default_rng(0).normal(size=len(ANSWERS))
    with pm.Model():
        block = lca.RLCA(ANSWERS, n_classes=2)
        mu = pm.Normal("mu", dims=block.class_dim)
        pm.Normal("y", mu[block.allocation], pm.HalfNormal("sd"), observed=outcome)
        first, second = (lca.sample(chains=2, target_ess=600, cores=n, **QUIET) for n in (1, 2))
    assert posterior(first).sizes["draw"] > 300  # more than one stretch
    assert {"mu", "sd"} <= set(judge(first, 600).table.query("converged").index)
    xr.testing.assert_equal(posterior(first), posterior(second))


@pytest.mark.parametrize("arguments", [{"draws": 10**5}, {"target_ess": 10**5}])
def test_ctrl_c_keeps_every_chain_even_on_one_core(collapsed, ctrl_c, monkeypatch, arguments):
    write = recording.Recording.write

    def write_and_press(self, chain, draw, *values):
        write(self, chain, draw, *values)
        if (chain, draw) == (2, 30):
            ctrl_c()

    options = {"tune": 5, "chains": 3, "cores": 1, "model": collapsed, **QUIET}
    with monkeypatch.context() as patch:
        patch.setattr(recording.Recording, "write", write_and_press)
        stopped = posterior(lca.sample(**arguments, **options))
    assert 0 < stopped.sizes["draw"] < 10**4
    xr.testing.assert_equal(stopped, posterior(lca.sample(stopped.sizes["draw"], **options)))
    assert "lca chains" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("route", [{}, THROUGH_PYMC])
def test_ctrl_c_after_the_last_draw_loses_nothing(collapsed, ctrl_c, monkeypatch, route):
    convert = xr.Dataset.__init__

    def press_and_convert(self, data_vars=None, *arguments, **keywords):
        if "score" in (data_vars or ()):
            ctrl_c()
        convert(self, data_vars, *arguments, **keywords)

    monkeypatch.setattr(xr.Dataset, "__init__", press_and_convert)
    result = lca.sample(5, 5, 2, model=collapsed, **route, **QUIET)
    monkeypatch.undo()
    assert posterior(result)["n_classes"].shape == (2, 5)


def test_ctrl_c_during_tuning_returns_the_warm_up_if_that_was_asked_for(collapsed, ctrl_c):
    def press(trace, draw):
        if draw.draw_idx == 6:
            ctrl_c()

    options = {"callback": press, "cores": 1, "model": collapsed, **QUIET}
    with pytest.raises(KeyboardInterrupt, match="no draws yet"):
        lca.sample(5, 20, 2, **options)
    result = lca.sample(5, 20, 2, discard_tuned_samples=False, **options)
    assert groups_of(result)["warmup_posterior"].sizes["draw"] == 7
    with pytest.raises(ValueError, match="interrupted during tuning"):
        lca.class_count(result)


def test_ctrl_c_stops_a_study_and_is_not_taken_for_a_replicate(ctrl_c, monkeypatch):
    write = recording.Recording.write
    monkeypatch.setattr(recording.Recording, "write", lambda *values: (write(*values), ctrl_c()))
    with pytest.raises(KeyboardInterrupt):
        lca.run_study("three_class", n=40, replicates=1, methods="posterior", tune=0, chains=1)


def test_an_error_in_one_chain_ends_all(collapsed, monkeypatch):
    def fail(self, chain, *_):
        if chain == 1:
            raise FloatingPointError

    monkeypatch.setattr(recording.Recording, "write", fail)
    with pytest.raises(FloatingPointError):
        lca.sample(10**5, 0, 2, cores=2, model=collapsed, **QUIET)
    assert "lca chains" not in [thread.name for thread in threading.enumerate()]

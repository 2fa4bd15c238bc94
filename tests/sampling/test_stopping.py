"""The length of a run to a target, on made-up chains whose speed is known."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.signal import lfilter

import pymc_lca as lca
from pymc_lca.interrupts import Interrupts
from pymc_lca.posterior.checks.convergence import judge
from pymc_lca.results.trees import build_result, groups_of
from pymc_lca.sampling import stopping
from pymc_lca.sampling.draws import shape_of, thinning_of
from pymc_lca.sampling.running import DRAWS, TUNE
from pymc_lca.sampling.stopping import Length, run_for


@pytest.fixture(scope="module")
def constants():
    with pm.Model():
        lca.LCA(np.eye(3, dtype=int), n_classes=2)
        return groups_of(lca.sample(1, 0, 1, compute_convergence_checks=False))["constant_data"]


class Autoregressive:
    """Scores with a given autocorrelation time, from starts that are ``apart`` deviations apart."""

    n_chains, growth, n_watched, tunes_while_watched = 4, (1.1, 1.5), 75, True

    def __init__(self, constants, time, apart=0):
        rho = (time - 1) / (time + 1)
        noise = np.random.default_rng(0).standard_normal((4, 60_000)) * np.sqrt(1 - rho**2)
        noise[:, 0] += apart * np.arange(4)
        self.scores, self.constants = lfilter([1], [1, -rho], noise), constants
        self.at = self.tuned = 0

    def warm_up(self, unseen, watched, thin):
        groups = self.draw(unseen, watched, thin, "")
        self.tuned = self.at
        return groups

    def draw(self, tune, draws, thin, note):
        self.tuned += tune
        chosen = self.at + tune + thin * np.arange(1, draws + 1) - 1
        self.at = chosen[-1] + 1
        coords, dims = {"chain": range(4), "draw": range(draws)}, ("chain", "draw")
        position = xr.Dataset({"allocation": (dims, np.tile(chosen, (4, 1)))}, coords)
        scores = xr.Dataset({"score": (dims, self.scores[:, chosen])}, coords)
        return {"posterior": position, "sample_stats": scores, "constant_data": self.constants}


def run(chains, draws=DRAWS, tune=TUNE, target_ess=400, max_draws=None):
    return run_for(Length.of(draws, tune, target_ess, max_draws), chains, Interrupts(), {})


@pytest.mark.parametrize(("time", "target"), [(1, 400), (1, 3000), (30, 400)])
def test_a_run_is_about_as_long_as_its_target_needs(constants, time, target):
    groups = run(Autoregressive(constants, time), target_ess=target)
    assert not judge(build_result(groups), target).failed
    needed = max(time * target / 4, 200)
    assert needed / 2 < shape_of(groups)[1] < 3 * needed


def test_the_warm_up_outlasts_the_start_and_no_more(constants):
    easy, hard, told = (Autoregressive(constants, time, apart=30) for time in (2, 100, 100))
    run(easy, max_draws=100)
    run(hard, target_ess=20)
    run(told, tune=500, max_draws=100)
    assert (easy.tuned, told.tuned) == (150, 500)
    assert 50 * np.log(90) < hard.tuned <= 5000  # by then the furthest start has decayed to 1


def test_the_cap_and_the_fewest_draws_hold(constants):
    slow = Autoregressive(constants, 3000, apart=30)
    assert shape_of(run(slow, max_draws=1234)) == (4, 1234)
    assert slow.tuned == 300
    assert shape_of(run(Autoregressive(constants, 1), draws=1000)) == (4, 1000)


def test_a_long_run_is_thinned_evenly_over_its_whole_length(constants, monkeypatch):
    monkeypatch.setattr(stopping, "_MOST_BYTES", 0)
    chains = Autoregressive(constants, 3000)
    groups = run(chains, tune=0, max_draws=5001)
    positions, (taken, thin) = groups["posterior"]["allocation"].values[0], thinning_of(groups)
    assert 250 <= len(positions) <= 500
    assert set(np.diff(positions)) == {thin}
    assert positions[0] < 2 * thin
    assert 5001 - thin < taken == chains.at == positions[-1] + 1 <= 5001
    np.testing.assert_array_equal(groups["sample_stats"]["score"], chains.scores[:, positions])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"target_ess": 0}, "positive number"),
        ({"target_ess": "400"}, "positive number"),
        ({"target_ess": np.nan}, "positive number"),
        ({"max_draws": 10}, "caps a run to a `target_ess`"),
        ({"target_ess": 400, "max_draws": 0}, "max_draws must be at least 1"),
        ({"target_ess": 400, "max_draws": 10, "draws": 20}, "less than the 20"),
        ({"target_ess": 400, "return_inferencedata": False}, "`return_inferencedata`"),
        ({"target_ess": 400, "trace": "any"}, "combined with `trace`"),
        ({"var_names": ["nothing"]}, "var_names has 'nothing'"),
        ({"cores": 0}, "cores must be at least 1"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pm.Model(), pytest.raises(ValueError, match=cause):
        lca.LCA(np.eye(3, dtype=int))
        lca.sample(**arguments)

"""Continuing a run, and stopping one with Ctrl-C."""

import contextlib
import os
import signal
import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_lca as lca
from pymc_lca.results.trees import build_result, groups_of
from pymc_lca.sampling.tuned import read_tuned, with_tuned

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
DESIGN = lca.get_design("three_class")
TABLE = lca.simulate(DESIGN, 400, random_seed=1)
ANSWERS = TABLE[DESIGN.items]


def run(draws=20, tune=30, **keywords):
    return lca.sample(draws, tune, chains=2, random_seed=1, **QUIET, **keywords)


def posterior(result):
    return groups_of(result)["posterior"]


@pytest.fixture(scope="module", params=["RLCA", "LCA"])
def raw(request):
    with pm.Model():
        if request.param == "RLCA":
            lca.RLCA(TABLE, **DESIGN.model_kwargs, select_items=True, max_classes=6)
        else:
            lca.LCA(ANSWERS, select_items=True)
        return run(sweeps=1)


@pytest.fixture(scope="module")
def collapsed():
    with pm.Model():
        lca.LCA(ANSWERS)
        return run()


def test_a_loaded_result_goes_on_like_a_live_one(raw, tmp_path):
    before = posterior(raw).copy(deep=True)
    lca.save(raw, tmp_path / "raw.nc")
    live, loaded = (
        lca.resume(start, 10, tune=5, random_seed=2, **QUIET)
        for start in (raw, lca.load(tmp_path / "raw.nc"))
    )
    xr.testing.assert_identical(posterior(raw), before)
    assert type(live) is type(raw)
    for name in ("posterior", "sample_stats"):
        group = groups_of(live)[name]
        assert group["draw"].values.tolist() == list(range(30))
        xr.testing.assert_equal(group.isel(draw=slice(20)), groups_of(raw)[name])
        xr.testing.assert_equal(group, groups_of(loaded)[name])
    assert posterior(live)["allocation"].dtype == np.int8
    lca.save(loaded, tmp_path / "raw.nc")
    assert lca.class_shares(lca.relabel(lca.load(tmp_path / "raw.nc")))["mean"].sum() > 0.999


def test_stored_step_sizes_take_the_place_of_tuning(monkeypatch, tmp_path):
    with pm.Model():
        lca.RLCA(ANSWERS[:60], n_classes=2)
        lca.save(run(5, 40), tmp_path / "raw.nc")
    raw, seen, advance = lca.load(tmp_path / "raw.nc"), [], lca.RLCAStep.advance
    stored = read_tuned(groups_of(raw))

    def watched(step, point, n_draws):
        seen.append((step.tune, step.tuned))
        return advance(step, point, n_draws)

    def tuning_draws(start, **keywords):
        seen.clear()
        lca.resume(start, 1, **keywords, **QUIET)
        return sum(tune for tune, _ in seen)

    monkeypatch.setattr(lca.RLCAStep, "advance", watched)
    assert any((stored[0][name] != stored[1][name]).any() for name in stored[0])
    assert tuning_draws(raw.isel(chain=[1])) == 0
    np.testing.assert_equal(seen[0][1], stored[1])
    assert tuning_draws(raw, tune=3) == 2 * 3
    unfitting = with_tuned(groups_of(raw), [{"other": np.zeros(2)}] * 2)
    assert tuning_draws(build_result(unfitting)) == 2 * 100


def four_clear_classes():
    profiles = np.where(np.repeat(np.eye(4), 3, axis=1), 0.9, 0.1).repeat(600, axis=0)
    return (np.random.default_rng(0).random(profiles.shape) < profiles).astype(int)


@pytest.mark.parametrize("store", [True, False])
def test_the_first_new_draw_fits_as_well_as_the_last_old_one(store):
    """From any other start, or with everyone in class 0, it is worse by thousands."""
    with pm.Model():
        lca.RLCA(four_clear_classes(), n_classes=4)
        first = run(3, 30, sweeps=1, store_allocation=store)
    groups = groups_of(lca.resume(first, 1, tune=0, random_seed=1, **QUIET))
    assert ("allocation" in groups["posterior"]) == store
    score = groups["sample_stats"]["score"].values
    n_parameters = 4 * 12 + 3  # the score of a draw has a variance of half this
    assert np.abs(score[:, 3] - score[:, 2]).max() < 5 * np.sqrt(n_parameters)


def test_each_chain_keeps_its_own_unpermuted_labels(monkeypatch):
    with pm.Model():
        lca.LCA(four_clear_classes(), n_classes=4)
        first = run(3, 30, permute=False)
    # As beside NUTS: the chains are tuned, and yet must not be warmed up again.
    monkeypatch.setattr("pymc_lca.sampling.resuming.needs_tuning", lambda model: True)
    monkeypatch.delattr("pymc_lca.steps.collapsed.warm_up")
    longer = lca.resume(first, 1, tune=2, random_seed=1, **QUIET)
    allocation = posterior(longer)["allocation"].values
    assert (allocation[0, 2] == allocation[1, 2]).mean() < 0.8
    assert (allocation[:, 2] == allocation[:, 3]).mean(axis=1).min() > 0.9


def test_one_seed_does_not_replay_its_random_numbers():
    """Unused slots are drawn afresh from the generator, so a replay would repeat them."""
    with pm.Model():
        lca.RLCA(ANSWERS[:30], count_prior=[1, 0, 0], max_classes=3)
        result = run(5, 0, sweeps=1)
    for _ in range(2):
        result = lca.resume(result, 5, tune=0, random_seed=1, **QUIET)
    unused = posterior(result)["raw_item_logit"].values[:, :, -1]
    assert len(np.unique(unused)) == unused.size


@pytest.mark.slow
def test_many_short_segments_have_the_posterior_of_one_run():
    with pm.Model():
        lca.LCA(ANSWERS[:25])
        whole, pieces = run(2000, 50, sweeps=1), run(50, 50, sweeps=1)
    for _ in range(9):
        pieces = lca.resume(pieces, 50, random_seed=1, **QUIET)
    counts = [posterior(result)[["n_classes"]].astype(float) for result in (whole, pieces)]
    error = np.hypot(*(float(az.mcse(count)["n_classes"]) for count in counts))
    assert abs(counts[0]["n_classes"].mean() - counts[1]["n_classes"].mean()) < 4 * error


@pytest.mark.slow
def test_named_blocks_are_rebuilt():
    with pm.Model():
        with pm.Model(name="a"):
            lca.LCA(ANSWERS[:50])
        with pm.Model(name="b"):
            lca.RLCA(ANSWERS[:50], n_classes=2)
        first = run(5, 5, sweeps=1)
    longer = lca.resume(first, 5, tune=2, random_seed=1, **QUIET)
    assert set(posterior(longer)) == set(posterior(first))
    assert posterior(longer)["b::allocation"].shape == (2, 10, 50)


def test_a_hyperprior_needs_the_model():
    with pm.Model() as model:
        lca.LCA(ANSWERS, select_items=True, inclusion_prob=pm.Beta("pi", 1, 1.5))
        first = run()
    with pytest.raises(ValueError, match=r"hyperprior of inclusion_prob \(pi\).*model="):
        lca.resume(first)
    given = lca.resume(first, 5, random_seed=1, model=model, **QUIET)
    with model:
        enclosed = lca.resume(first, 5, random_seed=1, **QUIET)
    assert posterior(given)["pi"].shape == (2, 25)
    xr.testing.assert_equal(posterior(given), posterior(enclosed))


def joint_model(outcome, potential=False):
    with pm.Model() as model:
        block = lca.RLCA(ANSWERS[:60], n_classes=2)
        means = pm.math.constant(np.array([0.0, 1.0]))[block.allocation]
        if potential:
            pm.Potential("pull", -((outcome - means) ** 2))
        else:
            pm.Normal("outcome", means, observed=outcome)
    return model


@pytest.mark.slow
def test_terms_of_the_users_own_need_the_same_model():
    outcome = np.linspace(0, 1, 60)
    first = run(5, 5, sweeps=1, model=joint_model(outcome))
    with pytest.raises(ValueError, match=r"terms of your own \('outcome'\)"):
        lca.resume(first)
    with pytest.raises(ValueError, match="the data of 'outcome' differ"):
        lca.resume(first, model=joint_model(outcome + 1))
    with pytest.raises(ValueError, match="there is also 'outcome'; there is no 'pull'"):
        lca.resume(first, model=joint_model(outcome, potential=True))
    longer = lca.resume(first, 5, tune=2, model=joint_model(outcome), **QUIET)
    assert posterior(longer).sizes["draw"] == 10


def test_a_potential_is_not_forgotten():
    first = run(5, 5, sweeps=1, model=joint_model(np.linspace(0, 1, 60), potential=True))
    with pytest.raises(ValueError, match=r"terms of your own \('pull'\)"):
        lca.resume(first)


@pytest.mark.parametrize(
    ("build", "difference"),
    [
        (lambda: lca.RLCA(ANSWERS), "the model was LCA"),
        (lambda: lca.LCA(ANSWERS, item_concentration=2), "item_concentration was 1.0"),
        (lambda: lca.LCA(ANSWERS[::-1]), "the answers differ"),
        (lambda: lca.LCA(ANSWERS, DESIGN.items[1:]), "the items were 'y1'"),
        (lambda: (lca.LCA(ANSWERS), pm.Normal("mu")), "no draws of 'mu'"),
        (lambda: None, "one unnamed block"),
    ],
)
def test_another_model_is_refused(collapsed, build, difference):
    with pm.Model(), pytest.raises(ValueError, match=difference):
        build()
        lca.resume(collapsed)


def test_what_cannot_be_resumed_is_explained(collapsed):
    with pytest.raises(ValueError, match="relabelled fit cannot be resumed"):
        lca.resume(lca.relabel(collapsed))
    with pytest.raises(TypeError, match="'chains' from the result"):
        lca.resume(collapsed, chains=3)
    with pytest.raises(ValueError, match="draws must be at least 1"):
        lca.resume(collapsed, 0)


def test_groups_that_would_fall_behind_are_left_out_with_a_warning(collapsed):
    groups = groups_of(collapsed)
    extra = groups["posterior"][["n_classes"]]
    start = build_result({**groups, "posterior_predictive": extra, "prior": extra})
    with pytest.warns(UserWarning, match="no 'posterior_predictive'"):
        longer = lca.resume(start, 5, **QUIET)
    assert set(groups_of(longer)) == {*groups, "prior"}


@pytest.mark.parametrize(("stop_in_chain", "length"), [(0, 20), (1, 29)])
def test_an_interrupted_resume_keeps_every_earlier_draw(collapsed, stop_in_chain, length, recwarn):
    def stop(trace, draw):
        if draw.chain == stop_in_chain and len(trace) == 9:
            raise KeyboardInterrupt

    result = posterior(lca.resume(collapsed, 10, callback=stop, **QUIET))
    assert (result.sizes["chain"], result.sizes["draw"]) == (2, length)
    xr.testing.assert_equal(result.isel(draw=slice(20)), posterior(collapsed))
    assert any("only the earlier draws" in str(w.message) for w in recwarn) == (length == 20)


ENDLESS_RUN = """
import signal, sys
import pymc as pm, pymc_lca as lca

def announce(trace, draw):
    if draw.chain == 0 and len(trace) == 100:
        print("drawing", flush=True)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    kind, cores, path = sys.argv[1:]
    with pm.Model():
        getattr(lca, kind)(lca.simulate("three_class", 100, random_seed=1), ["y1", "y2", "y3"])
        result = lca.sample(
            50_000, 20, 2, 1, 1, cores=int(cores), callback=announce, progressbar=False
        )
    lca.save(result, path)
"""


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
@pytest.mark.parametrize(
    ("kind", "cores"),
    [
        pytest.param("RLCA", 1, marks=pytest.mark.slow),
        ("LCA", 2),
        pytest.param("RLCA", 2, marks=pytest.mark.slow),
        pytest.param("LCA", 1, marks=pytest.mark.slow),
    ],
)
def test_ctrl_c_returns_draws_that_can_be_used_and_resumed(kind, cores, tmp_path):
    script, path = tmp_path / "run.py", tmp_path / "raw.nc"
    script.write_text(ENDLESS_RUN)
    command = [sys.executable, script, kind, str(cores), path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "drawing\n"
            os.killpg(process.pid, signal.SIGINT)  # a terminal signals the workers too
            errors = process.communicate(timeout=300)[1]
        finally:
            process.kill()
    assert process.returncode == 0, errors
    assert "lca.resume continues it" in errors
    assert "Traceback" not in errors
    stopped = lca.load(path)
    length = posterior(stopped).sizes["draw"]
    assert 40 <= length < 50_000
    assert lca.class_count(stopped)["probability"].sum() == pytest.approx(1)
    assert len(lca.class_probabilities(lca.relabel(stopped))) == 100
    assert posterior(lca.resume(stopped, 5, tune=2, **QUIET)).sizes["draw"] == length + 5


PLAIN_RUN = """
import sys
import pymc as pm, pymc_lca as lca

if __name__ == "__main__":
    with pm.Model():
        lca.LCA(lca.simulate("three_class", 100, random_seed=1), ["y1", "y2", "y3"])
        announce = lambda trace, draw: len(trace) == 10 and print("drawing", flush=True)
        pm.sample(10**6, chains=3, cores=2, mp_ctx=sys.argv[1], callback=announce, quiet=True)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.parametrize("start", ["fork", "forkserver", "spawn"])
def test_the_workers_of_plain_pm_sample_end_with_a_killed_parent(start, tmp_path):
    (tmp_path / "run.py").write_text(PLAIN_RUN)
    command = [sys.executable, tmp_path / "run.py", start]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.stdout.readline() == b"drawing\n"
            process.kill()
            process.communicate(timeout=60)  # returns only once no worker is left to hold the pipe
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

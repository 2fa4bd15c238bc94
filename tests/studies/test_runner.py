import dataclasses
import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pymc_lca as lca
from pymc_lca.studies import methods, paper

# The reference class is neither the largest nor the smallest, so labels must be matched.
DESIGN = lca.SimulationDesign(
    n=800,
    item_logit={
        "a": [2, -2, 2],
        "b": [2, -2, -2],
        "c": [[2, 0], [0, 2], [-2, -2]],
        "d": [-2, -2, 2],
        "e": [2, 2, -2],
    },
    membership_coef={"Intercept": [-0.9, 0.7], "x": [0.8, -0.4]},
    direct_coef={"a": {"z": [-1.0]}},
    covariates={"x": "bernoulli(0.5)", "z": "bernoulli(0.5)"},
)
CLASSICAL = {"methods": ["bic", "eigenvalue"], "n_starts": 2, "n_classes": [2, 3]}
SHORT = {"draws": 100, "tune": 30, "chains": 1, "sweeps": 1, "n_starts": 2}


def study(**keywords):
    defaults = {"design": DESIGN, "replicates": 2, "random_seed": 1, "progressbar": False}
    return lca.run_study(**defaults | keywords)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.counts, second.counts)
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    assert first.failures.empty


class Scripted(Executor):
    """Runs at once, notes which replicates it got, and raises `errors[replicate]` instead."""

    def __init__(self, errors=()):
        self.errors, self.seen = dict(errors), []

    def submit(self, function, settings, replicate):
        self.seen.append(replicate)
        future = Future()
        if replicate in self.errors:
            future.set_exception(self.errors[replicate])
        else:
            future.set_result(function(settings, replicate))
        return future


@pytest.fixture(scope="module")
def serial():
    return study(**SHORT)


def test_every_method_reports_and_estimates_line_up_with_the_truth(serial):
    assert list(serial.counts) == list(methods.METHODS)
    assert serial.selection.loc[["posterior", "bic"], "right"].tolist() == [2, 2]
    assert (serial.selection.iloc[:, :5].sum(axis=1) == 2).all()
    rows = serial.estimates.dropna()
    assert serial.estimates.groupby("estimator").size().tolist() == [2 * (3 + 33 + 4 + 18 + 1)] * 2
    assert ((rows["estimate"] - rows["truth"]).abs() < 4.5 * rows["se"]).all()
    assert serial.parameters.loc[("posterior", "membership_coef", "0, x"), "truth"] == 0.8
    assert "2 replicates" in repr(serial)


def test_wald_intervals_cover_and_estimates_are_unbiased():
    replicates = 30
    table = study(n=4000, replicates=replicates, **CLASSICAL).parameters.loc["ml"]
    assert (table["bias"].abs() < 4.5 * table["sd"] / np.sqrt(replicates)).all()
    # Elements are correlated; count one independent interval for each three free parameters.
    assert abs(table["coverage"].mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / (replicates * 23 / 3))


def test_a_replicate_can_be_looked_into_and_ignores_the_other_methods(serial):
    alone = study(methods="eigenvalue")
    pd.testing.assert_frame_equal(alone.data(1), serial.data(1))
    criterion = lca.eigenvalue_criterion(serial.data(1), DESIGN.items, direct={"a": "z"})
    assert serial.counts.loc[1, "eigenvalue"] == criterion.n_classes
    assert alone.parameters.empty


def test_threads_give_the_same_study():
    with ThreadPoolExecutor(2) as executor:
        assert_same(study(executor=executor, **CLASSICAL), study(**CLASSICAL))


@pytest.mark.slow
def test_spawned_processes_give_the_same_study(serial):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert_same(study(executor=executor, **SHORT), serial)


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_dask_gives_the_same_study(serial, processes):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=processes,
            scheduler_kwargs=http,
            worker_dashboard_address=None,
            **local,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(study(executor=client.get_executor(), **SHORT), serial)


def test_an_interrupted_study_resumes_with_its_own_seed(tmp_path, monkeypatch):
    real, calls = methods.eigenvalue_criterion, []

    def interrupt_the_third(*arguments, **keywords):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments, **keywords)

    monkeypatch.setattr(methods, "eigenvalue_criterion", interrupt_the_third)
    with pytest.raises(KeyboardInterrupt):
        study(replicates=3, folder=tmp_path, random_seed=None, **CLASSICAL)
    (tmp_path / "replicate-00000.json").write_text('{"repl')
    executor = Scripted()
    with pytest.warns(UserWarning, match="damaged"):
        resumed = study(
            replicates=4, folder=tmp_path, random_seed=None, executor=executor, **CLASSICAL
        )
    assert executor.seen == [0, 2, 3]
    assert_same(resumed, study(replicates=4, random_seed=resumed.random_seed, **CLASSICAL))


@pytest.mark.parametrize(
    "change",
    [
        {"n": 50},
        {"random_seed": 2},
        {"model_kwargs": {"prior_sd": 2}},
        {"design": dataclasses.replace(DESIGN, direct_coef={"a": {"z": [-1.001]}})},
        {"design": dataclasses.replace(DESIGN, covariates=dict.fromkeys("xz", "bernoulli(0.4)"))},
    ],
)
def test_a_folder_refuses_other_settings(tmp_path, change):
    study(replicates=1, methods="eigenvalue", folder=tmp_path)
    with pytest.raises(ValueError, match=rf"other settings \({next(iter(change))} was"):
        study(replicates=1, methods="eigenvalue", folder=tmp_path, **change)


def test_a_lost_worker_is_reported_and_retried(tmp_path):
    with pytest.warns(UserWarning, match="1 of 2 replicates failed.*out of memory"):
        first = study(
            folder=tmp_path, executor=Scripted({1: OSError("out of memory")}), **CLASSICAL
        )
    assert first.selection.loc["bic", ["right", "failed", "share_right"]].tolist() == [1, 1, 0.5]
    executor = Scripted()
    assert_same(study(folder=tmp_path, executor=executor, **CLASSICAL), study(**CLASSICAL))
    assert executor.seen == [1]


def test_a_failing_method_does_not_stop_the_others():
    with pytest.warns(UserWarning, match="prior_sd"):
        result = study(methods=["posterior", "eigenvalue"], model_kwargs={"prior_sd": -1})
    assert result.failures["method"].tolist() == ["posterior"] * 2
    assert result.counts["eigenvalue"].notna().all()


def test_one_class_and_a_level_that_never_occurs():
    item_prob = {"a": [[0.5, 0.5 - 1e-9, 1e-9]], "b": [0.3], "c": [0.6]}
    design = lca.SimulationDesign.from_probabilities([1], item_prob, n=60, missing_share=0.1)
    result = study(design=design, replicates=1, **SHORT | {"draws": 300})
    assert result.failures.empty
    assert "g2" not in result.counts
    logits = result.estimates.query("parameter == 'item_logit'").groupby("estimator")["element"]
    assert logits.count().to_dict() == {"ml": 2, "posterior": 4}
    assert result.warnings["message"].str.contains("Nobody gave").any()


def test_progress_is_shown(capsys):
    study(methods="eigenvalue", progressbar=True)
    assert "custom, n=800" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"replicates": 0}, "replicates"),
        ({"n": 1.5}, "n must"),
        ({"methods": ["dic"]}, "methods must be"),
        ({"design": "three_class", "methods": "g2"}, "discrete covariates"),
        ({"model_kwargs": {"prior": 1}}, "'prior'"),
        ({"executor": 4}, "Executor"),
        ({"random_seed": -1}, "random_seed"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study(**keywords)


def test_the_paper_command_prints_tables_and_resumes(tmp_path, capsys):
    command = "--replicates 1 --draws 60 --tune 20 --chains 1 --sweeps 1 --n-starts 2 --designs"
    arguments = [*command.split(), "three_class_binary:1500", "--folder", str(tmp_path)]
    paper.main(arguments)
    report = capsys.readouterr().out
    assert "| three_class_binary | 1500 | 1 | 97% | 1 (0 / 0) |" in report
    assert "| ML |" in report
    saved = tmp_path / "three_class_binary-1500" / "replicate-00000.json"
    written = saved.stat().st_mtime_ns
    paper.main(arguments)
    assert (capsys.readouterr().out, saved.stat().st_mtime_ns) == (report, written)

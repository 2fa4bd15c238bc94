"""The named cases, and measurements that use only what every release offers.

`releases.measured` runs this file against another checkout, so it imports nothing from the tests.
"""

import json
import os
import re
import sys
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit

import pymc_lca as lca

QUIET = {"progressbar": False, "compute_convergence_checks": False, "quiet": True}


def read_data(name):
    return pd.read_csv(Path(os.environ["PYMC_LCA_DATA"]) / f"{name}.csv")


def add_case(name, model_name, seed):
    """Add a reference data set, or a simulated design, to the current model."""
    model = getattr(lca, model_name)
    if name in ("three_class", "six_class", "three_class_small", "six_class_binary"):
        return model(lca.simulate(name, random_seed=seed), **lca.get_design(name).model_kwargs)
    if name.startswith("nhanes"):
        data = read_data("nhanes")
        covariates = {"membership": "RACE"} if name == "nhanes_race" else {}
        return model(data, [item for item in data if item.startswith("DPQ")], **covariates)
    data = read_data(name).drop(columns=["Class", "group"], errors="ignore")
    if name == "election":
        return model(data.dropna(subset="PARTY"), list(data)[:12], membership="PARTY")
    if name == "cheating" and model_name == "RLCA":
        return model(data.dropna(subset="GPA"), membership="GPA")
    return model(data.drop(columns="GPA", errors="ignore"), select_items=model_name == "LCA")


def cost_of_the_count(names, draws, tune):
    """By case, CPU milliseconds for an effective draw, from two chains on one core."""
    costs = []
    for name in names:
        with pm.Model():
            add_case(name, "RLCA", 0)
            lca.sample(2, 2, 1, **QUIET)  # compile or load
            start = time.process_time()
            idata = lca.sample(draws, tune, 2, cores=1, random_seed=0, **QUIET)
        seconds = time.process_time() - start
        costs.append(1000 * seconds / az.ess(idata, var_names="n_classes")["n_classes"].item())
    return costs


def whole_run(name, model_name, seed, options, sample=lca.sample):
    """Wall seconds on two cores; the mode; R-hat, ESS and verdict of the count and score."""
    with pm.Model():
        add_case(name, model_name, seed)
        (lca.RLCAStep if model_name == "RLCA" else lca.CollapsedStep)()  # compile or load
        start = time.perf_counter()
        idata = sample(cores=2, random_seed=seed, **options, **QUIET)
    row = {"data": name, "model": model_name, "seed": seed, "seconds": time.perf_counter() - start}
    row["mode"] = int(lca.class_count(idata)["probability"].idxmax())
    for name, draws in ("count", idata.posterior.n_classes), ("score", idata.sample_stats.score):
        row[f"r_hat_{name}"] = float(az.rhat(draws.values))
        row[f"ess_{name}"] = float(az.ess(draws.values))
    with warnings.catch_warnings(action="ignore"):
        return row | {"converged": bool(lca.check_convergence(idata)["converged"].all())}


def many_people(n_people, n_items, continuous, draws):
    """The milliseconds of a draw of one sweep after tuning, the seconds in all, and the peak MB."""
    rng = np.random.default_rng(0)
    gamma, alpha = rng.normal(0, 2, (3, n_items)), rng.normal(0, 0.5, n_items)
    x, z = rng.normal(size=(2, n_people)) if continuous else rng.integers(2, size=(2, n_people))
    klass = (x[:, None] * [0.7, -0.7, 0] + rng.gumbel(size=(n_people, 3))).argmax(axis=1)
    items = {
        f"y{m}": (rng.random(n_people) < expit(gamma[klass, m] + alpha[m] * z)).astype(np.int8)
        for m in range(n_items)
    }
    method = "advance" if hasattr(lca.RLCAStep, "advance") else "step"
    draw, times = getattr(lca.RLCAStep, method), []

    def timed(step, *arguments):
        start = time.thread_time()
        result = draw(step, *arguments)
        times.extend([] if step.tune else [time.thread_time() - start])
        return result

    setattr(lca.RLCAStep, method, timed)
    start = time.perf_counter()
    with pm.Model():
        lca.RLCA(pd.DataFrame({**items, "x": x, "z": z}), membership="x", direct="z")
        options = {"sweeps": 1, "store_allocation": False, "random_seed": 0}
        idata = lca.sample(draws, draws, 1, **options, **QUIET)
    lca.class_probabilities(lca.relabel(idata))
    return 1000 * np.median(times), time.perf_counter() - start, _peak_megabytes()


def _peak_megabytes():
    """Linux only: ``getrusage`` would report the parent's peak if that was higher."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    function, *arguments = json.loads(sys.argv[1])
    print(json.dumps(globals()[function](*arguments)))

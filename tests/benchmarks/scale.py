"""Time and memory as the people grow tenfold: 20 binary items, three classes, a sampled count.

Each size runs in a process of its own: sampling, relabelling and each person's class
probabilities. The time of a sweep is that of the kernels, after tuning.
"""

import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit

import pymc_lca as lca
from pymc_lca.kernels.rlca.sweep import Sweeper

N_ITEMS = {"continuous": 20, "discrete": 8}
DRAWS = 8


def run(quick=False):
    sizes = (10_000, 100_000) if quick else (10_000, 100_000, 1_000_000)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return pd.DataFrame(
            pool.submit(measure, kind, n).result() for kind in N_ITEMS for n in sizes
        )


def simulate(kind, n):
    rng, n_items = np.random.default_rng(0), N_ITEMS[kind]
    gamma, alpha = rng.normal(0, 2, (3, n_items)), rng.normal(0, 0.5, n_items)
    x, z = rng.normal(size=(2, n)) if kind == "continuous" else rng.integers(2, size=(2, n))
    klass = (x[:, None] * [0.7, -0.7, 0] + rng.gumbel(size=(n, 3))).argmax(axis=1)
    items = {
        f"y{m}": (rng.random(n) < expit(gamma[klass, m] + alpha[m] * z)).astype(np.int8)
        for m in range(n_items)
    }
    return pd.DataFrame({**items, "x": x, "z": z})


def peak_megabytes():
    """Linux only: ``getrusage`` would report the parent's peak if that was higher."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024


def measure(kind, n):
    warnings.simplefilter("ignore")
    sweep, times = Sweeper.sweep, []

    def timed_sweep(*args, tune=False):
        start = time.process_time()
        score = sweep(*args, tune=tune)
        times.extend([] if tune else [time.process_time() - start])
        return score

    Sweeper.sweep, start = timed_sweep, time.perf_counter()
    draws = DRAWS if kind == "continuous" else 25 * DRAWS
    with pm.Model():
        lca.RLCA(simulate(kind, n), membership="x", direct="z")
        options = {"store_allocation": False, "progressbar": False, "quiet": True}
        idata = lca.sample(draws, draws, 1, 1, random_seed=0, **options)
    probabilities = lca.class_probabilities(lca.relabel(idata))
    return {
        "covariates": kind,
        "items": N_ITEMS[kind],
        "people": len(probabilities),
        "mode": lca.class_count(idata)["probability"].idxmax(),
        "ms_per_sweep": 1000 * np.median(times),
        "seconds_in_all": time.perf_counter() - start,
        "peak_megabytes": peak_megabytes(),
    }

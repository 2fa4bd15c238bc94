"""RLCA at the true count beside the marginalised PyMC model under nutpie.

Both run four chains in turn on the same data and prior, with the same tuning and draws; nutpie
starts at the truth and we start at random. Seconds are CPU time with tuning. Compiling, and a first
call that loads each sampler's libraries, are timed apart.
"""

import functools
import importlib.util
import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_lca as lca
from tests.benchmarks.peers import NOT_INSTALLED
from tests.marginalised import marginalised_rlca

PAPER_HOURS = {"three_class": 3.07, "six_class": 7.47}  # for 100,000 sweeps with jumps
CHAINS = 4
QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def run(quick=False):
    draws, tune = (100, 60) if quick else (1000, 300)
    rows = []
    for name, hours in PAPER_HOURS.items():
        design = lca.get_design(name)
        data = lca.simulate(design, random_seed=0)
        ours = run_ours(design, data, draws, tune)
        rate = sweeps_per_second(design, data, draws)
        rows.append({"design": name, "sampler": "pymc_lca", **ours, "full_sweeps_per_second": rate})
        rows[-1]["paper_sweeps_per_second"] = 1e5 / (3600 * hours)
        if importlib.util.find_spec("nutpie"):
            peer = run_nutpie(design, data, draws, tune)
            rows[-1]["speed_up"] = ours["ess_per_second"] / peer["ess_per_second"]
            rows.append({"design": name, "sampler": "nutpie", **peer})
        else:
            rows.append({"design": name, "sampler": f"nutpie ({NOT_INSTALLED})"})
    return pd.DataFrame(rows)


def timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def describe(compiling, seconds, posterior, names):
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    columns = np.dstack([posterior[name].values.reshape(shape) for name in names])
    moving = columns[..., np.ptp(columns, axis=(0, 1)) > 0]
    ess = float(az.ess(xr.Dataset({"x": (("chain", "draw", "k"), moving)}))["x"].min())
    return {
        "compile_or_load": compiling,
        "seconds": seconds,
        "worst_ess": ess,
        "ess_per_second": ess / seconds,
    }


def run_ours(design, data, draws, tune):
    with pm.Model():
        lca.RLCA(data, **design.model_kwargs, n_classes=design.n_classes, standardize=False)
        compiling, _ = timed(lambda: lca.sample(5, 5, 1, **QUIET))
        seconds, idata = timed(lambda: lca.sample(draws, tune, CHAINS, random_seed=0, **QUIET))
    names = ["membership_coef", "item_logit", "direct_coef"]
    return describe(compiling, seconds, lca.relabel(idata).posterior, names)


def sweeps_per_second(design, data, draws):
    with pm.Model():
        lca.RLCA(data, **design.model_kwargs)
        lca.RLCAStep()
        seconds, _ = timed(lambda: lca.sample(draws, 200, 1, sweeps=1, random_seed=0, **QUIET))
    return (draws + 200) / seconds


def run_nutpie(design, data, draws, tune):
    import nutpie

    membership = np.column_stack([np.ones(len(data)), data[list(design.membership)]])
    answers, direct = data[list(design.items)].to_numpy(int) - 1, data[list(design.direct)]
    with pm.Model() as model:
        marginalised_rlca(answers, membership, direct.to_numpy(float), design.n_classes)
    truth = true_values(design)
    compiling, compiled = timed(
        lambda: nutpie.compile_pymc_model(model, initial_points=truth, jitter_rvs=set())
    )
    sample = functools.partial(nutpie.sample, compiled, seed=0, cores=1, progress_bar=False)
    compiling += timed(lambda: sample(draws=5, tune=5, chains=1))[0]
    seconds, idata = timed(lambda: sample(draws=draws, tune=tune, chains=CHAINS))
    return describe(compiling, seconds, idata.posterior, list(truth))


def true_values(design):
    direct = [[design.direct_coef[item][z] for item in design.items] for z in design.direct]
    return {
        "beta": np.column_stack(
            [design.membership_coef[x] for x in ("Intercept", *design.membership)]
        ),
        "gamma": np.stack([design.item_logit[item] for item in design.items], axis=1),
        "alpha": np.array(direct),
    }

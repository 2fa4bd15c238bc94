"""Fitting named cases as a user would, on the wall clock."""

import time

import pymc as pm

import pymc_lca as lca
from pymc_lca.posterior.checks.convergence import diagnose
from tests.benchmarks.cases import add_case


def fit_case(name, model_name, seed=0, sample=lca.sample, **options):
    with pm.Model():
        add_case(name, model_name, seed)
        (lca.RLCAStep if model_name == "RLCA" else lca.CollapsedStep)()  # compile or load
        start = time.perf_counter()
        idata = sample(
            random_seed=seed, progressbar=False, compute_convergence_checks=False, **options
        )
        seconds = time.perf_counter() - start
    checks, counts = diagnose(idata)[0], lca.class_count(idata)["probability"]
    return {
        "data": name,
        "model": model_name,
        "seed": seed,
        "seconds": seconds,
        "mode": counts.idxmax(),
        "probability": counts.max(),
        "r_hat_count": checks.loc["n_classes", "r_hat"],
        "r_hat_score": checks.loc["score", "r_hat"],
        "ess_count": checks.loc["n_classes", "ess"],
        "ess_score": checks.loc["score", "ess"],
        "converged": checks["converged"].all(),
    }

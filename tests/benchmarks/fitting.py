"""Fitting named cases as a user would, on the wall clock."""

import time

import pymc as pm

import pymc_lca as lca
from pymc_lca.posterior.checks.convergence import diagnose
from tests.benchmarks.peers import read_data


def add_case(name, model_name, seed):
    """Add a reference data set, or a simulated design, to the current model."""
    model = getattr(lca, model_name)
    if name in ("three_class", "six_class", "three_class_small", "six_class_binary"):
        return model(lca.simulate(name, random_seed=seed), **lca.get_design(name).model_kwargs)
    data = read_data(name).drop(columns=["Class", "group"], errors="ignore")
    if name == "election":
        return model(data.dropna(subset="PARTY"), list(data)[:12], membership="PARTY")
    if name == "cheating" and model_name == "RLCA":
        return model(data.dropna(subset="GPA"), membership="GPA")
    return model(data.drop(columns="GPA", errors="ignore"), select_items=model_name == "LCA")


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

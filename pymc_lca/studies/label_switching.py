"""Compare the relabelling methods where the right labels are known.

Run it as ``python -m pymc_lca.studies.label_switching``. The cases are scenarios 3 to 5 of Pan,
Liu, Hwu & Huang (2015), with their labels shuffled, and built-in designs at their true count,
where a draw's right labels are those that agree best with the simulated classes.
"""

import argparse
import functools
import logging
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import logsumexp, softmax

from pymc_lca.interrupts import whole_or_nothing
from pymc_lca.models.lca import LCA
from pymc_lca.models.rlca import RLCA
from pymc_lca.posterior.labels.mixture import relabel_mixture
from pymc_lca.posterior.labels.relabel import relabel
from pymc_lca.posterior.parameters import PERMUTATION, RELABELLING, flat_draws
from pymc_lca.relabelling.memberships import sum_by_class
from pymc_lca.relabelling.methods import METHODS
from pymc_lca.relabelling.permutations import best_permutation, permute, permute_allocation
from pymc_lca.results.trees import Result, build_result, groups_of
from pymc_lca.sampling import sample
from pymc_lca.studies import known_labels
from pymc_lca.studies.designs import get_design, simulate

RLCA_DESIGNS = ("three_class", "three_class_small", "six_class", "six_class_binary")
LCA_DESIGNS = ("dean_raftery_binary", "dean_raftery_polytomous")
CASES = (*known_labels.SCENARIOS, *RLCA_DESIGNS, *LCA_DESIGNS)
GROUPS = {"scenarios": tuple(known_labels.SCENARIOS), "designs": (*RLCA_DESIGNS, *LCA_DESIGNS)}
N_CHAINS, N_SWEEPS = 2, 3  # of our own models
MEASURES = {
    "right": "Share of draws with the right labels",
    "error": "Largest error of a posterior mean, in posterior standard deviations",
    "r_hat": "Largest R-hat",
    "seconds": "Seconds",
}


class Problem(NamedTuple):
    solve: Callable[..., Result]  # takes ``method=``
    right: np.ndarray  # (draw, class) the right permutation
    variable: str  # whose posterior means are judged


def compare_methods(
    cases: Sequence[str] = CASES,
    methods: Sequence[str] = tuple(METHODS),
    *,
    replicates: int = 5,
    draws: int = 1000,
    random_seed: int = 0,
) -> pd.DataFrame:
    """One row of `MEASURES` for each case, replicate and method."""
    rows = []
    for case in cases:
        build = _scenario_problem if case in known_labels.SCENARIOS else _design_problem
        for replicate in range(replicates):
            print(f"{case}: replicate {replicate + 1} of {replicates}", file=sys.stderr)
            rng = np.random.default_rng([random_seed, CASES.index(case), replicate])
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                problem = build(case, draws, rng)
                labels = {"case": case, "replicate": replicate}
                rows += [{**labels, "method": name, **_judge(problem, name)} for name in methods]
    return pd.DataFrame(rows)


def _scenario_problem(case: str, n_draws: int, rng: np.random.Generator) -> Problem:
    scenario = known_labels.SCENARIOS[case]
    y = scenario.simulate(rng)
    chain = known_labels.gibbs(scenario, y, n_draws, rng)
    shuffle = rng.permuted(np.tile(np.arange(len(scenario.weight)), (n_draws, 1)), axis=1)
    point = {name: permute(chain[name], shuffle) for name in scenario.truth}
    joint = known_labels.log_joint(y, point)
    posterior = xr.Dataset({name: (("draw", "component"), point[name]) for name in point})
    stats = xr.Dataset({"lp": ("draw", logsumexp(joint, axis=2).sum(axis=1))})
    groups = {"posterior": posterior, "sample_stats": stats}
    solve = functools.partial(
        relabel_mixture,
        build_result({name: group.expand_dims(chain=[0]) for name, group in groups.items()}),
        "component",
        allocation=permute_allocation(chain["z"], shuffle)[None],
        probabilities=softmax(joint, axis=2)[None],
        var_names=[name for name in point if name != "weight"],  # which would give the labels away
        data=y,
        log_joint=functools.partial(known_labels.log_joint, y),
        em_step=functools.partial(known_labels.em_step, scenario, y),
    )
    return Problem(solve, np.argsort(shuffle, axis=1), "mean")


def _design_problem(case: str, n_draws: int, rng: np.random.Generator) -> Problem:
    design = get_design(case)
    table = simulate(design, random_seed=rng)
    with pm.Model(), whole_or_nothing():
        if case in RLCA_DESIGNS:
            RLCA(table, n_classes=design.n_classes, **design.model_kwargs)
        else:
            LCA(table, design.items, n_classes=design.n_classes)
        each, seed = n_draws // N_CHAINS, int(rng.integers(2**31))
        raw = sample(each, each, N_CHAINS, N_SWEEPS, seed, cores=1, progressbar=False)
    allocation = np.asarray(flat_draws(groups_of(raw)["posterior"], "allocation"))
    truth = np.eye(design.n_classes)[table["true_class"]]
    right = best_permutation(sum_by_class(allocation, design.n_classes, truth))
    return Problem(functools.partial(relabel, raw), right, "item_prob")


def _judge(problem: Problem, method: str) -> dict[str, float]:
    started = time.perf_counter()
    fit = groups_of(problem.solve(method=method))
    seconds = time.perf_counter() - started
    found = np.asarray(flat_draws(fit[RELABELLING], PERMUTATION))
    # For each draw and true class, the label it was given. One renaming of all draws is free.
    given = permute(np.argsort(found, axis=1), problem.right)
    renamings, counts = np.unique(given, axis=0, return_counts=True)
    values = np.asarray(flat_draws(fit["posterior"], problem.variable))
    correct = permute(values, given)
    error = values.mean(axis=0)[renamings[counts.argmax()]] - correct.mean(axis=0)
    r_hat = np.nan
    if fit["posterior"].sizes["chain"] > 1:
        r_hat = float(az.rhat(fit["posterior"][[problem.variable]])[problem.variable].max())
    return {
        "right": counts.max() / len(found),
        "error": float(np.max(np.abs(error) / correct.std(axis=0))),
        "r_hat": r_hat,
        "seconds": seconds,
    }


def main(arguments: Sequence[str] | None = None) -> None:
    """Print each measure's mean over the replicates, by method and case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=(*GROUPS, *CASES), default=CASES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=tuple(METHODS))
    parser.add_argument("--replicates", type=int, default=5)
    parser.add_argument("--draws", type=int, default=1000, help="of all chains together")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", help="a CSV file for the results of every replicate")
    options = parser.parse_args(arguments)
    if options.replicates < 1 or options.draws < 10:
        parser.error("give at least 1 replicate and 10 draws")
    results = compare_methods(
        [case for name in options.cases for case in GROUPS.get(name, (name,))],
        options.methods,
        replicates=options.replicates,
        draws=options.draws,
        random_seed=options.seed,
    )
    if options.out:
        results.to_csv(options.out, index=False)
    for measure, title in MEASURES.items():
        table = results.pivot_table(measure, "method", "case", sort=False)
        if len(table):
            print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}")


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.WARNING)
    main()

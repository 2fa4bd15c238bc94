"""The collapsed sampler beside BayesLCA, in effective draws of the count per CPU-second.

Both fit the paper's model with item selection to the complete rows, on one core, and ArviZ's bulk
ESS judges both. Our time is all of ``lca.sample``, tuning and set-up included. BayesLCA's is its
sampler alone, without relabelling or the post hoc run.
"""

import logging
import tempfile
import time
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_lca as lca
from tests.benchmarks.cases import read_data
from tests.benchmarks.peers import NOT_INSTALLED, has_r_package, run_r

CHAINS = 4
BURN_IN_SHARE = 0.05
# Draws in each of our chains, and sweeps in each of BayesLCA's.
LENGTHS = {"alzheimer": (10_000, 8000), "votes": (5000, 4000), "back_pain": (1000, 2000)}

# With relabel = FALSE, BayesLCA 2.0 reads three variables that it has not set.
PEER = """
suppressMessages(library(BayesLCA))
logpost <- varindicator <- grp <- NULL
answers <- as.matrix(read.csv("answers.csv"))
set.seed(0)
seconds <- system.time(counts <- sapply(c({starts}), function(start) blca.collapsed(
  answers, G = start, ncat = rep(2, ncol(answers)), alpha = 1, beta = 1, delta = 0.5,
  iter = {sweeps}, burn.in = {burn_in}, var.sel = TRUE, post.hoc.run = FALSE, relabel = FALSE
)$samples$G))
write.table(t(counts), "counts.txt", row.names = FALSE, col.names = FALSE)
cat(seconds[["user.self"]] + seconds[["sys.self"]])
"""


def run(quick: bool = False) -> pd.DataFrame:
    logging.getLogger("pymc").setLevel(logging.ERROR)
    start_up, _ = run_ours(complete_answers("alzheimer"), 10)
    has_peer, rows = has_r_package("BayesLCA"), []
    for name, lengths in LENGTHS.items():
        answers = complete_answers(name)
        draws, sweeps = (length // 40 if quick else length for length in lengths)
        ours = describe(*run_ours(answers, draws))
        rows.append({"data": name, "sampler": "pymc_lca", **ours, "compile_or_load": start_up})
        if has_peer:
            peer = describe(*run_peer(answers, sweeps))
            rows[-1]["speed_up"] = ours["ess_per_second"] / peer["ess_per_second"]
            rows.append({"data": name, "sampler": "BayesLCA", **peer})
        else:
            rows.append({"data": name, "sampler": f"BayesLCA ({NOT_INSTALLED})"})
    return pd.DataFrame(rows)


def complete_answers(name):
    data = read_data(name).drop(columns=["Class", "group"], errors="ignore").dropna()
    return data.apply(lambda column: pd.factorize(column, sort=True)[0])


def run_ours(answers, draws):
    with pm.Model():
        lca.LCA(answers, select_items=True)
        start = time.process_time()
        idata = lca.sample(
            draws,
            int(BURN_IN_SHARE * draws),
            CHAINS,
            random_seed=0,
            cores=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    return time.process_time() - start, idata.posterior["n_classes"].values


def run_peer(answers, sweeps):
    starts = ", ".join(map(str, np.linspace(1, 10, CHAINS).astype(int)))
    script = PEER.format(starts=starts, sweeps=sweeps, burn_in=int(BURN_IN_SHARE * sweeps))
    with tempfile.TemporaryDirectory() as folder:
        answers.to_csv(Path(folder) / "answers.csv", index=False)
        seconds = float(run_r(script, folder).split()[-1])
        return seconds, np.loadtxt(Path(folder) / "counts.txt")


def describe(seconds, counts):
    """``separate_ess_per_second`` adds up each chain's own ESS, which forgives disagreement."""
    draws = xr.Dataset({"count": (("chain", "draw"), counts.astype(float))})
    ess = float(az.ess(draws)["count"])
    moving = [chain for chain in range(len(counts)) if np.ptp(counts[chain])]
    separate = sum(float(az.ess(draws.isel(chain=[chain]))["count"]) for chain in moving)
    return {
        "seconds": seconds,
        "mean_count": counts.mean(),
        "r_hat": float(az.rhat(draws)["count"]),
        "ess": ess,
        "ess_per_second": ess / seconds,
        "separate_ess_per_second": separate / seconds,
    }

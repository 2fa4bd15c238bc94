"""ECR and Stephens' method against R's label.switching, on the same draws."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.memberships import draw_allocation
from pymc_lca.relabelling.methods import find_permutation
from pymc_lca.relabelling.permutations import permute
from tests.benchmarks.peers import NOT_INSTALLED, has_r_package, run_r

N_CLASSES, N_ITEMS, N_REPEATS = 4, 12, 3
METHODS = {"ecr": "ecr", "ecr_iterative": "ecr.iterative.2", "kl": "stephens"}
PEER = """
m <- {n_draws}; n <- {n_people}; K <- {n_classes}
z <- matrix(readBin("z.bin", "integer", m * n), m, n)
p <- array(readBin("p.bin", "double", m * n * K), c(m, n, K))
calls <- list(
  ecr = function() label.switching::ecr(z[{pivot}, ], z, K),
  ecr_iterative = function() label.switching::ecr.iterative.2(z, K, p),
  kl = function() label.switching::stephens(p)
)
invisible(loadNamespace("label.switching"))
for (name in names(calls)) {{
  seconds <- system.time(result <- calls[[name]]())[["elapsed"]]
  write(seconds, paste0(name, ".seconds"))
  write.table(result$permutations, paste0(name, ".txt"), row.names = FALSE, col.names = FALSE)
}}
"""


def run(quick: bool = False) -> pd.DataFrame:
    draws = _shuffled_draws(*((200, 100) if quick else (2000, 500)))
    peer = _run_peer(draws) if has_r_package("label.switching") else {}
    rows = []
    for method, function in METHODS.items():
        seconds, ours = _run_ours(method, draws)
        row = {"method": method, "seconds": seconds, "peer": NOT_INSTALLED}
        if peer:
            peer_seconds, theirs = peer[method]
            row |= {
                "peer": f"label.switching::{function}",
                "peer_seconds": peer_seconds,
                "speedup": peer_seconds / seconds,
                "same_permutations": _share_the_same(ours, theirs),
            }
        rows.append(row)
    return pd.DataFrame(rows)


def _shuffled_draws(n_draws, n_people):
    """Draws scattered about a latent class model of binary items, under random labels."""
    rng = np.random.default_rng(0)
    centres = rng.normal(0, 1.5, (N_CLASSES, N_ITEMS))
    own = centres[rng.integers(N_CLASSES, size=n_people)]
    answers = (rng.logistic(size=own.shape) < own).astype(float)
    shuffle = rng.permuted(np.tile(np.arange(N_CLASSES), (n_draws, 1)), axis=1)
    logits = permute(centres + rng.normal(0, 0.3, (n_draws, *centres.shape)), shuffle)
    joint = logits @ answers.T - np.logaddexp(0, logits).sum(axis=2, keepdims=True)
    score = np.logaddexp.reduce(joint, axis=1).sum(axis=1)
    probabilities = softmax(joint, axis=1)
    return Draws(logits, score, draw_allocation(probabilities, rng), probabilities)


def _run_ours(method, draws):
    """The median time after one call that pays for the imports; nothing here is compiled."""
    times = []
    for _ in range(1 + N_REPEATS):
        started = time.perf_counter()
        permutation = find_permutation(method, draws, np.random.default_rng(0))
        times.append(time.perf_counter() - started)
    return float(np.median(times[1:])), permutation


def _run_peer(draws):
    n_draws, n_classes, n_people = draws.probabilities.shape
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (draws.allocation.T.astype(np.int32) + 1).tofile(folder / "z.bin")
        draws.probabilities.transpose(1, 2, 0).tofile(folder / "p.bin")
        sizes = {"n_draws": n_draws, "n_people": n_people, "n_classes": n_classes}
        run_r(PEER.format(pivot=draws.pivot + 1, **sizes), folder)
        return {
            method: (
                float(np.loadtxt(folder / f"{method}.seconds")),
                np.loadtxt(folder / f"{method}.txt", dtype=int) - 1,
            )
            for method in METHODS
        }


def _share_the_same(ours, theirs):
    """The share of draws labelled alike, after one renaming of the classes in all draws."""
    renamings = permute(np.argsort(ours, axis=1), theirs)
    return np.unique(renamings, axis=0, return_counts=True)[1].max() / len(ours)

"""Relabelling by an ordering constraint."""

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.online import standardize

N_TRIAL_DRAWS = 200
N_COMBINATIONS = 500


def order(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Sort the classes by the one quantity that separates them best.

    Candidates are each parameter and random linear combinations of them, since a binary item
    alone seldom separates more than two classes.
    """
    values = standardize(draws.parameters)
    trial = values[:: max(1, draws.n_draws // N_TRIAL_DRAWS)]
    n_parameters = values.shape[2]
    weights = rng.normal(size=(n_parameters, N_COMBINATIONS if n_parameters > 1 else 0))
    best = int(np.argmax(_separation(np.concatenate([trial, trial @ weights], axis=2))))
    key = values[:, :, best] if best < n_parameters else values @ weights[:, best - n_parameters]
    return np.argsort(key, axis=1, kind="stable")


def _separation(candidates: np.ndarray) -> np.ndarray:
    """The narrowest gap between neighbouring classes, in standard deviations."""
    ranked = np.sort(candidates, axis=1)
    variance = ranked.var(axis=0)
    spread = np.sqrt(variance[1:] + variance[:-1]) + 1e-9
    return (np.diff(ranked.mean(axis=0), axis=0) / spread).min(axis=0)

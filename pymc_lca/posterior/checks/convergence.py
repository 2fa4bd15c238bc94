"""Convergence, judged only on quantities that do not depend on the labels."""

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from pymc_lca.data.notices import warn
from pymc_lca.posterior.tables.counts import FEWEST_DRAWS_FOR_ESS, SCORE, count_draws
from pymc_lca.results.stored import INCLUDED, N_CLASSES, StoredModel, block_prefixes, read_model
from pymc_lca.results.trees import Result, groups_of

MAX_R_HAT = 1.02
MIN_ESS_PER_CHAIN = 100
MIN_ESS = 400
# More posterior mass than this at max_classes means that the limit shapes the answer.
_MAX_SHARE_AT_LIMIT = 0.01


def check_convergence(idata: Result) -> pd.DataFrame:
    """Check that the chains agree, and warn with what to do if they do not.

    `sample` calls this. Call it yourself after plain ``pm.sample()``.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A raw result or a relabelled fit.

    Returns
    -------
    pandas.DataFrame
        ``r_hat``, ``ess`` (bulk) and ``converged`` for the count, the score, the number of items
        included and any hyperprior. A quantity passes with an R-hat of at most 1.02 and 100
        effective draws a chain, or 400 in all. One that never changed has neither, and passes.
    """
    table, problems = diagnose(idata)
    for problem in problems:
        warn(problem)
    return table


def diagnose(idata: Result) -> tuple[pd.DataFrame, list[str]]:
    """The table of `check_convergence`, and its warnings as text."""
    rows, problems = {}, []
    for prefix in block_prefixes(idata) or [""]:
        block = prefix.removesuffix("::")
        stored = read_model(idata, block)
        draws = count_draws(idata, block)
        for name, trace in _traces(idata, stored, draws).items():
            rows[name] = _judge(trace)
        problems += _limit_problems(stored, draws[N_CLASSES].values)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess", "converged"])
    return table, _mixing_problems(table) + problems + _divergence_problems(idata)


def _traces(idata: Result, stored: StoredModel, draws: xr.Dataset) -> dict[str, np.ndarray]:
    traces = {stored.name(name): draws[name].values for name in (N_CLASSES, SCORE) if name in draws}
    if INCLUDED in draws:
        traces[stored.name("n_included")] = draws[INCLUDED].values.sum(axis=-1)
    posterior = groups_of(idata)["posterior"]
    for hyperparameter in ("prior_sd", "inclusion_prob"):
        name = stored.settings.get(hyperparameter)
        if isinstance(name, str) and name in posterior:
            traces[name] = posterior[name].values
    return traces


def _judge(trace: np.ndarray) -> tuple[float, float, bool]:
    n_chains, n_draws = trace.shape
    if n_draws < FEWEST_DRAWS_FOR_ESS:
        return np.nan, np.nan, False
    # The tolerance is for a score that is constant but for rounding, as when nobody answered.
    if np.ptp(trace) < 1e-8:
        return np.nan, np.nan, True
    chains = trace if n_chains > 1 else trace[0, : n_draws // 2 * 2].reshape(2, -1)
    values = xr.Dataset({"value": (("chain", "draw"), chains.astype(float))})
    with np.errstate(all="ignore"):
        r_hat, ess = float(az.rhat(values)["value"]), float(az.ess(values)["value"])
    return r_hat, ess, r_hat <= MAX_R_HAT and ess >= min(MIN_ESS, MIN_ESS_PER_CHAIN * n_chains)


def _mixing_problems(table: pd.DataFrame) -> list[str]:
    failed = table[~table["converged"]]
    if failed.empty:
        return []
    figures = "; ".join(
        f"{name} has R-hat {row.r_hat:.3f} and {row.ess:.0f} effective draws"
        for name, row in failed.iterrows()
    )
    cause = "disagree" if (failed["r_hat"] > MAX_R_HAT).any() else "are too short"
    return [
        f"The chains {cause}: {figures}. Run longer before you rely on the result, with more "
        "`sweeps` in each draw (try 10) or more `tune` and `draws`; lca.plot_occupancy shows where "
        "each chain has been."
    ]


def _limit_problems(stored: StoredModel, counts: np.ndarray) -> list[str]:
    limit = stored.settings["max_classes"]
    share = np.mean(counts == limit)
    if stored.settings["n_classes"] is not None or limit == 1 or share <= _MAX_SHARE_AT_LIMIT:
        return []
    return [
        f"{share:.0%} of the posterior of {stored.name(N_CLASSES)} is at max_classes={limit}, so "
        "the data may support more classes. Raise max_classes; if you changed count_prior, the "
        "default 'poisson' discourages empty classes."
    ]


def _divergence_problems(idata: Result) -> list[str]:
    statistics = groups_of(idata).get("sample_stats", ())
    n_diverging = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    if not n_diverging:
        return []
    return [f"NUTS diverged in {n_diverging} draws. Raise `target_accept` or reparameterise."]

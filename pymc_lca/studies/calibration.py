"""Simulation-based calibration of the RLCA sampler: ``python -m pymc_lca.studies.calibration``.

Parameters are drawn from the prior and data from them. If the sampler is exact, the rank of a
true quantity among nearly independent posterior draws is uniform (Talts et al. 2018). The chains
run the kernel of `RLCAStep` with its default moves, from starts that know nothing of the truth.
"""

import argparse
import functools
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from pymc_lca.classical.arguments import check_whole
from pymc_lca.data.survey import INTERCEPT, MISSING
from pymc_lca.kernels.programs import Arrays
from pymc_lca.kernels.rlca.chain import rlca_program
from pymc_lca.kernels.rlca.likelihood import Likelihood
from pymc_lca.kernels.rlca.planning import full_plan
from pymc_lca.kernels.rlca.starting import settle
from pymc_lca.kernels.stream import seed_stream
from pymc_lca.progress import show_progress
from pymc_lca.studies.commands import markdown_table, process_pool
from pymc_lca.studies.designs import SimulationDesign, simulate

N_PEOPLE = 30
MAX_CLASSES = 4  # each count is equally likely, so that every jump is exercised
PRIOR_SD = 1.5
N_DRAWS = 29  # ranks run from 0 to this
_N_BINS = 10
_TUNING_DRAWS = 5
_N_LEVELS = np.array([2, 3, 2, 3])
_HAS_DIRECT = np.array([True, True, False, False])  # the two kinds of item have different moves
_ITEMS = ["y1", "y2", "y3", "y4"]
_FIRST_CONTRAST = np.cumsum(_N_LEVELS - 1)[:-1]  # of each item after the first
_N_EFFECTS = int((_N_LEVELS - 1) @ _HAS_DIRECT)


def calibration_ranks(
    replicates: int,
    *,
    thin: int = 10,
    random_seed: int = 0,
    executor: Executor | None = None,
    progressbar: bool = True,
    sampler_sd: float = PRIOR_SD,
) -> pd.DataFrame:
    """The rank of each test quantity (column) in each replicate (row).

    ``thin`` is the sweeps between draws. A ``sampler_sd`` other than `PRIOR_SD` gives the sampler
    the wrong prior, which the ranks should reveal.
    """
    check_whole(replicates, "replicates")
    check_whole(thin, "thin")
    seeds = np.random.SeedSequence(random_seed).spawn(replicates)
    rank = functools.partial(_rank_truth, thin=thin, sampler_sd=sampler_sd)
    rows = map(rank, seeds) if executor is None else executor.map(rank, seeds)
    return pd.DataFrame(show_progress(rows, "calibration", replicates) if progressbar else rows)


def uniformity(ranks: pd.DataFrame) -> pd.DataFrame:
    """By quantity: the ranks in ten equal bins, and the chi-squared test that they are uniform."""
    from scipy.stats import chisquare

    bins = ranks * _N_BINS // (N_DRAWS + 1)
    counts = [np.bincount(bins[name], minlength=_N_BINS) for name in ranks]
    statistic, p_value = chisquare(counts, axis=1)
    return pd.DataFrame({"bins": counts, "chi2": statistic, "p": p_value}, index=ranks.columns)


def _rank_truth(seed: np.random.SeedSequence, thin: int, sampler_sd: float) -> dict[str, int]:
    rng = np.random.default_rng(seed)
    truth = _draw_prior(rng)
    data = simulate(_design_of(truth), random_seed=rng)
    answers = data[_ITEMS].fillna(MISSING + 1).to_numpy(dtype=np.int8) - 1
    likelihood = _likelihood(answers, data["x"].to_numpy(), data["z"].to_numpy())

    plan = full_plan(likelihood.patterns, {*truth, "allocation"}, None, move_labels=True)
    uniform = np.full(MAX_CLASSES, 1 / MAX_CLASSES)
    plan = plan.replace(sweeps=thin, largest_boost=1, permute=True)
    program = rlca_program(likelihood.patterns, uniform, plan)
    values = {name: np.zeros_like(value) for name, value in truth.items()}
    values |= {"n_classes": _draw_prior(rng)["n_classes"], "sd": np.array(sampler_sd)}
    values["allocation"] = np.zeros(N_PEOPLE, dtype=np.int8)
    draws, values = [], settle(program, values, rng)
    for draw in range(-_TUNING_DRAWS, N_DRAWS):
        values |= program({**values, "stream": seed_stream(rng), "tune": draw < 0})
        draws.append(_quantities(values, likelihood))
    kept, true = pd.DataFrame(draws[_TUNING_DRAWS:]), pd.Series(_quantities(truth, likelihood))
    return dict((kept < true).sum() + rng.integers((kept == true).sum() + 1))


def _draw_prior(rng: np.random.Generator) -> Arrays:
    """Padded to `MAX_CLASSES`, as a draw lays its values out."""
    return {
        "n_classes": np.array(1 + rng.integers(MAX_CLASSES)),
        "beta": rng.normal(0, PRIOR_SD, (MAX_CLASSES - 1, 2)),
        "gamma": rng.normal(0, PRIOR_SD, (MAX_CLASSES, (_N_LEVELS - 1).sum())),
        "alpha": rng.normal(0, PRIOR_SD, _N_EFFECTS),
    }


def _design_of(values: Arrays) -> SimulationDesign:
    n_classes = int(values["n_classes"])
    beta, gamma = values["beta"][: n_classes - 1], values["gamma"][:n_classes]
    effects = zip(_ITEMS, np.split(values["alpha"], _FIRST_CONTRAST), strict=True)
    return SimulationDesign(
        n=N_PEOPLE,
        item_logit=dict(zip(_ITEMS, np.hsplit(gamma, _FIRST_CONTRAST), strict=True)),
        membership_coef={INTERCEPT: beta[:, 0], "x": beta[:, 1]},
        direct_coef={item: {"z": alpha} for item, alpha in effects if alpha.size},
        covariates={"x": "normal(0, 1)", "z": "bernoulli(0.5)"},
        missing_share=0.1,
    )


def _likelihood(answers: np.ndarray, x: np.ndarray, z: np.ndarray) -> Likelihood:
    membership = np.column_stack([np.ones(len(x)), x])
    return Likelihood(answers, _N_LEVELS, membership, z[:, None], _HAS_DIRECT[:, None])


@functools.cache
def _new_person() -> Likelihood:
    """Somebody with x = z = 1 who gives level 1 on every item."""
    return _likelihood(np.zeros((1, len(_ITEMS)), dtype=np.int8), np.ones(1), np.ones(1))


def _quantities(values: Arrays, likelihood: Likelihood) -> dict[str, float]:
    """Functions of the parameters that do not depend on the labels."""
    n_classes, references = int(values["n_classes"]), np.cumsum(_N_LEVELS - 1)
    beta = np.vstack([values["beta"][: n_classes - 1], np.zeros(2)])
    gamma = np.insert(values["gamma"][:n_classes], references, 0.0, axis=1)
    effects = np.append(values["alpha"], np.zeros(references[-1] - _N_EFFECTS))
    at = beta, gamma, np.insert(effects, references, 0.0)[:, None]
    return {
        "number of classes": n_classes,
        "log-likelihood": np.logaddexp.reduce(likelihood.log_joint(*at)) @ likelihood.weights,
        "predictive probability of one pattern": np.exp(_new_person().log_joint(*at)).sum(),
        "direct effect on a binary item": values["alpha"][0],
        "direct effect on a three-level item": values["alpha"][1],
        "range of the membership slopes": np.ptp(beta[:, 1]),
        "mean square of the item logits": np.square(values["gamma"][:n_classes]).mean(),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m pymc_lca.studies.calibration",
        description="Simulation-based calibration of the RLCA sampler, as a Markdown table.",
    )
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--workers", type=int, default=1, help="processes (default: 1)")
    parser.add_argument("--thin", type=int, default=10, help="sweeps between draws (default: 10)")
    parser.add_argument("--seed", type=int, default=2018)
    options = parser.parse_args(arguments)
    with process_pool(options.workers) as executor:
        ranks = calibration_ranks(
            options.replicates, thin=options.thin, random_seed=options.seed, executor=executor
        )
    rows = [
        {
            "quantity": name,
            "ranks in ten bins": " ".join(map(str, bins)),
            f"χ² ({_N_BINS - 1} df)": f"{statistic:.1f}",
            "p": f"{p_value:.3f}",
        }
        for name, bins, statistic, p_value in uniformity(ranks).itertuples()
    ]
    print(f"{len(ranks)} replicates of {N_DRAWS} draws, {options.thin} sweeps apart.\n")
    print(markdown_table(rows))


if __name__ == "__main__":
    main()

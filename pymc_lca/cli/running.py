"""Sampling in segments, each saved before the next starts."""

import secrets
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import pymc as pm

from pymc_lca.cli.messages import Messages
from pymc_lca.cli.record import read_record, with_record
from pymc_lca.data.limits import check_result_bytes
from pymc_lca.models.block import blocks_in
from pymc_lca.results.files import load, save
from pymc_lca.results.stored import StoredModel, read_model
from pymc_lca.results.trees import Result, groups_of
from pymc_lca.sampling.resuming import block_differences, resume
from pymc_lca.sampling.running import sample

DRAWS_FILE, FIT_FILE = "draws.nc", "fit.nc"
PROBABILITIES_FILE, REPORT_FILE = "class_probabilities.csv", "report.html"

_SHORTEST_SEGMENT, _MOST_SEGMENTS = 250, 10
_RETUNE = 100
# Every save writes all draws again, so an RLCA's allocations are kept only while they are small.
_ALLOCATION_BYTES = 2**26


def n_draws(result: Result | None) -> int:
    return 0 if result is None else int(groups_of(result)["posterior"].sizes["draw"])


def run_chains(model: pm.Model, options: Namespace, source: str, messages: Messages) -> Result:
    """The raw result, going on from the draws in ``options.out`` if there are any."""
    folder, (stored,) = options.out, blocks_in(model)
    raw = None if folder is None else _saved_run(folder, stored, options)
    record = {name: getattr(options, name) for name in ("draws", "tune", "chains", "sweeps")}
    seed = secrets.randbelow(10**9) if options.seed is None else options.seed
    record |= {"source": source, "seed": seed if raw is None else read_record(raw)["seed"]}
    messages.progress(_opening(stored, options, n_draws(raw)))
    segment = options.save_every or max(_SHORTEST_SEGMENT, options.draws // _MOST_SEGMENTS)
    started = time.monotonic()
    while (done := n_draws(raw)) < options.draws:
        goal = options.draws if folder is None else min(done + segment, options.draws)
        raw = _extended(raw, goal - done, model, options, record["seed"])
        raw = with_record(raw, {**record, "warnings": messages.warnings})
        if folder is not None and n_draws(raw) > done:
            save(raw, folder / DRAWS_FILE)
            seconds = time.monotonic() - started
            messages.progress(
                f"Saved {n_draws(raw):,} of {options.draws:,} draws ({seconds:.0f} s)"
            )
        if n_draws(raw) < goal:
            raise KeyboardInterrupt
        check_result_bytes(
            groups_of(raw)["posterior"].nbytes * options.draws / goal,
            "Take fewer `draws` with more `sweeps`.",
        )
    return raw


def _opening(stored: StoredModel, options: Namespace, done: int) -> str:
    survey = stored.survey
    data = f"{survey.n_people:,} people, {len(survey.items):,} items."
    if done == options.draws:
        return f"{data} All {done:,} draws are already saved."
    if done:
        return f"{data} Resuming from draw {done:,} of {options.draws:,}."
    return f"{data} Sampling {options.chains} × {options.draws:,} draws."


def _extended(
    raw: Result | None, draws: int, model: pm.Model, options: Namespace, seed: int
) -> Result:
    """One more segment; it falls short after Ctrl-C."""
    common: dict[str, Any] = {
        "random_seed": seed,
        "model": model,
        "compute_convergence_checks": False,
        "progressbar": not options.quiet and sys.stdout.isatty(),
        **({"cores": options.cores} if options.cores else {}),
    }
    if raw is not None:
        return resume(raw, draws, tune=min(_RETUNE, options.tune), **common)
    (stored,) = blocks_in(model)
    n_bytes = options.chains * options.draws * stored.survey.n_people
    keep = stored.kind == "LCA" or n_bytes <= _ALLOCATION_BYTES
    raw = sample(
        draws, options.tune, options.chains, options.sweeps, store_allocation=keep, **common
    )
    if groups_of(raw)["posterior"].sizes["chain"] < options.chains:
        raise KeyboardInterrupt
    return raw


def _saved_run(folder: Path, stored: StoredModel, options: Namespace) -> Result | None:
    """The draws of this same analysis in ``folder``; anything else there is refused."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"--out must be a folder, and {str(folder)!r} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / DRAWS_FILE).exists():
        for name in (FIT_FILE, PROBABILITIES_FILE, REPORT_FILE):
            if (folder / name).exists():
                raise FileExistsError(
                    f"{str(folder)!r} has a {name} but no {DRAWS_FILE} to resume. Move that file, "
                    "or choose another --out."
                )
        return None
    raw = load(folder / DRAWS_FILE)
    if differences := _run_differences(raw, stored, options):
        raise ValueError(
            f"{str(folder)!r} holds a run with other data or settings: {'; '.join(differences)}. "
            "Repeat that command to resume it, or choose another --out."
        )
    return raw


def _run_differences(raw: Result, stored: StoredModel, options: Namespace) -> list[str]:
    if not (record := read_record(raw)):
        return ["it was not made by this command"]
    saved = read_model(raw)
    found = block_differences(saved, stored)
    old, new = (block.survey.index for block in (saved, stored))
    if not found and (old.name != new.name or not old.equals(new)):
        found.append("the rows or their --id differ")
    compared = ["tune", "chains", "sweeps", *([] if options.seed is None else ["seed"])]
    found += [
        f"--{name} was {'not given' if record[name] is None else record[name]}"
        for name in compared
        if record[name] != getattr(options, name)
    ]
    if n_draws(raw) > options.draws:
        found.append(f"it has {n_draws(raw)} draws, more than --draws")
    return found

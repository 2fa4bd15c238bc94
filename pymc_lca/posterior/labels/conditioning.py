"""Choosing the draws that have one number of classes, as chains of a common length."""

import logging
import numbers
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_lca.data.notices import warn

_log = logging.getLogger("pymc.lca")

# A chain is left out if it visited the count less than this share as often as the best chain.
BARELY_VISITED = 0.25
FEW_DRAWS = 50


class Selection(NamedTuple):
    """Positions in the raw posterior, each as (kept chain, kept draw)."""

    chain: np.ndarray
    draw: np.ndarray


def choose_count(trace: np.ndarray, n_classes: int | None) -> int:
    """The requested count, or the most probable one."""
    counts, visits = np.unique(trace, return_counts=True)
    if n_classes is None:
        return int(counts[visits.argmax()])
    if isinstance(n_classes, bool) or not isinstance(n_classes, numbers.Integral):
        raise TypeError(f"n_classes must be a whole number or None, got {n_classes!r}.")
    if n_classes < 1:
        raise ValueError(f"n_classes must be at least 1, got {n_classes}.")
    if n_classes not in counts:
        raise ValueError(
            f"The chains never visited n_classes={n_classes}; they visited {counts.tolist()}. "
            f"Choose one of those, or build the model with n_classes={n_classes} and sample again."
        )
    return int(n_classes)


def select_draws(trace: xr.DataArray, n_classes: int) -> Selection:
    """Thin each chain's visits to ``n_classes`` evenly, down to the length of the shortest."""
    at_count = trace.values == n_classes
    visits = at_count.sum(axis=1)
    kept = visits >= BARELY_VISITED * visits.max()
    length = int(visits[kept].min())
    chains = np.flatnonzero(kept)
    draws = [np.flatnonzero(at_count[c])[np.arange(length) * visits[c] // length] for c in chains]
    selection = Selection(np.repeat(chains[:, None], length, axis=1), np.array(draws))
    if selection.draw.size < trace.size:
        _report(trace, n_classes, visits, kept, length)
    return selection


def take_draws(group: xr.Dataset, posterior: xr.Dataset, selection: Selection) -> xr.Dataset | None:
    """The selected draws of a group, renumbered from 0; None if it does not hold them all."""
    chain, draw = (
        _positions(group, posterior, dim)[wanted] for dim, wanted in selection._asdict().items()
    )
    if min(chain.min(), draw.min()) < 0:
        return None
    taken = group.drop_dims(["chain", "draw"])
    taken = taken.assign_coords(chain=np.arange(len(chain)), draw=np.arange(chain.shape[1]))
    for name, variable in group.data_vars.items():
        if "chain" in variable.dims and "draw" in variable.dims:
            ordered = variable.variable.transpose("chain", "draw", ...)
            taken[name] = xr.Variable(ordered.dims, ordered.values[chain, draw], variable.attrs)
        elif "chain" in variable.dims:
            taken[name] = variable.variable.isel(chain=chain[:, 0])
        elif "draw" in variable.dims:
            ordered = variable.variable.transpose("draw", ...)
            taken[name] = xr.Variable(("chain", *ordered.dims), ordered.values[draw])
    return taken


def _positions(group: xr.Dataset, posterior: xr.Dataset, dim: str) -> np.ndarray:
    """Where each of the posterior's chains or draws stands in a group, or -1."""
    own, wanted = group.get_index(dim), posterior.get_index(dim)
    return np.arange(len(own)) if own.equals(wanted) else own.get_indexer(wanted)


def _report(
    trace: xr.DataArray, n_classes: int, visits: np.ndarray, kept: np.ndarray, length: int
) -> None:
    n_kept = length * int(kept.sum())
    _log.info(
        f"{visits.sum():,} of {trace.size:,} draws have {n_classes} classes. Kept {kept.sum()} x "
        f"{length:,} of them and cut {visits.sum() - n_kept:,} to give the chains a common length."
    )
    remedy = f"Sample for longer, or build the model with n_classes={n_classes}."
    if not kept.all():
        warn(
            f"Chains {trace['chain'].values[~kept].tolist()} barely visited {n_classes} classes "
            f"({visits[~kept].tolist()} draws, against {visits.max():,} in the best chain) and "
            f"are left out, so R-hat does not cover them. {remedy}"
        )
    elif n_kept < FEW_DRAWS:
        warn(f"Only {n_kept} draws with {n_classes} classes remain to be summarised. {remedy}")

"""Results that ``pm.sample`` wrote to a store, such as a `ZarrTrace`, in the usual layout.

A store names each statistic after its step, as in ``sampler_0__score``. It is also filled in
advance, so after Ctrl-C it holds zeros and NaN where no draw was written.
"""

import re

import numpy as np
import xarray as xr

from pymc_lca.data.notices import warn

_STEP_PREFIX = re.compile(r"sampler_\d+__")
# As PyMC's own conversion has them.
_USUAL_NAMES = {
    "model_logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "depth": "tree_depth",
    "tree_size": "n_steps",
}
_NOT_STATISTICS = re.compile(r"tune|in_warmup|warning(_.*)?")
# Statistics that have a value in every draw. A rate has none where its move was not tried.
_ALWAYS_GIVEN = ("score", "n_occupied")


def in_usual_layout(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups themselves, unless they come from a store."""
    names = groups["sample_stats"].variables if "sample_stats" in groups else ()
    if not any(_STEP_PREFIX.match(str(name)) for name in names):
        return groups
    groups = dict(groups)
    for stage in ("", "warmup_"):
        if (statistics := groups.get(stage + "sample_stats")) is None:
            continue
        if {"chain", "draw"} <= set(statistics.dims):
            groups |= _without_unwritten(groups, statistics, stage)
        groups[stage + "sample_stats"] = _renamed(groups[stage + "sample_stats"])
    return groups


def _renamed(statistics: xr.Dataset) -> xr.Dataset:
    by_name: dict[str, list[xr.Variable]] = {}
    for flat, variable in statistics.data_vars.variables.items():
        if not _NOT_STATISTICS.fullmatch(name := _STEP_PREFIX.sub("", str(flat), count=1)):
            by_name.setdefault(_USUAL_NAMES.get(name, name), []).append(variable)
    variables = {
        name: xr.Variable.concat(parts, f"{name}_dim_0").transpose(..., f"{name}_dim_0")
        if len(parts) > 1
        else parts[0]
        for name, parts in by_name.items()
    }
    return xr.Dataset(variables, statistics.coords, statistics.attrs)


def _without_unwritten(
    groups: dict[str, xr.Dataset], statistics: xr.Dataset, stage: str
) -> dict[str, xr.Dataset]:
    """The groups of one stage, cut as PyMC cuts an interrupted run: to the most draws in all."""
    written = _written(statistics)
    if written.all():
        return {}
    lengths = written.cumprod(axis=1).sum(axis=1)
    length = max(lengths, key=lambda length: length * (lengths >= length).sum())
    chains = np.flatnonzero(lengths >= length)
    if not stage:
        warn(
            f"The run was interrupted, and the rest of its trace is filler: only {length:,} draws "
            f"of {len(chains)} of its {len(lengths)} chains are used."
        )
    return {
        name: group.isel(chain=chains, draw=slice(length))
        for name, group in groups.items()
        if name.startswith("warmup_") == bool(stage) and "prior" not in name.split("_")
        if (group.sizes.get("chain"), group.sizes.get("draw")) == written.shape
    }


def _written(statistics: xr.Dataset) -> np.ndarray:
    """(chain, draw). A draw's statistics are written after its values, and NaN until then."""
    floats = {
        str(name): variable
        for name, variable in statistics.data_vars.variables.items()
        if variable.dtype.kind == "f" and variable.ndim == 2
    }
    sure = [variable for name, variable in floats.items() if name.endswith(_ALWAYS_GIVEN)]
    given = [~np.isnan(each.transpose("chain", "draw").values) for each in sure or floats.values()]
    if not given:
        return np.ones((statistics.sizes["chain"], statistics.sizes["draw"]), dtype=bool)
    reported = [each for each in given if each.any()]
    return np.all(reported, axis=0) if sure and reported else np.any(given, axis=0)

"""Stretches of draws: joining and thinning them, and what they remember of their run."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pymc_lca.data.notices import listing, warn
from pymc_lca.posterior.labels.permuting import follows_posterior

Groups = dict[str, xr.Dataset]

# An attribute of the posterior: as JSON, what `resume` needs to know and cannot otherwise see.
_RUN_ATTRIBUTE = "lca_run"


def read_run(groups: Groups) -> dict[str, Any]:
    """Empty after plain ``pm.sample()``."""
    return json.loads(groups["posterior"].attrs.get(_RUN_ATTRIBUTE, "{}"))


def with_run(groups: Groups, **entries: Any) -> Groups:
    text = json.dumps({**read_run(groups), **entries})
    return {**groups, "posterior": groups["posterior"].assign_attrs({_RUN_ATTRIBUTE: text})}


def shape_of(groups: Groups) -> tuple[int, int]:
    """The numbers of chains and of draws in each."""
    sizes = groups["posterior"].sizes if "posterior" in groups else {}
    return sizes.get("chain", 0), sizes.get("draw", 0)


def thinning_of(groups: Groups) -> tuple[int, int]:
    """How many draws each chain took after its warm-up, and of how many one was kept."""
    run = read_run(groups) if "posterior" in groups else {}
    kept, thin = shape_of(groups)[1], run.get("thin", 1)
    # Halving an odd number of draws leaves a remainder.
    return kept * thin + run.get("remainder", 0), thin


def thinned(groups: Groups, every: int) -> Groups:
    """Copies with every so many draws, counted back from the last."""
    length = shape_of(groups)[1]
    chosen = np.arange(length % every + every - 1, length, every)
    return {
        name: group.isel(draw=chosen).assign_coords(draw=np.arange(len(chosen)))
        if follows_posterior(name, group) and group.sizes["draw"] == length
        else group
        for name, group in groups.items()
    }


def appended(old: Groups, new: Groups) -> Groups:
    """The groups of the longer run; those of the earlier one if a chain has no new draws."""
    if not old:
        return new
    if shape_of(new)[0] < shape_of(old)[0]:
        if "posterior" in new:
            warn("Stopped before every chain had a new draw, so only the earlier draws remain.")
        return old
    groups, lost = {}, []
    for name, group in old.items():
        if not follows_posterior(name, group):
            groups[name] = group
        elif name in new and group.get_index("draw").equals(old["posterior"].get_index("draw")):
            groups[name] = _joined(group, new[name])
            lost += [f"{name}.{key}" for key in group.data_vars if key not in groups[name]]
        else:
            lost.append(name)
    if lost:
        warn(f"The new draws have no {listing(lost)}, so the resumed result leaves that out.")
    return groups


def _joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    labels = old["draw"].values
    labels = np.append(labels, labels.max() + 1 + np.arange(new.sizes["draw"]))
    variables = {}
    for name, variable in old.data_vars.variables.items():
        earlier = variable.transpose("chain", "draw", ...)
        if name in new and new.variables[name].shape[2:] == earlier.shape[2:]:
            values = np.concatenate([earlier.values, new.variables[name].values], axis=1)
            variables[name] = xr.Variable(earlier.dims, values, variable.attrs)
    seconds = sum(group.attrs.get("sampling_time", 0.0) for group in (old, new))
    joined = old.drop_dims("draw").assign_coords(draw=labels).assign(variables)
    return joined.assign_attrs(sampling_time=seconds)

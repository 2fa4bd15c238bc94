"""Applying permutations to the groups of a result, and recording them."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from pymc_lca.data.notices import warn
from pymc_lca.posterior.labels.conditioning import Selection, take_draws
from pymc_lca.posterior.parameters import PERMUTATION
from pymc_lca.posterior.tables.counts import ALL_COUNTS
from pymc_lca.relabelling.ambiguity import Ambiguity
from pymc_lca.relabelling.permutations import permute_allocation

_DRAW_DIMS = ("chain", "draw")


def follows_posterior(name: str, group: xr.Dataset) -> bool:
    """Whether a group's chains and draws are those of the posterior."""
    separate = "prior" in name.split("_") or name.startswith("warmup") or name == ALL_COUNTS
    return not separate and all(dim in group.dims for dim in _DRAW_DIMS)


def select_groups(groups: dict[str, xr.Dataset], selection: Selection) -> dict[str, xr.Dataset]:
    """Copies of the groups, those that follow the posterior cut down to the selected draws."""
    selected = {}
    for name, group in groups.items():
        if not follows_posterior(name, group):
            selected[name] = group.copy()
        elif (taken := take_draws(group, groups["posterior"], selection)) is not None:
            selected[name] = taken
        else:
            warn(
                f"The group {name!r} does not have the posterior's draws and is left out of the "
                "relabelled result. Compute it for all draws before relabelling."
            )
    return selected


def permute_groups(
    groups: dict[str, xr.Dataset],
    permutation: np.ndarray,
    dims: Collection[str],
    allocations: Collection[str],
) -> dict[str, xr.Dataset]:
    """Reorder per-draw variables along ``dims``, and recode those named in ``allocations``."""
    permuted = {name: group.copy() for name, group in groups.items()}
    for group in (group for name, group in permuted.items() if follows_posterior(name, group)):
        for name, array in list(group.data_vars.items()):
            labelled = name in allocations or any(dim in dims for dim in array.dims)
            if labelled and all(dim in array.dims for dim in _DRAW_DIMS):
                group[name] = _relabelled(array.variable, permutation, dims, name in allocations)
    return permuted


def _relabelled(
    variable: xr.Variable, permutation: np.ndarray, dims: Collection[str], holds_labels: bool
) -> xr.Variable:
    ordered = variable.transpose(*_DRAW_DIMS, ...)
    values = ordered.values.reshape(len(permutation), *ordered.shape[2:])
    for axis in (axis for axis, dim in enumerate(ordered.dims[1:]) if dim in dims):
        others = tuple(other for other in range(1, values.ndim) if other != axis)
        values = np.take_along_axis(values, np.expand_dims(permutation, others), axis=axis)
    if holds_labels:
        values = permute_allocation(values, permutation)
    return xr.Variable(ordered.dims, values.reshape(ordered.shape), variable.attrs)


def record_labelling(
    posterior: xr.Dataset,
    dim: str,
    prefix: str,
    method: str,
    permutation: np.ndarray,
    ambiguity: Ambiguity,
) -> xr.Dataset:
    """The variables of the ``relabelling`` group; warns where classes cannot be told apart."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    labels, other = posterior[dim].values, f"{dim}_other"
    pairs = [f"{labels[a]} and {labels[b]}" for a, b in ambiguity.indistinct_pairs]
    if pairs:
        shown = ", ".join(pairs[:6]) + (", ..." if len(pairs) > 6 else "")
        warn(
            f"Some classes cannot be told apart ({shown}): their labels are ambiguous, with a "
            f"swap probability of up to {ambiguity.by_pair.max():.2f}. Their separate summaries "
            "depend on the relabelling method; fewer classes may describe the data as well."
        )
    return xr.Dataset(
        {
            prefix + PERMUTATION: ((*_DRAW_DIMS, dim), permutation.reshape(*shape, -1)),
            prefix + "ambiguity": (_DRAW_DIMS, ambiguity.by_draw.reshape(shape)),
            prefix + "swap_probability": ((dim, other), ambiguity.by_pair),
        },
        coords={
            **{name: posterior[name].values for name in _DRAW_DIMS},
            dim: labels,
            other: labels,
        },
        attrs={prefix + "method": method},
    )


def add_to_group(groups: dict[str, xr.Dataset], name: str, additions: xr.Dataset) -> None:
    """Add variables to a group that another block may have started."""
    group = groups.get(name, xr.Dataset())
    groups[name] = group.assign(additions.data_vars).assign_attrs(additions.attrs)

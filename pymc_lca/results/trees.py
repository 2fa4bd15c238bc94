"""One way to read and build results on both ArviZ lines (`InferenceData` and `DataTree`)."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import arviz as az
import xarray as xr

from pymc_lca.results.stores import in_usual_layout

Result: TypeAlias = Any  # arviz.InferenceData with ArviZ 0, xarray.DataTree with ArviZ 1

_USES_DATATREE = int(az.__version__.split(".")[0]) >= 1


def groups_of(result: Result) -> dict[str, xr.Dataset]:
    """The groups of a result by name. They share memory with it: do not write into them."""
    if isinstance(result, xr.DataTree):
        return in_usual_layout({name: node.to_dataset() for name, node in result.children.items()})
    if not _USES_DATATREE and isinstance(result, az.InferenceData):
        return in_usual_layout({name: result[name].copy() for name in result.groups()})
    raise TypeError(
        "Expected a result of lca.sample(), pm.sample() or lca.load(), "
        f"got {type(result).__name__}."
    )


def build_result(groups: Mapping[str, xr.Dataset], like: Result = None) -> Result:
    """A result of the same type as ``like``, or of the installed ArviZ's own type."""
    if _USES_DATATREE or isinstance(like, xr.DataTree):
        return xr.DataTree.from_dict(dict(groups))
    return az.InferenceData(**groups)

"""Computing a model's Deterministics again, from relabelled draws."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_lca.posterior.parameters import flat_draws


def recompute_deterministics(
    model: Any, before: xr.Dataset, after: xr.Dataset, names: list[str], unaligned: list[str]
) -> dict[str, xr.Variable]:
    """Those of ``names`` whose inputs changed with the labels, are all stored and are aligned.

    Without ``model``, that of the enclosing ``with`` block serves. One that does not give back a
    variable's raw draws is not the model that was sampled, and is not used for that variable.
    """
    import pymc as pm
    import pytensor
    from pytensor.graph.traversal import ancestors

    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if model is None:
        return {}
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be a pm.Model, got {type(model).__name__}.")
    random, found = model.root.basic_RVs, {}
    for variable in (v for v in model.root.deterministics if v.name in names):
        sources = [v for v in ancestors([variable], blockers=random) if v in random]
        observed = {v: model.rvs_to_values[v] for v in sources if v in model.root.observed_RVs}
        sources = [source for source in sources if source not in observed]
        inputs = [source.name for source in sources]
        if any(name not in before or name in unaligned for name in inputs):
            continue
        if all(after[name].equals(before[name]) for name in inputs):
            continue
        if any(before[v.name].ndim - 2 != v.ndim for v in sources):
            continue
        function = pytensor.function(
            sources, variable, "FAST_COMPILE", givens=observed, allow_input_downcast=True
        )
        stored = before[variable.name].transpose("chain", "draw", ...)
        first = function(*(before[name].isel(chain=0, draw=0).values for name in inputs))
        if first.shape == stored.shape[2:] and np.allclose(first, stored[0, 0], equal_nan=True):
            draws = zip(*(np.asarray(flat_draws(after, name)) for name in inputs), strict=True)
            values = np.reshape([function(*draw) for draw in draws], stored.shape)
            found[variable.name] = xr.Variable(stored.dims, values, stored.attrs)
    return found

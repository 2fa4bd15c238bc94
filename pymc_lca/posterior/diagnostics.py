"""ArviZ's R-hat and effective sample size of plain (chain, draw, ...) arrays."""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr

FEWEST_DRAWS_FOR_ESS = 4


def r_hat(values: np.ndarray) -> np.ndarray:
    return _apply(az.rhat, values, "rank")


def effective_size(values: np.ndarray, method: str = "bulk") -> np.ndarray:
    return _apply(az.ess, values, method)


def _apply(diagnostic: Any, values: np.ndarray, method: str) -> np.ndarray:
    draws = xr.Dataset({"value": (("chain", "draw", "cell")[: values.ndim], values.astype(float))})
    # ArviZ 0 would compile its variance in every process, which takes 50 times longer than this.
    uses_numba = "Numba" in vars(az) and az.Numba.numba_flag
    try:
        if uses_numba:
            az.Numba.disable_numba()
        with np.errstate(all="ignore"):
            return diagnostic(draws, method=method)["value"].values
    finally:
        if uses_numba:
            az.Numba.enable_numba()

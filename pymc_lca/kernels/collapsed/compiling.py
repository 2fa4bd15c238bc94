"""Compile functions that only other kernels call.

Unpacking the named tuples from Python objects takes longer to compile than most moves do, so
these functions get no Python entry point. Never call one from Python.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_lca.kernels.jit import Function, _compile

# Numba's `int` keeps a narrow or unsigned type, and each type would compile its callee again.
as_int: Callable[[Any], Any] = np.int64


def inner_kernel(function: Function) -> Function:
    """Like `lean_kernel`."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inner_inline(function: Function) -> Function:
    """Like `inline`."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)

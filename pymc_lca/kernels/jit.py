"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from pymc_lca.kernels.linking import PrivateCopiesCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while infinities and NaN keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

# Numba's `int` keeps a narrow or unsigned type, and each type would compile its callee again.
as_int: Callable[[Any], Any] = np.int64


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use and keep the machine code on disk."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that neither allocates nor returns an array.

    It runs without reference counting, which otherwise dominates small calls that take tuples
    of arrays. Array expressions and slice assignment allocate, so they do not compile here.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """Like `lean_kernel`, for a function that only kernels call. Never call it from Python.

    It gets no Python entry point: unpacking named tuples takes longer to compile than most moves.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """An `inner_kernel` that is compiled into its callers, so that their loops vectorise."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def inline_as_written(function: Function) -> Function:
    """Like `inline`, for arithmetic that relies on rounding and must not be rearranged."""
    return _compile(
        function, _nrt=False, no_cpython_wrapper=True, forceinline=True, fastmath={"contract"}
    )


def _compile(function: Function, **options: Any) -> Function:
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    dispatcher = numba.njit(pipeline_class=PrivateCopiesCompiler, **options)(function)
    if hasattr(dispatcher, "get_call_template"):  # absent under NUMBA_DISABLE_JIT
        # Numba would compile a copy of the function for each constant that a caller passes.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, keywords: resolve(
            tuple(map(numba.types.unliteral, args)), keywords
        )
    # With no writable cache folder (RuntimeError) each process compiles for itself.
    with contextlib.suppress(RuntimeError, AttributeError, OSError):
        dispatcher.enable_caching()
        # Numba checks only the function's own file, and would keep stale code from another.
        dispatcher._cache._cache_file._source_stamp = _source_digest(function.__module__)
    return dispatcher


@functools.cache
def _source_digest(module_name: str) -> str:
    """Digest of a module's source and of the package modules it imports names from."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    origins = {getattr(value, "__module__", None) for value in vars(module).values()}
    for origin in sorted(name for name in origins if isinstance(name, str)):
        if origin.startswith("pymc_lca.") and origin != module_name:
            digest.update(_source_digest(origin).encode())
    return digest.hexdigest()

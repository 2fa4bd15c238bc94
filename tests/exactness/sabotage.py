"""Breaking a compiled move on purpose, without hooks in the package."""

import types

import numba


def recompiled(kernel, **patched):
    """A copy of ``kernel`` that sees other globals."""
    plain = kernel.py_func
    copy = types.FunctionType(plain.__code__, {**plain.__globals__, **patched}, plain.__name__)
    return numba.njit(**{k: v for k, v in kernel.targetoptions.items() if k != "nopython"})(copy)

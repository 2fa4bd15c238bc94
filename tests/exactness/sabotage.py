"""Breaking a compiled move on purpose, without hooks in the package."""

import contextlib
import types

import numba

from pymc_lca.kernels.routines import link


@contextlib.contextmanager
def sabotaged(routine, **wrong):
    """For the time being, ``routine`` calls these functions in place of its own."""
    link([routine])
    declared = routine.routine
    plain, address = declared.function, declared.slot.value
    patched = {name: numba.njit(function, _nrt=False) for name, function in wrong.items()}
    assert set(wrong) <= set(plain.__code__.co_names)
    copy = types.FunctionType(plain.__code__, {**plain.__globals__, **patched}, plain.__name__)
    dispatcher = declared.dispatcher_of(copy)
    declared.slot.value = declared.address_in(dispatcher)
    try:
        yield
    finally:
        declared.slot.value = address

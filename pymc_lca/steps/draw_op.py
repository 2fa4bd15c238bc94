"""A sampler's draw as a PyTensor Op, with its Numba lowering."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pymc_lca.kernels.jit import source_digest
from pymc_lca.kernels.programs import call_on_copies, parameters_of
from pymc_lca.kernels.routines import link


class DrawOp(Op):
    """The entry routine of a `Program`, made pure.

    Its inputs are the routine's arguments: data, hyperparameters, the generator's state, what is
    tuned, and the variables. Its outputs are new arrays for those that the routine writes to.
    """

    __props__ = ("entry", "optional")

    def __init__(self, entry: Any, optional: tuple[Any, ...]) -> None:
        self.entry, self.optional = entry, optional
        self.input_names = parameters_of(entry)
        self.output_names = self.input_names[self.input_names.index("stream") :]

    def __str__(self) -> str:
        return f"DrawOp{{{self.entry.__module__}}}"

    def input_types(self) -> list[pt.TensorType]:
        return [
            pt.TensorType(getattr(kind, "dtype", kind).name, (None,) * getattr(kind, "ndim", 0))
            for kind in self.entry.routine.signature.args
        ]

    def make_node(self, *arguments: Any) -> Apply:
        inputs = []
        for name, given, kind in zip(self.input_names, arguments, self.input_types(), strict=True):
            inputs.append(pt.as_tensor(given).astype(kind.dtype))
            if inputs[-1].ndim != kind.ndim:
                raise TypeError(f"{name} must have {kind.ndim} dimensions.")
        return Apply(self, inputs, [old.type() for old in inputs[-len(self.output_names) :]])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return arguments[-1][-len(self.output_names) :]

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        link([self.entry, *self.optional])
        for cell, value in zip(storage, call_on_copies(self.entry, inputs).values(), strict=True):
            cell[0] = value


@register_funcify_and_cache_key(DrawOp)
def _lower(op: DrawOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    """Copy what is written to, and call the routine by address, so the graph compiles quickly."""
    link([op.entry, *op.optional])
    arguments = [
        name
        if name in op.output_names
        else f"np.ascontiguousarray({name})"
        if kind.ndim
        else f"{name}.item()"
        for name, kind in zip(op.input_names, op.input_types(), strict=True)
    ]
    outputs = ", ".join(op.output_names)
    source = (
        f"def draw({', '.join(op.input_names)}):\n"
        f"    {outputs} = {', '.join(f'{name}.copy()' for name in op.output_names)}\n"
        f"    entry({', '.join(arguments)})\n"
        f"    return {outputs}\n"
    )
    function = compile_numba_function_src(source, "draw", {"np": np, "entry": op.entry})
    parts = source, op.entry.routine.symbol, source_digest(op.entry.__module__)
    return numba_njit(function), hashlib.sha256(repr(parts).encode()).hexdigest()

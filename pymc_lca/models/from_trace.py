"""Telling posterior from prior predictive sampling inside a graph.

PyMC draws both from one graph. That is right when every parameter is in the trace, but a
collapsed model must first draw its parameters back, and they depend on the observed data in the
posterior and not in the prior. What differs between the two compiled functions is where the
allocation comes from: an input fed from the trace, or a random draw.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize


class IsFromTrace(Op):
    """True if its argument is an input of the compiled function."""

    __props__ = ()

    def make_node(self, variable: Variable) -> Apply:
        return Apply(self, [variable], [pt.scalar(dtype="bool")])

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = _verdict(node)


is_from_trace = IsFromTrace()


def _verdict(node: Apply) -> np.ndarray:
    variable = node.inputs[0]
    return np.array(variable.owner is None and not isinstance(variable, Constant | SharedVariable))


@register_specialize
@node_rewriter([IsFromTrace])
def settle_is_from_trace(_: Any, node: Apply) -> list[Variable]:
    """Put the answer in the Op's place, so that no back end needs to know the Op."""
    return [pt.constant(_verdict(node))]

"""A kernel as a PyTensor Op, compiled into a function of the model's value variables."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.core import event
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import random_generator_type

from pymc_lca.results.stored import StoredModel

Point = dict[str, np.ndarray]

log = logging.getLogger("pymc.lca")


class Kernel(Protocol):
    """One draw of one block, on plain arrays."""

    statistics: tuple[str, ...]  # local names

    def __call__(
        self, values: Point, rng: np.random.Generator, first: bool, tune: bool
    ) -> tuple[Point, dict[str, float]]:
        """New values and statistics, by local name. ``values`` must be left as they are.

        ``first`` marks the first draw of a chain, when anything tuned must be forgotten.
        """


class Update(Protocol):
    """One draw of one block, on PyMC's point."""

    statistics: tuple[str, ...]  # full names

    def __call__(
        self, point: Point, rng: np.random.Generator, first: bool, tune: bool
    ) -> tuple[Point, dict[str, float]]: ...


class KernelOp(Op):
    """Runs a `Kernel`. It advances the chain's generator, which is its first input, in place."""

    def __init__(self, kernel: Kernel, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.kernel, self.inputs, self.outputs = kernel, list(inputs), list(outputs)

    def make_node(self, rng: Variable, flags: Variable, *values: Variable) -> Apply:
        outputs = [values[self.inputs.index(name)].type() for name in self.outputs]
        return Apply(self, [rng, flags, *values], [*outputs, pt.dvector()])

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        rng, (first, tune), *values = inputs
        named = dict(zip(self.inputs, values, strict=True))
        new, statistics = self.kernel(named, rng, bool(first), bool(tune))
        for cell, output, name in zip(storage, node.outputs, self.outputs, strict=False):
            cell[0] = np.asarray(new[name], dtype=output.dtype)
        storage[-1][0] = np.array([statistics.get(name, np.nan) for name in self.kernel.statistics])


class CompiledUpdate:
    """An `Update` that runs a kernel through PyTensor.

    ``inputs`` maps the kernel's names to expressions in the model's random variables, so
    hyperparameters arrive through the graph. ``outputs`` names the inputs that it replaces, which
    are free variables without a transform. ``extras`` are inputs that the caller supplies.
    """

    def __init__(
        self,
        model: pm.Model,
        stored: StoredModel,
        kernel: Kernel,
        inputs: dict[str, Variable],
        outputs: Sequence[str],
        extras: Sequence[Variable] = (),
    ) -> None:
        rng, flags = random_generator_type(), pt.vector(dtype="bool")
        op = KernelOp(kernel, [*inputs, *(extra.name for extra in extras)], outputs)
        values = model.replace_rvs_by_values(list(inputs.values()))
        read = set(ancestors(values))
        arguments = [value for value in model.value_vars if value in read]
        self._function = pytensor.function(
            [rng, flags, *arguments, *extras],
            op(rng, flags, *values, *extras, return_list=True),
            # The work is inside the Op: a C or Numba back end would only add compile time.
            mode=Mode(linker="py", optimizer=None),
            trust_input=True,
        )
        self._arguments = [(value.name, value.dtype) for value in arguments]
        self._outputs = [model.rvs_to_values[inputs[name]].name for name in outputs]
        self.statistics = tuple(map(stored.name, kernel.statistics))

    def __call__(
        self, point: Point, rng: np.random.Generator, first: bool, tune: bool, *extras: np.ndarray
    ) -> tuple[Point, dict[str, float]]:
        arguments = [np.asarray(point[name], dtype) for name, dtype in self._arguments]
        *values, statistics = self._function(rng, np.array([first, tune]), *arguments, *extras)
        point = {**point, **dict(zip(self._outputs, values, strict=True))}
        return point, dict(zip(self.statistics, statistics.tolist(), strict=True))


class _CompileNotice(event.Listener):
    given = False

    def on_start(self, _: event.Event) -> None:
        if not _CompileNotice.given:
            _CompileNotice.given = True
            log.info("Compiling the sampler. This takes up to a minute, and happens only once.")

    def on_end(self, _: event.Event) -> None:
        pass


@contextlib.contextmanager
def announce_compilation() -> Iterator[None]:
    """Tell the user if Numba compiles anything here, as opposed to loading it from its cache."""
    with event.install_listener("numba:compile", _CompileNotice()):
        yield

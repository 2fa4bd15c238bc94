"""One block's draw, compiled into a PyTensor function of the model's value variables."""

import contextlib
import copy
import functools
import logging
import signal
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.link.basic import JITLinker
from pytensor.link.numba import NumbaLinker

from pymc_lca.kernels.programs import Arrays, Program
from pymc_lca.kernels.routines import link
from pymc_lca.kernels.stream import seed_stream
from pymc_lca.progress import staged
from pymc_lca.results.stored import StoredModel
from pymc_lca.steps.draw_op import DrawOp

Point = dict[str, np.ndarray]

log = logging.getLogger("pymc.lca")
_evaluating = threading.Lock()  # chains share the function that reads their starts


class Turn(NamedTuple):
    """What a step asks of an update."""

    rng: np.random.Generator
    tuning: np.ndarray  # the words of the program's record
    first: bool  # of a chain: the start is checked, and may be improved
    tune: bool
    n_draws: int = 1  # of which only the last is returned


class Update(Protocol):
    """Draws of one block, on PyMC's point. An update keeps nothing between calls."""

    program: Program
    stored: StoredModel
    statistics: tuple[str, ...]  # full names

    def __call__(self, point: Point, turn: Turn) -> tuple[Point, np.ndarray, dict[str, float]]:
        """The new point, the new tuning, and statistics."""

    def for_thread(self) -> "Update":
        """An update that may run at the same time as this one."""


class CompiledUpdate:
    """An `Update` that runs a program through PyTensor.

    ``inputs`` maps the program's arguments to expressions in the model's random variables, so
    hyperparameters arrive through the graph. ``outputs`` names those that it replaces, which are
    free variables. ``start(values, rng, tune)`` checks or replaces a chain's first values.
    """

    def __init__(
        self,
        model: pm.Model,
        stored: StoredModel,
        program: Program,
        inputs: dict[str, Variable],
        outputs: Sequence[str],
        start: Callable[[Arrays, np.random.Generator, bool], Arrays],
        compile_kwargs: dict[str, Any],
    ) -> None:
        self.program, self.stored, self._start = program, stored, start
        op, bound = DrawOp(program.entry, program.optional), dict(program.defaults)
        values = dict(zip(inputs, model.replace_rvs_by_values(list(inputs.values())), strict=True))
        values |= {name: model.rvs_to_values[inputs[name]] for name in outputs}
        # Data and constants are arguments too, so that one compiled graph serves every data set.
        for name, value in list(values.items()):
            if all(isinstance(source, Constant) for source in graph_inputs([value])):
                bound[name] = values.pop(name).eval(mode="FAST_COMPILE")
        kinds = dict(zip(op.input_names, op.input_types(), strict=True))
        slots = {name: kind(name) for name, kind in kinds.items() if name not in values}
        read = set(graph_inputs(values.values()))
        variables = [value for value in model.value_vars if value in read]
        new = dict(zip(op.output_names, op(*({**slots, **values}[n] for n in kinds)), strict=True))
        options = {**compile_kwargs, "mode": _mode_for(compile_kwargs), "trust_input": True}
        results = [new[name].astype(values[name].dtype) for name in outputs]
        link([program.entry, *program.optional], _announce_compilation)
        self._function = pytensor.function(
            [*slots.values(), *variables], [new["tuning"], new["statistics"], *results], **options
        )
        # Without shared inputs, the function's machine code can be called past its storage.
        is_plain = len(self._function.input_storage) == len(slots) + len(variables)
        is_jitted = hasattr(self._function.vm, "jit_fn") and not self._function.profile
        self._is_stateless, self._names = is_plain and is_jitted, list(values)
        self._values = pytensor.function(variables, list(values.values()), mode="FAST_COMPILE")
        self._bound = {name: np.asarray(bound.get(name, ()), kinds[name].dtype) for name in slots}
        self._variables = [(value.name, value.dtype) for value in variables]
        self._outputs = {name: values[name].name for name in outputs}
        self.statistics = tuple(map(stored.name, program.statistics))
        places = map(program.all_statistics.index, program.statistics)
        self._reported = list(zip(self.statistics, places, strict=True))

    def __call__(
        self, point: Point, turn: Turn, **extras: np.ndarray
    ) -> tuple[Point, np.ndarray, dict[str, float]]:
        if turn.first:
            with _evaluating:
                values = dict(zip(self._names, self._values(*self._read(point)), strict=True))
            values = self._start({**self._bound, **values, **extras}, turn.rng, turn.tune)
            point = {**point, **{full: values[name] for name, full in self._outputs.items()}}
        arguments = self._bound | extras
        arguments["n_draws"], arguments["tune"] = _constants(turn.n_draws, turn.tune)
        arguments["stream"], arguments["tuning"] = seed_stream(turn.rng), turn.tuning
        function = self._function.vm.jit_fn if self._is_stateless else self._function
        tuning, statistics, *new = _uninterrupted(function, *arguments.values(), *self._read(point))
        point, numbers = dict(point), statistics.tolist()
        point.update(zip(self._outputs.values(), new, strict=True))
        return point, tuning, {name: numbers[at] for name, at in self._reported}

    def for_thread(self) -> "CompiledUpdate":
        twin = copy.copy(self)
        if not self._is_stateless:
            twin._function = self._function.copy()
        return twin

    def _read(self, point: Point) -> list[np.ndarray]:
        return [np.asarray(point[name], dtype, order="C") for name, dtype in self._variables]


def _announce_compilation() -> contextlib.AbstractContextManager[None]:
    log.info("Compiling the sampler. This takes about half a minute, and happens only once.")
    return staged("Compiling the sampler, which happens only once")


def _mode_for(compile_kwargs: dict[str, Any]) -> Mode:
    """The mode asked for. It is Numba by default, and in place of a back end that lacks our Op."""
    asked = compile_kwargs.get("mode")
    if asked is None and pytensor.config.mode in ("Mode", "FAST_RUN"):
        return get_mode("NUMBA")
    mode = get_mode(asked)
    is_foreign = isinstance(mode.linker, JITLinker) and not isinstance(mode.linker, NumbaLinker)
    return get_mode("NUMBA") if is_foreign else mode


@functools.lru_cache
def _constants(n_draws: int, tune: bool) -> tuple[np.ndarray, np.ndarray]:
    return np.array(n_draws, np.int64), np.array(tune, bool)


def _uninterrupted(function: Callable[..., Any], *arguments: Any) -> Any:
    """Numba runs Python code to hand back arrays, and cannot recover if Ctrl-C is raised there."""
    in_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if in_main else None
    if not callable(handler):
        return function(*arguments)
    caught: list[Any] = []
    signal.signal(signal.SIGINT, lambda *received: caught.append(received))
    try:
        return function(*arguments)
    finally:
        signal.signal(signal.SIGINT, handler)
        for received in caught:
            handler(*received)

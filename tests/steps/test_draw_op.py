"""A draw as a part of a PyTensor graph."""

import signal
import threading

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.link.numba import NumbaLinker

import pymc_lca as lca
from pymc_lca.steps.draw_op import DrawOp

STEPS = {"RLCA": lca.RLCAStep, "LCA": lca.CollapsedStep}
TABLE = lca.simulate("three_class", 60, random_seed=1)[["y1", "y2", "y3"]]


def started(kind, **options):
    """A step, and a point a few draws into its chain."""
    with pm.Model() as model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        getattr(lca, kind)(TABLE, max_classes=5)
        point = model.initial_point(random_seed=1)
    step = STEPS[kind](model=model, rng=1, **options)
    return step, step.step(point)[0]


@pytest.mark.parametrize("kind", STEPS)
@pytest.mark.filterwarnings("error")
def test_two_draws_compile_in_a_larger_graph_without_object_mode_and_are_pure(kind):
    step, point = started(kind)
    program = step._updates[0].program
    op = DrawOp(program.entry, program.optional)
    inputs = {name: kind(name) for name, kind in zip(op.input_names, op.input_types(), strict=True)}
    once = dict(zip(op.output_names, op(*inputs.values()), strict=True))
    twice = dict(zip(op.output_names, op(*{**inputs, **once}.values()), strict=True))
    outputs = [once["allocation"], twice["allocation"], twice["stream"], 2 * twice["statistics"][0]]
    function = pytensor.function(list(inputs.values()), outputs, mode="NUMBA")

    given = {**program.defaults, "stream": [7], "tune": True}
    given |= {name: point[full] for name, full in step._updates[0]._outputs.items()}
    arguments = {name: np.array(given[name], value.dtype) for name, value in inputs.items()}
    before = {name: value.copy() for name, value in arguments.items()}
    results, again = function(**arguments), function(**arguments)
    np.testing.assert_equal(arguments, before)
    np.testing.assert_equal(results, again)
    assert function.vm.jit_fn.nopython_signatures

    first = program(before)
    second = program({**before, **first})
    expected = (
        first["allocation"],
        second["allocation"],
        second["stream"],
        2 * second["statistics"][0],
    )
    np.testing.assert_equal(results, expected)
    assert (results[0] != results[1]).any()


@pytest.mark.parametrize("kind", STEPS)
def test_the_mode_is_numba_unless_another_is_asked_for_and_changes_no_draw(kind):
    (default, point), (asked, other) = (
        started(kind),
        started(kind, compile_kwargs={"mode": "FAST_COMPILE"}),
    )
    assert isinstance(default._updates[0]._function.maker.linker, NumbaLinker)
    assert not isinstance(asked._updates[0]._function.maker.linker, NumbaLinker)
    np.testing.assert_equal(point, other)


@pytest.mark.parametrize("kind", STEPS)
def test_a_value_out_of_range_is_an_error_and_no_crash(kind):
    step, point = started(kind)
    for wrong in {"n_classes": np.array(6)}, {"allocation": np.full(60, 100, np.int8)}:
        with pytest.raises(ValueError, match=next(iter(wrong))):
            step.step({**point, **wrong})
    with pytest.raises(ValueError, match="wrong shape"):
        step.step({**point, "allocation": np.zeros(900, np.int8)})


def test_an_interrupt_inside_a_draw_arrives_as_keyboard_interrupt(request):
    # A job in the background starts with Ctrl-C ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    step, point = started("RLCA")
    for delay in np.linspace(0.001, 0.02, 20):
        timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            for _ in range(10_000):
                point = step.step(point)[0]
        timer.join()

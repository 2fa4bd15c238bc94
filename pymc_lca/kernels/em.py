"""Climbing the likelihood or the posterior from one start: EM, accelerated by quasi-Newton steps.

The M-step is that of `curvature`, shortened until the value rises. After the first iterations the
same matrix becomes the initial Hessian of limited-memory BFGS (Nocedal 1980), which learns the
missing information that makes plain EM slow.

A *point* is ``beta``, with a row for every class, then the ``own`` and the ``shared`` coefficients
of a `Layout`, flattened one after another. The prior is that of the sampler: independent normal,
for ``beta`` on the differences from its last row.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.data.layout import Layout
from pymc_lca.kernels.curvature import (
    Curvature,
    limit_step,
    new_curvature,
    set_curvature,
    solve_curvature,
)
from pymc_lca.kernels.records import Indices, Matrix, Record, Vector, blank
from pymc_lca.kernels.rlca.general.model import general_gradient, general_routines
from pymc_lca.kernels.rlca.general.room import Room, new_room
from pymc_lca.kernels.rlca.nominal.tilted import Scratch, new_scratch, tilted_gradient
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Coefficients
from pymc_lca.kernels.rlca.surveys import EXACT_TOLERANCE
from pymc_lca.kernels.routines import link, routine
from pymc_lca.kernels.vector import copy, dot

_MEMORY = 20  # past steps that the quasi-Newton update remembers
_WINDOW = 5  # iterations between checks of progress, and between E-steps once accelerated
_HALVINGS = 25
# With fewer patterns, single precision would take longer to compile than it saves in many searches.
_MANY_PATTERNS = 600


class Effort(NamedTuple):
    """How far to climb."""

    plain_iterations: int  # of EM, before acceleration
    max_iterations: int
    tolerance: float  # stop at a smaller gain than this over a window
    to_beat: float  # a value found from another start
    patience: float  # give up when so many windows at the present gain would not reach it
    neglected: float = EXACT_TOLERANCE  # nodes with a smaller share of a person are skipped


class Climber(Record):
    """Working arrays for one number of classes."""

    precision: float  # of the prior; 0 for none
    # The kernels' coefficients, flat, and their gradient; and where a point's are among them.
    flat: Matrix
    places: Indices
    n_alpha_rows: int
    sizes: Vector  # (class,) expected people at the point last evaluated
    vectors: Matrix  # (4, coordinate) gradient, direction, trial point and its gradient
    steps: Matrix  # (memory, coordinate)
    changes: Matrix  # (memory, coordinate) fall of the gradient over each step
    products: Matrix  # (2, memory)
    curvature: Curvature
    scratch: Scratch
    room: Room


def new_climber(
    layout: Layout, data: Patterns, n_classes: int, switches: np.ndarray, precision: float
) -> Climber:
    """Coefficients whose switch is off stay as they are."""
    singles = len(data.weights) >= _MANY_PATTERNS
    link(general_routines(data.items, singles=singles) if data.is_general else [tilted_gradient])
    is_free = np.concatenate(
        [
            np.ones(n_classes * len(data.membership), bool),
            np.tile(data.is_contrast, n_classes),
            data.is_direct_effect.ravel(),
        ]
    )
    size, n_groups = is_free.sum(), len(data.membership_groups.weights) * data.is_general
    return Climber(
        precision=precision,
        flat=blank(2, len(is_free)),
        places=np.flatnonzero(is_free),
        n_alpha_rows=len(data.is_direct_effect),
        sizes=blank(n_classes),
        vectors=blank(4, size),
        steps=blank(_MEMORY, size),
        changes=blank(_MEMORY, size),
        products=blank(2, _MEMORY),
        curvature=new_curvature(layout, n_classes, switches),
        scratch=new_scratch(data, n_classes),
        room=new_room(data.items, n_classes, n_groups, EXACT_TOLERANCE, singles=singles),
    )


@routine(cold=True)
def _views(data: Patterns, flat: Vector, state: Climber) -> Coefficients:
    n_classes, n_terms, n_columns = len(state.sizes), len(data.membership), len(data.item_of)
    first, second = n_classes * n_terms, n_classes * (n_terms + n_columns)
    return Coefficients(
        flat[:first].reshape((n_classes, n_terms)),
        flat[first:second].reshape((n_classes, n_columns)),
        flat[second:].reshape((state.n_alpha_rows, (len(flat) - second) // state.n_alpha_rows)),
    )


@routine(cold=True, entry=True)
def evaluate(
    data: Patterns, point: Vector, gradient: Vector, neglected: float, state: Climber
) -> float:
    """The log-likelihood plus the prior's exponent; ``gradient`` gets its gradient."""
    state.room.tolerance = neglected
    return _evaluate(data, point, gradient, state)


@routine(cold=True)
def _evaluate(data: Patterns, point: Vector, gradient: Vector, state: Climber) -> float:
    places, flat, masses = state.places, state.flat, state.scratch.masses
    for i in range(len(point)):
        flat[0, places[i]] = point[i]
    at, slope = _views(data, flat[0], state), _views(data, flat[1], state)
    if len(data.items.order):
        value = general_gradient(data, at, slope, masses, state.room)
    else:
        value = tilted_gradient(data, at, slope, state.scratch)
    for i in range(len(point)):
        gradient[i] = flat[1, places[i]]
    n_classes, n_terms = at.beta.shape
    for klass in range(n_classes):
        state.sizes[klass] = max(masses[klass, 0] + slope.beta[klass, 0], 0.0)
    for i in range(len(point) if state.precision else 0):
        deviation = point[i]
        if i < n_classes * n_terms:
            reference = (n_classes - 1) * n_terms + i % n_terms
            deviation -= point[reference]
            gradient[reference] += state.precision * deviation
        gradient[i] -= state.precision * deviation
        value -= 0.5 * state.precision * deviation**2
    return value if abs(value) + dot(gradient, gradient) < np.inf else -np.inf


@routine
def _add_multiple(out: Vector, factor: float, values: Vector) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


@routine(cold=True)
def _set_direction(state: Climber, n_steps: int) -> None:
    """The two-loop recursion over the latest steps; with none it gives the M-step."""
    direction, curvature, weights = state.vectors[1], state.products[0], state.products[1]
    copy(direction, state.vectors[0])
    oldest = max(n_steps - _MEMORY, 0)
    for step in range(n_steps - 1, oldest - 1, -1):
        slot = step % _MEMORY
        weights[slot] = dot(state.steps[slot], direction) / curvature[slot]
        _add_multiple(direction, -weights[slot], state.changes[slot])
    solve_curvature(state.curvature, direction)
    for step in range(oldest, n_steps):
        slot = step % _MEMORY
        weight = weights[slot] - dot(state.changes[slot], direction) / curvature[slot]
        _add_multiple(direction, weight, state.steps[slot])


@routine(cold=True)
def _search_line(data: Patterns, point: Vector, value: float, state: Climber) -> float:
    """Halve the step until the trial point is higher; returns its value, or -inf."""
    direction, trial, length = state.vectors[1], state.vectors[2], 1.0
    for _ in range(_HALVINGS):
        for i in range(len(point)):
            trial[i] = length * direction[i]
        limit_step(state.curvature, point, trial)
        _add_multiple(trial, 1.0, point)
        reached = _evaluate(data, trial, state.vectors[3], state)
        if reached > value:
            return reached
        length *= 0.5
    return -np.inf


@routine(cold=True)
def _accept(point: Vector, state: Climber, n_steps: int) -> int:
    """Move to the trial point and remember the step; returns the number remembered."""
    gradient, trial, slope = state.vectors[0], state.vectors[2], state.vectors[3]
    slot = n_steps % _MEMORY
    for i in range(len(point)):
        state.steps[slot, i] = trial[i] - point[i]
        state.changes[slot, i] = gradient[i] - slope[i]
    state.products[0, slot] = dot(state.steps[slot], state.changes[slot])
    copy(point, trial)
    copy(gradient, slope)
    return n_steps + 1 if state.products[0, slot] > 0 else 0


@routine(cold=True, entry=True)
def climb(data: Patterns, point: Vector, effort: Effort, state: Climber) -> tuple[float, int]:
    """Raise the value of `evaluate` from ``point``, in place; returns it and the iterations."""
    gradient, n_steps = state.vectors[0], 0
    state.room.tolerance = effort.neglected
    value = checkpoint = _evaluate(data, point, gradient, state)
    for iteration in range(effort.max_iterations):
        if iteration < effort.plain_iterations:
            n_steps = 0
        if n_steps == 0 or iteration % _WINDOW == 0:
            set_curvature(state.curvature, point, gradient, state.sizes, state.precision)
        _set_direction(state, n_steps)
        reached = _search_line(data, point, value, state)
        if reached > value:
            value, n_steps = reached, _accept(point, state, n_steps)
        elif n_steps == 0:
            return value, iteration
        else:
            _evaluate(data, point, gradient, state)
            n_steps = 0
        if iteration % _WINDOW == _WINDOW - 1 and iteration > effort.plain_iterations:
            gain, checkpoint = value - checkpoint, value
            if gain < effort.tolerance or value + effort.patience * gain < effort.to_beat:
                return value, iteration
    return value, effort.max_iterations

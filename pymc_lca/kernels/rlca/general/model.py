"""The general model's likelihoods and gradient, from its coefficients."""

from typing import Any

from pymc_lca.kernels.lanes import WIDTH, exponential, load, store
from pymc_lca.kernels.records import Matrix, Vector
from pymc_lca.kernels.rlca.general.batches import visit_doubles, visit_singles
from pymc_lca.kernels.rlca.general.contexts import (
    close_context,
    factorise,
    keep_probabilities,
    open_context,
)
from pymc_lca.kernels.rlca.general.factored import set_normalisers, take_expected
from pymc_lca.kernels.rlca.general.families import family_routines
from pymc_lca.kernels.rlca.general.items import NEVER, Items, Map
from pymc_lca.kernels.rlca.general.pairs import fill_in, grow_forest, sum_out
from pymc_lca.kernels.rlca.general.people import visit_people
from pymc_lca.kernels.rlca.general.room import Room
from pymc_lca.kernels.rlca.membership import class_priors
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Coefficients
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.vector import add_dots, fill

_FEWEST_IN_A_BATCH = 6  # patterns; fewer are not worth `factorise` either
_MOST_NODES_WITH_GAPS = 48  # in a batch, where gaps cost as much in each lane and node
_SINGLE_PRECISION = 1e-5  # from this tolerance, it is enough for a gradient


def general_routines(items: Items, *, singles: bool = True) -> list[Any]:
    """The optional routines that these items need. That for ``singles`` is slow to compile."""
    paired = [grow_forest, sum_out, fill_in] if len(items.pairs) else []
    factored = [set_normalisers, take_expected] if len(items.nodes) else []
    rough = [visit_singles] * singles
    return [
        general_likelihoods,
        general_gradient,
        *rough,
        *paired,
        *factored,
        *family_routines(items),
    ]


@routine(cold=True)
def _apply(linear: Map, coefficients: Vector, terms: Vector) -> None:
    fill(terms, 0.0)
    for source, value in enumerate(coefficients):
        for entry in range(linear.bounds[source], linear.bounds[source + 1] if value else 0):
            terms[linear.targets[entry]] += linear.weights[entry] * value


@routine(cold=True)
def _pull_back(
    linear: Map, d_terms: Vector, coefficients: Vector, first_sampled: int, gradient: Vector
) -> None:
    for source in range(len(gradient)):
        slope, is_present = 0.0, source < first_sampled or coefficients[source] != 0.0
        for entry in range(linear.bounds[source], linear.bounds[source + 1] * is_present):
            slope += linear.weights[entry] * d_terms[linear.targets[entry]]
        gradient[source] = slope


@routine(cold=True)
def begin(items: Items, gamma: Matrix, alpha: Matrix, room: Room) -> None:
    n, n_traits = len(gamma), len(items.nodes)
    room.n_classes, room.width = n, (n + n_traits + WIDTH - 1) // WIDTH
    room.n_stretches = n if n_traits else 1
    room.stretch = items.nodes.shape[1] // WIDTH if n_traits else room.width
    room.n_blocks = room.n_stretches * room.stretch
    fill(room.padding, NEVER)
    fill(room.padding[:n], 0.0)
    fill(room.table[: (items.n_slots + 1 + len(items.values)) * room.width * WIDTH], 0.0)
    fill(room.chances[: room.width * WIDTH], 0.0)
    for klass in range(n):
        _apply(items.own, gamma[klass], room.own[klass])
        fill(room.d_own[klass], 0.0)
    _apply(items.shared, alpha[0], room.shared)
    fill(room.d_shared, 0.0)
    room.n_paired = 0
    for item in range(len(room.is_paired)):
        room.is_paired[item] = False
    if len(items.pairs):
        grow_forest(items, items.first_sampled == alpha.shape[1], room)
    for slot in range(items.n_slots):
        room.has_odds[slot] = n_traits > 0 and slot < items.first_response[-1]
    for item in range(len(room.is_paired)):
        if room.is_paired[item]:
            keep_probabilities(items, item, room)
    for item in items.tilted:
        keep_probabilities(items, item, room)


@routine(cold=True)
def _visit_range(
    data: Patterns, first: int, end: int, ways: tuple[bool, bool], out: Matrix, room: Room
) -> float:
    in_batches, is_factored = ways
    if not in_batches or (end - first < _FEWEST_IN_A_BATCH and not room.is_tilted):
        return visit_people(data, first, end, is_factored, out, room)
    if room.allows_singles and room.tolerance >= _SINGLE_PRECISION and not len(out):
        return visit_singles(data, first, end, is_factored, out, room)
    return visit_doubles(data, first, end, is_factored, out, room)


@routine(cold=True)
def _visit(data: Patterns, context: int, out: Matrix, room: Room) -> float:
    """`visit_people` for a context, each part of it in the quickest way."""
    items, first, end = data.items, data.items.bounds[context], data.items.bounds[context + 1]
    in_batches, middle = (
        not (len(items.values) or len(room.moments)),
        items.first_with_gaps[context],
    )
    gaps_too = in_batches and items.nodes.shape[1] <= _MOST_NODES_WITH_GAPS
    for item in range(len(items.has_gaps)):
        gaps_too &= not (items.has_gaps[item] and room.is_paired[item])
    value = _visit_range(data, middle, end, (True, False), out, room) if gaps_too else 0.0
    is_factored = len(items.nodes) > 0 and not len(items.families)
    is_factored &= end - first >= _FEWEST_IN_A_BATCH
    if is_factored:
        factorise(items, room)
    if not gaps_too:
        value += _visit_range(data, middle, end, (False, is_factored), out, room)
    return value + _visit_range(data, first, middle, (in_batches, is_factored), out, room)


@routine(cold=True)
def _visit_all(data: Patterns, out: Matrix, room: Room) -> float:
    """If ``out`` has no rows, with the gradient."""
    items, value, context = data.items, 0.0, 0
    room.is_tilted = len(items.tilted) > 0 and not (len(items.values) or len(room.moments))
    for item in range(len(items.has_gaps)):
        room.is_tilted &= not (items.has_gaps[item] and room.is_paired[item])
    for item in items.tilted:
        room.is_tilted &= not room.is_paired[item]
    while context < len(items.group):
        end = context + 1
        open_context(items, context, room)
        if room.is_tilted:
            while end < len(items.group) and items.group[end] == items.group[context]:
                end += 1
            first, last = items.bounds[context], items.bounds[end]
            value += _visit_range(data, first, last, (True, False), out, room)
        else:
            value += _visit(data, context, out, room)
        if not len(out):
            close_context(items, context, room)
        context = end
    return value


@routine(cold=True, optional=True)
def general_likelihoods(
    data: Patterns, gamma: Matrix, alpha: Matrix, out: Matrix, room: Room
) -> float:
    """As `class_likelihoods`; ``room.log_scales`` gets the log of each pattern's factor."""
    begin(data.items, gamma, alpha, room)
    return _visit_all(data, out, room)


@routine(cold=True, optional=True)
def general_gradient(
    data: Patterns, at: Coefficients, gradient: Coefficients, masses: Matrix, room: Room
) -> float:
    """Returns the log-likelihood. ``masses`` gets Σ P(class | x) x."""
    items, groups, n = data.items, data.membership_groups, len(at.beta)
    begin(items, at.gamma, at.alpha, room)
    class_priors(groups, at.beta, room.priors, room.log_totals, room.chunk)
    row, n_groups = room.width * WIDTH, len(groups.weights)
    fill(room.chances[: n_groups * row], 0.0)
    fill(room.members[: n_groups * row], 0.0)
    for klass in range(n):
        for group in range(n_groups):
            room.chances[group * row + klass] = room.priors[klass, group]
    value = _visit_all(data, masses[:0], room)
    for klass in range(n):
        expected, residuals = room.priors[klass], room.log_totals
        for group in range(n_groups):
            expected[group] *= groups.weights[group]
            residuals[group] = room.members[group * row + klass] - expected[group]
        fill(masses[klass], 0.0)
        fill(gradient.beta[klass], 0.0)
        add_dots(masses[klass], expected, groups.rows, 0)
        add_dots(gradient.beta[klass], residuals, groups.rows, 0)
        own = at.gamma[klass]
        _pull_back(items.own, room.d_own[klass], own, len(own), gradient.gamma[klass])
    _pull_back(items.shared, room.d_shared, at.alpha[0], items.first_sampled, gradient.alpha[0])
    return value


@routine(cold=True, entry=True)
def expect_answers(items: Items, gamma: Matrix, alpha: Matrix, people: Matrix, room: Room) -> None:
    """Leave in ``room.d_own`` minus the expected answers of (class, context) ``people``."""
    begin(items, gamma, alpha, room)
    for context in range(len(items.group)):
        open_context(items, context, room)
        for klass in range(len(gamma)):
            if not len(items.nodes):
                room.counts[klass] = people[klass, context]
            for block in range(room.stretch if len(items.nodes) else 0):
                chance = exponential(load(items.log_weights, block))
                store(room.counts, klass * room.stretch + block, chance * people[klass, context])
        close_context(items, context, room)

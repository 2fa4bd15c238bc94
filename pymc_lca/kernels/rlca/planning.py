"""How much of each move a sweep gets, and compiling those moves ahead of sampling.

Effort follows a model of the cost and never a clock, so that a seed fixes the draws.
"""

from collections.abc import Collection

import numpy as np

from pymc_lca.kernels.rlca.allocation import draw_counts, spread, tally
from pymc_lca.kernels.rlca.informed import MAX_MEMBERS
from pymc_lca.kernels.rlca.labels import shuffle_labels
from pymc_lca.kernels.rlca.patterns import Patterns, build_patterns
from pymc_lca.kernels.rlca.state import Prior, State
from pymc_lca.kernels.rlca.sweep import Plan, Record, Sweeper

# Budgets. Divided by the cost of a gradient, each gives the amount of one thing in a sweep.
_TRAJECTORY_MICROSECONDS = 10_000
_JUMP_MICROSECONDS = 3_000
_PLAIN_MICROSECONDS = 25
_BOOST_MICROSECONDS = 700
_TWO_SWEEP_MICROSECONDS = 80
_CURVATURE_MICROSECONDS = 300_000
_LARGEST_DENSE_METRIC = 500


def gradient_cost(data: Patterns) -> float:
    """Roughly the microseconds that one gradient takes with four classes."""
    n_levels = np.diff(data.first_response)
    per_pattern = 30 + 1.5 * n_levels.sum() + 6 * n_levels[data.has_direct].sum()
    return float(3 + len(data.weights) * per_pattern / 1000)


def full_plan(data: Patterns, updated: Collection[str], *, move_labels: bool) -> Plan:
    """Every move that changes only the ``updated`` parts of the state."""
    cost = gradient_cost(data)
    gibbs, allocation = {"beta", "gamma", "alpha"} <= set(updated), "allocation" in updated
    everything, jumps = gibbs and allocation, "n_classes" in updated
    scans = everything and not data.has_direct.any()
    # Larger data have deeper modes and need more scans, until those would take too long.
    rounds = int(np.clip(min(cost / 12, _JUMP_MICROSECONDS / cost), 2, 8)) if jumps else 2
    trajectory = _TRAJECTORY_MICROSECONDS / (5 if scans and jumps else 1)
    small = bool(data.weights.sum() <= 2 * MAX_MEMBERS)
    return Plan(
        membership="beta" in updated,
        items="gamma" in updated,
        item_share=1.0 if jumps or "included" in updated else 0.2,
        select_items="included" in updated,
        allocation=allocation,
        reference=everything and move_labels,
        scan_rounds=rounds * scans,
        informed_tries=int(np.clip(cost / 8, 1, 20) if scans else 1) * (jumps and small),
        birth_death_tries=int(np.clip(_JUMP_MICROSECONDS / cost, 2, 12)) * jumps,
        split_merge_tries=int(jumps),
        max_leapfrog_steps=int(np.clip(trajectory / cost, 3, 100)) * everything,
        max_dense_size=int(min(_CURVATURE_MICROSECONDS / cost, _LARGEST_DENSE_METRIC)),
        plain_share=float(np.clip(_PLAIN_MICROSECONDS / cost, 0.1, 0.7)) if jumps else 0.05,
    )


def default_sweeps(data: Patterns, plan: Plan) -> int:
    """More for small data, where recording a draw costs as much as a sweep."""
    cost = gradient_cost(data)
    if plan.jumps or plan.select_items:  # these mix more slowly than coefficients
        return 2 if cost < _TWO_SWEEP_MICROSECONDS else 1
    return int(np.ceil(1000 / (500 + 12 * cost)))


def largest_boost(data: Patterns, plan: Plan) -> int:
    """By how much tuning may multiply the default sweeps where the count mixes slowly."""
    return int(np.clip(_BOOST_MICROSECONDS / gradient_cost(data), 1, 5)) if plan.jumps else 1


def compile_moves(plan: Plan) -> None:
    """Run the plan on a toy table, so that workers inherit its machine code or find it cached."""
    rng, n_slots = np.random.default_rng(0), 3
    ones = np.ones((4, 1))
    data = build_patterns(np.eye(4, 2), np.array([2, 2]), ones, ones[:, :0], np.zeros((2, 0)))
    state = State(
        n_classes=np.array([2]),
        beta=np.zeros((n_slots, 1)),
        gamma=np.zeros((n_slots, 4)),
        alpha=np.zeros((4, 0)),
        included=np.ones(2, dtype=bool),
        counts=np.zeros((n_slots, len(data.weights))),
    )
    prior = Prior(1.0, 0.5, np.pad(np.zeros(n_slots), 1, constant_values=-np.inf))
    sweeper = Sweeper(data, n_slots, plan)
    draw_counts(data, state, sweeper.work, rng)
    tally(data.of_person, spread(data, state.counts[:2], rng), state.counts[:2])
    shuffle_labels(state, rng)
    for _ in range(15):  # some kernels are reached only now and then
        sweeper.sweep(state, prior, Record(), rng, tune=True)

"""How much of each move a draw gets.

Effort follows a model of the cost and never a clock, so that a seed fixes the draws.
"""

from collections.abc import Collection

import numpy as np

from pymc_lca.kernels.rlca.dense import dense_size
from pymc_lca.kernels.rlca.measurement import MAX_MEMBERS
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.plan import Plan
from pymc_lca.kernels.rlca.scans import can_scan

# The limits below are on `gradient_cost`, or on a multiple of it.
# Below this, a sweep costs no more than recording a draw, so a draw holds two.
_TINY = 5
# Above this, with direct effects or scans, a second round adds less than it costs.
_TWO_ROUNDS = 20
# Above this, a draw takes a good part of a second: moves get their least, and no boost.
_LARGE = 3000
# A default run of boosted draws then takes a few minutes at most.
_BOOSTED, _BOOSTED_WITHOUT_BLOCKS = 500, 1000
_LARGEST_BOOST = 32
# Below this, choices that are in doubt may take twice the gradients that the trajectories do.
_MANY_FLIPS = 400
_MANY_CONTEXTS = 200
# With fewer intercepts a class, a small one lets go of its members without the scans.
_STICKY = 12
# Measuring the curvature takes a gradient for each coefficient, some twenty times in tuning.
_CURVATURE = 300_000
# Beyond this, solving with the metric costs more than the gradient.
_LARGEST_METRIC = 300


def gradient_cost(data: Patterns) -> float:
    """Roughly the microseconds that one gradient takes with up to eight classes."""
    if data.is_general:
        items, n_blocks = data.items, max(data.items.nodes.shape[1] / 8, 1)
        # Tilts do a context's work for many patterns at once, unless an item in a pair needs them.
        each = 0.006 if len(items.tilted) and not len(items.pairs) else 0.06
        by_context = each * len(items.group) * items.n_slots * n_blocks
        return 5 + by_context + len(data.weights) * (0.1 + 0.01 * n_blocks)
    if len(data.products.factors):
        return 1 + 0.004 * data.products.factors.size
    return 2 + 0.001 * len(data.weights) * (len(data.item_of) + len(data.membership))


def why_slow(data: Patterns) -> str:
    """If a default run will take many minutes for a cause that the user can remove, that cause."""
    items = data.items
    if not data.is_general or gradient_cost(data) <= _LARGE:
        return ""
    if len(items.group) > _MANY_CONTEXTS and (len(items.pairs) or not len(items.tilted)):
        return (
            f"With pairs, measurements or counts, each of the {len(items.group):,} distinct values "
            "of the covariates in direct= needs tables of its own. Round them to a few dozen."
        )
    if len(items.nodes) > 1:
        return (
            f"{len(items.nodes)} traits need {items.nodes.shape[1]:,} nodes on these data. One "
            "trait fewer is about ten times quicker."
        )
    return ""


def has_blocks(data: Patterns) -> bool:
    """Whether the moves given the allocation apply."""
    return not (data.is_general or data.is_weighted or len(data.free.log_odds))


def full_plan(
    data: Patterns, updated: Collection[str], fixed: int | None, *, move_labels: bool
) -> Plan:
    """Every move that changes only the ``updated`` parts of the state.

    The amounts are those with the least time for an effective draw in the benchmarks' cases.
    """
    allocation, jumps = "allocation" in updated, "n_classes" in updated
    labelled = {"beta", "gamma"} <= set(updated) and allocation
    everything, selects = labelled and "alpha" in updated, "included" in updated
    cost, size = gradient_cost(data), dense_size(data, fixed or 0)
    # The allocation serves a move only if the items form regression blocks, and if the powers of
    # the likelihood are 1: a weight applies with the class summed out.
    conditions, switches = has_blocks(data), "switches" in updated
    large = cost > _LARGE
    informed = jumps and conditions and data.n_people <= 2 * MAX_MEMBERS
    scans = informed and can_scan(data) and data.is_contrast.sum() >= _STICKY
    # The screen ignores direct effects, so with those more tries reach the costly stage.
    has_direct = data.has_direct.any()
    splits, merges = (1.0, 3.0) if scans else (0.0, 0.03) if has_direct else (0.2, 0.6)
    two_rounds = jumps and cost < (_TWO_ROUNDS if scans or has_direct else _LARGE)
    budget = _BOOSTED if conditions else _BOOSTED_WITHOUT_BLOCKS
    # Two traits rotate, and no metric follows them.
    is_steady = not (selects or len(data.free.log_odds) or len(data.items.nodes) > 1)
    affords_metric = size <= min(_LARGEST_METRIC, _CURVATURE / cost)
    return Plan(
        sweeps=2 if cost < _TINY else 1,
        largest_boost=int(np.clip(budget / cost, 1, _LARGEST_BOOST)) if jumps or switches else 1,
        membership="beta" in updated and conditions,
        items="gamma" in updated and conditions,
        block_share=0.05,  # they cost three trajectories, and add little to a good one
        select_items=selects and conditions,
        flip_items=selects and not conditions,
        flip_switches=switches,
        flip_budget=60.0 if cost < _MANY_FLIPS else 5.0 if large else 20.0,
        allocation=allocation,
        reference=labelled and move_labels,
        informed_tries=int(informed),
        scans=2 * scans,
        passes_a_class=0.25 * scans,
        splits_a_class=splits,
        merges_a_pair=merges,
        rounds=2 if two_rounds else 1,
        # Longer trajectories need smaller steps, and gain nothing.
        leapfrog_steps=(6 if large and conditions else 12) * everything,
        dense=everything and bool(fixed) and is_steady and affords_metric,
        birth_death_tries=(2 if large else 16) * jumps,
        split_merge_tries=int(jumps and (conditions or not large)),
    )

"""Factors of Equation (1) of White, Wyse & Murphy (2016), from the counts of a partition."""

import numpy as np

from pymc_lca.kernels.collapsed.partition import Partition, add_slot, clear_slot
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.routines import routine


@inline
def log_item_marginal(target: Target, state: Partition, slot: int, item: int) -> float:
    """Log probability of one class's answers to one item; only those who answered count."""
    total, n_answered = 0.0, 0
    for response in range(target.first_response[item], target.no_answer[item]):
        count = state.counts[np.uint64(slot), np.uint64(response)]
        total += target.log_rising_level[np.uint64(count)]
        n_answered += count
    return total - target.log_rising_total[target.total_row[item], np.uint64(n_answered)]


@routine(cold=True)
def log_class_factor(target: Target, state: Partition, slot: int) -> float:
    """What one class contributes: its size and its answers to the included items."""
    total = target.log_rising_weight[state.size[slot]]
    for item in range(len(state.included)):
        if state.included[item]:
            total += log_item_marginal(target, state, slot, item)
    return total


@routine(cold=True)
def log_split_gain(
    target: Target, state: Partition, first: int, second: int, n_merged: int
) -> float:
    """Log posterior with two slots apart minus with them merged, leaving ``n_merged`` classes."""
    merged = len(state.size) - 1
    add_slot(state, first, merged, 1)
    add_slot(state, second, merged, 1)
    gain = log_class_factor(target, state, first) + log_class_factor(target, state, second)
    gain -= log_class_factor(target, state, merged)
    clear_slot(state, merged)
    return gain + target.log_occupied_prior[n_merged + 1] - target.log_occupied_prior[n_merged]


@inline
def pool_everyone(state: Partition) -> int:
    """Count all people in a free slot, which is returned and must be cleared after use."""
    pooled = len(state.size) - 1
    for slot in range(state.n_occupied):
        add_slot(state, slot, pooled, 1)
    return pooled


@routine(cold=True)
def log_partition_factors(target: Target, state: Partition) -> float:
    """Equation (1) without the factors of the count alone and the prior on included items."""
    total = 0.0
    for slot in range(state.n_occupied):
        total += log_class_factor(target, state, slot)
    pooled = pool_everyone(state)
    for item in range(len(state.included)):
        if not state.included[item]:
            total += log_item_marginal(target, state, pooled, item)
    clear_slot(state, pooled)
    return total

"""Casting β, and each item's γ and α, as regression blocks given the allocation."""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import inner_kernel, kernel
from pymc_lca.kernels.rlca.laplace import Block, first_slope
from pymc_lca.kernels.rlca.patterns import Groups, Patterns


class Cells(NamedTuple):
    """The non-zero class-by-pattern counts, class by class.

    A *row* pools the cells of one class that have the same direct covariates.
    """

    klass: np.ndarray  # (cell,)
    pattern: np.ndarray  # (cell,)
    size: np.ndarray  # (cell,)
    row: np.ndarray  # (cell,)
    group: np.ndarray  # (row,) its direct covariates
    bounds: np.ndarray  # (class + 1,) rows of each class


@kernel
def list_cells(groups: Groups, counts: np.ndarray) -> Cells:
    size = min(counts.size, int(groups.weights.sum()))
    table, count = np.empty((4, size), np.int64), np.empty(size)
    bounds = np.zeros(len(counts) + 1, np.int64)
    latest_row = np.zeros(len(groups.weights), np.int64)  # plus one, of each group
    n_cells = n_rows = 0
    for klass in range(len(counts)):
        for pattern in range(counts.shape[1]):
            if counts[klass, pattern] > 0:
                group = groups.of_pattern[pattern]
                if latest_row[group] <= bounds[klass]:
                    table[3, n_rows] = group
                    n_rows += 1
                    latest_row[group] = n_rows
                table[0, n_cells], table[1, n_cells] = klass, pattern
                table[2, n_cells], count[n_cells] = latest_row[group] - 1, counts[klass, pattern]
                n_cells += 1
        bounds[klass + 1] = n_rows
    return Cells(
        table[0, :n_cells],
        table[1, :n_cells],
        count[:n_cells],
        table[2, :n_cells],
        table[3, :n_rows],
        bounds,
    )


@kernel
def item_block(
    data: Patterns, cells: Cells, item: int, pooled: bool, free_slopes: bool, sd: float
) -> Block:
    """An item's answers, with one segment a class or, if ``pooled``, one for everyone."""
    n_levels = data.first_response[item + 1] - data.first_response[item]
    bounds, rows, n_terms = cells.bounds.copy(), cells.row, 0
    for acts in data.direct_mask[item]:
        n_terms += acts
    if n_terms == 0:
        rows = cells.klass
        for klass in range(len(bounds)):
            bounds[klass] = klass
    n_rows = bounds[-1]
    design, column = np.empty((n_terms, n_rows)), 0
    for term in range(len(data.direct)):
        if data.direct_mask[item, term]:
            for row in range(n_rows):
                design[column, row] = data.direct_groups.rows[term, cells.group[row]]
            column += 1
    counts, totals = np.zeros((n_levels, n_rows)), np.zeros(n_rows)
    for cell in range(len(rows)):
        level = data.answers[item, cells.pattern[cell]]
        if level >= 0:
            counts[level, rows[cell]] += cells.size[cell]
            totals[rows[cell]] += cells.size[cell]
    if pooled:
        bounds = bounds[:2]
        bounds[1] = n_rows
    n_free = (len(bounds) - 1 + n_terms * free_slopes) * (n_levels - 1)
    return Block(bounds, design, counts, totals, n_free, sd)


@inner_kernel
def exchange_item(
    data: Patterns,
    item: int,
    block: Block,
    theta: np.ndarray,
    gamma: np.ndarray,
    alpha: np.ndarray,
    store: bool,
) -> None:
    """Copy an item's coefficients into ``theta`` or, with ``store``, back out of it."""
    first, n_logits = data.first_response[item], len(block.counts) - 1
    slope = first_slope(block)
    for k in range(n_logits):
        for klass in range(len(gamma)):
            index = min(klass, len(block.bounds) - 2) * n_logits + k
            if store:
                gamma[klass, first + k] = theta[index]
            else:
                theta[index] = gamma[klass, first + k]
        for term in range(alpha.shape[1]):
            if data.direct_mask[item, term]:
                if store:
                    alpha[first + k, term] = theta[slope]
                else:
                    theta[slope] = alpha[first + k, term]
                slope += 1


@kernel
def membership_block(groups: Groups, counts: np.ndarray, sd: float) -> Block:
    """The classes as the categories of one regression (Pan & Huang 2014, Eq. 9)."""
    by_group = np.zeros((len(counts), len(groups.weights)))
    for klass in range(len(counts)):
        for pattern in range(counts.shape[1]):
            by_group[klass, groups.of_pattern[pattern]] += counts[klass, pattern]
    bounds = np.zeros(2, np.int64)
    bounds[1] = len(groups.weights)
    n_free = (len(counts) - 1) * len(groups.rows)
    return Block(bounds, groups.rows[1:], by_group, groups.weights, n_free, sd)


@inner_kernel
def exchange_membership(theta: np.ndarray, beta: np.ndarray, store: bool) -> None:
    """Copy the rows of ``beta`` but the last into ``theta`` or, with ``store``, back."""
    n_logits, n_slopes = len(beta) - 1, beta.shape[1] - 1
    for klass in range(n_logits):
        for term in range(n_slopes + 1):
            index = klass if term == 0 else n_logits + klass * n_slopes + term - 1
            if store:
                beta[klass, term] = theta[index]
            else:
                theta[index] = beta[klass, term]

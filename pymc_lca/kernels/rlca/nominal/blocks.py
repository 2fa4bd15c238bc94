"""Casting an item's γ and α as a regression block, given the classes' members."""

from pymc_lca.kernels.records import (
    Indices,
    LongIndices,
    Matrix,
    Record,
    SmallIndices,
    Vector,
    blank,
)
from pymc_lca.kernels.rlca.laplace import Block, first_slope
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.vector import fill


class Cells(Record):
    """The non-zero class-by-pattern counts, class by class.

    A *row* pools the cells of one class that have the same direct covariates.
    """

    n_classes: int = 0
    n_cells: int = 0
    klass: SmallIndices  # (cell,)
    pattern: LongIndices  # (cell,)
    size: Vector  # (cell,)
    row: LongIndices  # (cell,)
    group: LongIndices  # (row,) its direct covariates
    bounds: Indices  # (class + 1,) rows of each class
    latest_row: LongIndices  # (direct group,) plus one


def new_cells(data: Patterns, n_slots: int) -> Cells:
    n_groups, n_people = len(data.direct_groups.weights), len(data.of_person)
    n_cells = min(max(n_slots, 2) * len(data.weights), n_people)
    return Cells(
        klass=blank(n_cells),
        pattern=blank(n_cells),
        size=blank(n_cells),
        row=blank(n_cells),
        group=blank(min(max(n_slots, 2) * n_groups, n_people)),
        bounds=blank(n_slots + 2),
        latest_row=blank(n_groups),
    )


@routine(cold=True)
def set_members(data: Patterns, counts: Matrix, cells: Cells) -> None:
    """Take ``counts`` (class, pattern) as the people of each class."""
    groups, latest_row = data.direct_groups, cells.latest_row
    for group in range(len(latest_row)):
        latest_row[group] = 0
    cells.bounds[0] = n_cells = n_rows = 0
    for klass in range(len(counts)):
        for pattern in range(counts.shape[1]):
            if counts[klass, pattern] > 0:
                group = groups.of_pattern[pattern]
                if latest_row[group] <= cells.bounds[klass]:
                    cells.group[n_rows] = group
                    n_rows += 1
                    latest_row[group] = n_rows
                cells.klass[n_cells], cells.pattern[n_cells] = klass, pattern
                cells.row[n_cells] = latest_row[group] - 1
                cells.size[n_cells] = counts[klass, pattern]
                n_cells += 1
        cells.bounds[klass + 1] = n_rows
    cells.n_classes, cells.n_cells = len(counts), n_cells


@routine(cold=True)
def cast_item(
    data: Patterns, cells: Cells, item: int, pooled: bool, free_slopes: bool, block: Block
) -> None:
    """An item's answers, with one segment a class or, if ``pooled``, one for everyone."""
    n_logits = max(data.first_response[item + 1] - data.first_response[item] - 1, 0)
    by_row, n_terms = data.has_direct[item], 0
    for klass in range(cells.n_classes + 1):
        block.bounds[klass] = cells.bounds[klass] if by_row else klass
    n_rows = block.bounds[cells.n_classes]
    for term in range(len(data.direct) if by_row else 0):
        if data.direct_mask[item, term]:
            for row in range(n_rows):
                block.design[n_terms, row] = data.direct_groups.rows[term, cells.group[row]]
            n_terms += 1
    for level in range(n_logits + 1):
        fill(block.counts[level, :n_rows], 0.0)
    fill(block.totals[:n_rows], 0.0)
    for cell in range(cells.n_cells):
        level = data.answers[item, cells.pattern[cell]]
        if level >= 0:
            row = cells.row[cell] if by_row else cells.klass[cell]
            block.counts[level, row] += cells.size[cell]
            block.totals[row] += cells.size[cell]
    if pooled:
        block.bounds[1] = n_rows
    block.n_segments = 1 if pooled else cells.n_classes
    block.n_logits, block.n_terms = n_logits, n_terms
    block.n_free = (block.n_segments + n_terms * free_slopes) * n_logits


@routine(cold=True)
def exchange_item(
    data: Patterns,
    item: int,
    block: Block,
    theta: Vector,
    gamma: Matrix,
    alpha: Matrix,
    store: bool,
) -> None:
    """Copy an item's coefficients into ``theta`` or, with ``store``, back out of it."""
    first, n_logits, slope = data.first_response[item], block.n_logits, first_slope(block)
    for k in range(n_logits):
        for klass in range(len(gamma)):
            index = min(klass, block.n_segments - 1) * n_logits + k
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

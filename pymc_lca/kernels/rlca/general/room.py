"""The general kernel's working arrays."""

from typing import Annotated, Any

import numpy as np
from numba import types

from pymc_lca.kernels.lanes import SINGLE_WIDTH, WIDTH
from pymc_lca.kernels.records import Flags, Indices, Matrix, Record, Vector, blank
from pymc_lca.kernels.rlca.general.items import Codes, Items

Singles = Annotated[np.ndarray, types.float32[:, ::1]]


class DoubleBatch(Record):
    """Each row holds one quantity for the patterns of a batch."""

    few: Matrix
    features: Matrix  # (class + trait,) as in `Room`
    chances: Matrix  # (class,)
    scales: Matrix
    likelihoods: Matrix
    statistics: Matrix  # the factors of `Room.rows`
    by_node: Matrix
    cells: Matrix
    tilts: Matrix  # (response,)
    expected: Matrix


class SingleBatch(Record):
    few: Singles
    features: Singles
    chances: Singles
    scales: Singles
    likelihoods: Singles
    statistics: Singles
    by_node: Singles
    cells: Singles
    tilts: Singles
    expected: Singles


class Room(Record):
    """Tables are flat, and counted in blocks of lanes; how many a row has depends on the classes.

    A row *by class* has a lane for each class, then one for each trait. A row *by cell* has a
    stretch of nodes for each class; without traits, it has one stretch, whose lanes are classes.
    """

    tolerance: float  # nodes that hold less than this share of a person are skipped
    allows_singles: bool  # whether `visit_singles` is linked
    is_tilted: bool = False  # whether a group's first context serves it all
    n_classes: int = 0
    width: int = 0  # blocks in a row by class
    n_stretches: int = 0
    stretch: int = 0  # blocks in each
    n_blocks: int = 0  # in a row by cell

    own: Matrix  # (class, own term)
    shared: Vector
    d_own: Matrix
    d_shared: Vector
    priors: Matrix  # (class, membership group)
    log_totals: Vector  # (membership group,)
    chunk: Vector

    # By class:
    table: Vector  # see `Items`
    d_table: Vector
    chances: Vector  # (membership group,) the priors again
    members: Vector  # (membership group,) expected
    padding: Vector  # 0 for a class, and hugely negative in other lanes
    features: Vector  # a pattern's sum of rows of the table; later, what it adds to their gradient
    scales: Vector  # what its cells are to be multiplied by
    likelihoods: Vector

    # By cell:
    slots: Vector  # (slot,) a response's becomes its probability, were the item in no pair
    d_slots: Vector
    # (1 + categorical item + statistic,) what adds to the log density: for everyone, for leaving
    # each item out, and for a unit of each statistic. `factorise` changes it.
    logs: Vector
    counts: Vector  # the expected number of each of those
    cells: Vector  # one pattern's
    beliefs: Vector  # (response,)
    messages: Vector  # (categorical item, level)

    has_odds: Flags  # (slot,) whether `factored` takes its item
    class_odds: Matrix  # (slot, class)
    class_parts: Vector  # (1 + categorical item,) by class
    node_parts: Vector  # (1 + categorical item,) a stretch each
    by_node: Vector  # three stretches
    live: Indices  # the blocks of a stretch that matter to a pattern
    blocks: Indices  # the same in all stretches
    rows: Indices  # of ``logs``, that apply to a batch
    doubles: DoubleBatch
    singles: SingleBatch

    n_paired: int = 0
    n_messages: int = 0  # the blocks of them that `pairs.sum_out` left
    forest: Codes  # (paired item, 5); see `pairs.grow_forest`
    degrees: Indices  # (categorical item,)
    is_paired: Flags  # (categorical item,)
    is_waiting: Flags  # (pair,)
    odds: Vector  # exp of the associations, placed as in ``shared``
    unanswered: Codes  # (1, categorical item) blank rows

    outside: Matrix  # (class, pattern) log-likelihood from the rest of a model, or no rows
    log_scales: Vector  # (pattern,) see `general_likelihoods`
    moments: Matrix  # (pattern, 2 × trait) means and mean squares; or no rows


def new_room(
    items: Items,
    n_classes: int,
    n_membership_groups: int,
    tolerance: float,
    *,
    moments: bool = False,
    outside: bool = False,
    singles: bool = True,
) -> Room:
    n_traits, n_nodes = items.nodes.shape
    n_items, n_patterns = len(items.has_gaps), len(items.order)
    width = -(-(n_classes + n_traits) // WIDTH) * WIDTH
    n_cells, stretch = (n_classes * n_nodes, n_nodes) if n_traits else (width, width)
    n_rows = 1 + n_items + len(items.columns)
    own, shared = blank(n_classes, items.n_groups * items.n_slots), blank(items.starts[-1])
    table = blank((items.n_slots + 1 + len(items.values)) * width)
    by_group, by_item = blank(n_membership_groups * width), blank(n_rows * n_cells)
    by_slot = blank(items.n_slots * n_cells)
    most_levels = np.diff(items.first_response).max(initial=0)
    by_level = blank(n_items * most_levels * n_cells * bool(len(items.pairs)))

    def batch(lanes: int) -> dict[str, Any]:
        lengths = dict.fromkeys(("features", "chances", "scales", "likelihoods"), width)
        lengths |= {"few": 3, "statistics": n_rows, "by_node": n_nodes, "cells": n_cells}
        lengths |= dict.fromkeys(("tilts", "expected"), items.n_slots)
        return {name: blank(length, lanes) for name, length in lengths.items()}

    return Room(
        tolerance=tolerance,
        allows_singles=singles,
        own=own,
        shared=shared,
        d_own=own,
        d_shared=shared,
        priors=blank(n_classes, n_membership_groups),
        log_totals=blank(n_membership_groups),
        chunk=blank(n_membership_groups),
        table=table,
        d_table=table,
        chances=by_group,
        members=by_group,
        padding=blank(width),
        features=blank(width),
        scales=blank(width),
        likelihoods=blank(width),
        slots=by_slot,
        d_slots=by_slot,
        logs=by_item,
        counts=by_item,
        cells=blank(n_cells),
        beliefs=by_level,
        messages=by_level,
        has_odds=blank(items.n_slots),
        class_odds=blank(items.n_slots, n_classes),
        class_parts=blank((1 + n_items) * width),
        node_parts=blank((1 + n_items) * stretch),
        by_node=blank(3 * stretch),
        live=blank(stretch + 1),
        rows=blank(n_rows),
        doubles=DoubleBatch(**batch(WIDTH)),
        singles=SingleBatch(**batch(SINGLE_WIDTH)),
        blocks=blank(n_cells // WIDTH + 1),
        forest=blank(n_items, 5),
        degrees=blank(n_items),
        is_paired=blank(n_items),
        is_waiting=blank(len(items.pairs)),
        odds=shared,
        unanswered=blank(1, n_items),
        outside=blank(n_classes * outside, n_patterns),
        log_scales=blank(n_patterns),
        moments=blank(n_patterns * moments, 2 * n_traits),
    )

"""Nominal items without direct effects, with classes innermost.

A pattern's probability in eight classes is then the product of a few rows of one table (see
`Products`), and the gradient runs back through the same products. No exponential is taken for a
pattern, and the cost hardly grows with the number of levels.
"""

from typing import Annotated

import numpy as np
from numba import types

from pymc_lca.kernels.jit import as_int
from pymc_lca.kernels.lanes import WIDTH, load, maximum, store, total
from pymc_lca.kernels.records import Matrix, Record, Vector, blank
from pymc_lca.kernels.rlca.membership import class_priors
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Coefficients
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.vector import CHUNK, add_dots, exp, fill

Blocks = Annotated[np.ndarray, types.float64[:, :, ::1]]  # (block of classes, row, lane)

_BATCH = 64  # patterns at a time
_SMALLEST = 1e-300


class Tables(Record):
    rows: Blocks  # the table of `Products`
    members: Blocks  # expected people whose product holds each row
    joint: Blocks  # of one batch
    totals: Vector  # (chunk,)
    priors: Matrix  # (class, membership group)
    log_totals: Vector  # (membership group,)


def new_tables(data: Patterns, n_classes: int) -> Tables:
    n_groups = len(data.membership_groups.weights) if len(data.products.factors) else 0
    n_blocks = -(-n_classes // WIDTH)
    n_rows = len(data.item_of) + 1 + n_groups + len(data.products.parents)
    return Tables(
        rows=blank(n_blocks, n_rows, WIDTH),
        members=blank(n_blocks, n_rows, WIDTH),
        joint=blank(n_blocks, _BATCH, WIDTH),
        totals=blank(CHUNK),
        priors=blank(n_classes, n_groups),
        log_totals=blank(n_groups),
    )


@routine
def _exponentiate(table: Matrix) -> None:
    for row in range(len(table)):
        for lane in range(WIDTH):
            table[row, lane] = exp(table[row, lane])


@routine(cold=True)
def _set_rows(data: Patterns, gamma: Matrix, priors: Matrix, table: Matrix) -> None:
    """One block's table. Without ``priors``, the groups' rows are ones; spare lanes are zeros."""
    n_responses, parents = gamma.shape[1], data.products.parents
    for response in range(n_responses):
        store(table, response, 0.0)
    store(table, n_responses, 1.0)
    first_shared = len(table) - len(parents)
    for row in range(n_responses + 1, first_shared):
        store(table, row, 0.0 if len(priors) else 1.0)
    for lane in range(len(gamma)):
        for response in range(n_responses):
            table[response, lane] = gamma[lane, response]
    for lane in range(len(priors)):
        for group in range(priors.shape[1]):
            table[n_responses + 1 + group, lane] = priors[lane, group]
    for item in range(len(data.answers)):
        first, end = data.first_response[item], data.first_response[item + 1]
        top = load(table, first)
        for row in range(first + 1, end):
            top = maximum(top, load(table, row))
        for row in range(first, end):
            store(table, row, load(table, row) - top)
    _exponentiate(table[:n_responses])
    for item in range(len(data.answers)):
        first, end = data.first_response[item], data.first_response[item + 1]
        normaliser = load(table, first)
        for row in range(first + 1, end):
            normaliser = normaliser + load(table, row)
        scale = 1.0 / normaliser
        for row in range(first, end):
            store(table, row, load(table, row) * scale)
    for shared in range(len(parents)):
        product = load(table, parents[shared, 0]) * load(table, parents[shared, 1])
        store(table, first_shared + shared, product)


@routine(cold=True)
def _multiply(data: Patterns, start: int, n: int, table: Matrix, joint: Matrix) -> None:
    """The products of a batch of patterns. Two factors a pass keep the loops straight."""
    factors = data.products.factors[start:]
    for i in range(n):
        store(joint, i, load(table, factors[np.uint64(i), 0]))
    column = 1
    while column + 2 <= factors.shape[1]:
        at = np.uint64(column)
        for i in range(n):
            rows = factors[np.uint64(i)]
            pair = load(table, rows[at]) * load(table, rows[at + np.uint64(1)])
            store(joint, i, load(joint, i) * pair)
        column += 2
    if column < factors.shape[1]:
        for i in range(n):
            store(joint, i, load(joint, i) * load(table, factors[np.uint64(i), np.uint64(column)]))


@routine(cold=True)
def _credit(data: Patterns, start: int, scales: Vector, joint: Matrix, members: Matrix) -> None:
    """Add a batch's expected people to each row in their products."""
    factors = data.products.factors[start:]
    for i in range(len(scales)):
        people, rows = load(joint, i) * scales[np.uint64(i)], factors[np.uint64(i)]
        for column in range(len(rows)):
            row = as_int(rows[np.uint64(column)])
            store(members, row, load(members, row) + people)


@routine(cold=True)
def _collect(data: Patterns, table: Matrix, members: Matrix, d_gamma: Matrix) -> None:
    """From one block's expected people to its gradient in γ."""
    parents = data.products.parents
    for shared in range(len(parents) - 1, -1, -1):
        people = load(members, len(members) - len(parents) + shared)
        left, right = parents[np.uint64(shared), 0], parents[np.uint64(shared), 1]
        store(members, left, load(members, left) + people)
        store(members, right, load(members, right) + people)
    for item in range(len(data.answers)):
        first, end = data.first_response[item], data.first_response[item + 1]
        answered = load(members, first)
        for row in range(first + 1, end):
            answered = answered + load(members, row)
        for row in range(first, end):
            store(members, row, load(members, row) - answered * load(table, row))
    for lane in range(len(d_gamma)):
        for response in range(d_gamma.shape[1]):
            cell = np.uint64(lane), np.uint64(response)
            d_gamma[cell] = members[cell[::-1]]


@routine
def _invert(weights: Vector, totals: Vector) -> None:
    for i in range(len(weights)):
        totals[i] = weights[i] / totals[i]


@routine(cold=True, optional=True)
def tabulated_gradient(
    data: Patterns, at: Coefficients, gradient: Coefficients, masses: Matrix, work: Tables
) -> None:
    n_classes, groups = len(at.beta), data.membership_groups
    n_blocks, priors, joint = (n_classes + WIDTH - 1) // WIDTH, work.priors[:n_classes], work.joint
    class_priors(groups, at.beta, priors, work.log_totals, work.totals)
    for block in range(n_blocks):
        first, members = block * WIDTH, work.members[block]
        last = first + WIDTH
        _set_rows(data, at.gamma[first:last], priors[first:last], work.rows[block])
        for row in range(len(members)):
            store(members, row, 0.0)
    for start in range(0, len(data.weights), _BATCH):
        weights = data.weights[start : start + _BATCH]
        totals = work.totals[: len(weights)]
        for block in range(n_blocks):
            _multiply(data, start, len(weights), work.rows[block], joint[block])
        for i in range(len(weights)):
            mixed = load(joint[0], i)
            for block in range(1, n_blocks):
                mixed = mixed + load(joint[np.uint64(block)], i)
            totals[np.uint64(i)] = total(mixed) + _SMALLEST
        _invert(weights, totals)
        for block in range(n_blocks):
            _credit(data, start, totals, joint[block], work.members[block])
    for block in range(n_blocks):
        first, last = block * WIDTH, (block + 1) * WIDTH
        _collect(data, work.rows[block], work.members[block], gradient.gamma[first:last])
    for klass in range(n_classes):
        members = work.members[klass // WIDTH, len(data.item_of) + 1 :]
        people, residuals = priors[klass], work.log_totals
        for group in range(len(people)):
            people[group] *= groups.weights[group]
            residuals[group] = members[group, klass % WIDTH] - people[group]
        fill(masses[klass], 0.0)
        fill(gradient.beta[klass], 0.0)
        add_dots(masses[klass], people, groups.rows, 0)
        add_dots(gradient.beta[klass], residuals, groups.rows, 0)
    for response in range(len(gradient.alpha) if gradient.alpha.shape[1] else 0):
        fill(gradient.alpha[response], 0.0)


@routine(cold=True, optional=True)
def tabulated_likelihoods(data: Patterns, gamma: Matrix, out: Matrix, work: Tables) -> None:
    table, joint = work.rows[0], work.joint[0]
    for first in range(0, len(gamma), WIDTH):
        block = gamma[first : first + WIDTH]
        _set_rows(data, block, work.priors[:0], table)
        for start in range(0, len(data.weights), _BATCH):
            n = min(_BATCH, len(data.weights) - start)
            _multiply(data, start, n, table, joint)
            for lane in range(len(block)):
                row = out[first + lane, start:]
                for i in range(n):
                    row[np.uint64(i)] = joint[np.uint64(i), np.uint64(lane)] + _SMALLEST

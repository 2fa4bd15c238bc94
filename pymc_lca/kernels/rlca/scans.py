"""Many quick Gibbs scans in one call, for models without direct effects.

Overlapping classes trade members slowly, over thousands of scans. These scans update only the
allocation and the intercepts, so an item's probabilities are a small table, and they hold
classes innermost, so a person costs one pass over their answers.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.intrinsics import LANES, multiply_rows
from pymc_lca.kernels.jit import inline, inner_kernel, kernel
from pymc_lca.kernels.rlca.allocation import FEW
from pymc_lca.kernels.rlca.conjugate import refresh_item, refresh_shares
from pymc_lca.kernels.rlca.likelihood import Scratch, set_base
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import State
from pymc_lca.kernels.vector import exp, fill, log, mix_rows, softmax_columns

_UNDERFLOW = 1e-250
# Patterns are allocated this many at a time, so that one's steps need not wait for each other.
_BATCH = 72


class Tables(NamedTuple):
    """A pattern's joint probability with each class is a product of rows of ``factors``.

    Its rows are the responses, a blank for no answer or an excluded item, then the groups.
    """

    rows: np.ndarray  # (pattern, item + 1) uint32: its responses, then its membership group
    factors: np.ndarray  # (row, lane)
    tilts: np.ndarray  # (class, membership group): P(class | group) before the scans
    odds: np.ndarray  # (class,) by which the scans have multiplied the tilts
    tallies: np.ndarray  # (class, response + 1)
    sizes: np.ndarray  # (class,)
    products: np.ndarray  # (lane,)
    running: np.ndarray  # (class, batch): sums of the joint probabilities up to each class
    draws: np.ndarray  # (2, batch): a threshold on those sums, and the class that it picks


@kernel
def run_scans(
    data: Patterns, state: State, sd: float, n_scans: int, work: Scratch, rng: np.random.Generator
) -> None:
    n, groups, first = state.n_classes[0], data.membership_groups, data.first_response
    tables = _new_tables(data, state)
    set_base(first, state.gamma[:n], work)
    log_p, intercepts = work.log_base[:n], np.empty(n)
    rates, trial = np.empty(len(groups.weights)), np.empty(first[-1])
    for klass in range(n):
        intercepts[klass] = state.beta[klass, 0]
        fill(state.counts[klass], 0.0)
    for scan in range(n_scans):
        for klass in range(n):
            for response in range(first[-1]):
                tables.factors[response, klass] = exp(log_p[klass, response])
            for group in range(len(rates)):
                share = tables.odds[klass] * tables.tilts[klass, group]
                tables.factors[first[-1] + 1 + group, klass] = share
        _allocate(data, tables, state.counts[: n * (scan == n_scans - 1)], rng)
        for item in range(len(state.included)):
            if state.included[item]:
                span = slice(first[item], first[item + 1])
                refresh_item(tables.tallies[:, span], log_p[:, span], trial[span], sd, rng)
        refresh_shares(
            tables.sizes, tables.tilts, groups.weights, intercepts, tables.odds, rates, sd, rng
        )
    for klass in range(n):
        state.beta[klass, 0] = intercepts[klass] - intercepts[-1]
        for item in range(len(state.included)):
            if state.included[item]:
                reference = log_p[klass, first[item + 1] - 1]
                for response in range(first[item], first[item + 1]):
                    state.gamma[klass, response] = log_p[klass, response] - reference


@kernel
def _new_tables(data: Patterns, state: State) -> Tables:
    n, groups, blank = state.n_classes[0], data.membership_groups, data.first_response[-1]
    lanes = LANES * ((n + LANES - 1) // LANES)
    tables = Tables(
        np.empty((len(data.weights), len(data.answers) + 1), np.uint32),
        np.ones((blank + 1 + len(groups.weights), lanes)),
        np.empty((n, len(groups.weights))),
        np.ones(n),
        np.empty((n, blank + 1)),
        np.empty(n),
        np.empty(lanes),
        np.empty((n, _BATCH)),
        np.empty((2, _BATCH)),
    )
    for item in range(len(data.answers)):
        first, used = data.first_response[item], state.included[item]
        for pattern in range(len(data.weights)):
            level = data.answers[item, pattern]
            tables.rows[pattern, item] = first + level if used and level >= 0 else blank
    for pattern in range(len(data.weights)):
        tables.rows[pattern, -1] = blank + 1 + groups.of_pattern[pattern]
    for klass in range(n):
        mix_rows(tables.tilts[klass], state.beta[klass], groups.rows, 0)
    softmax_columns(tables.tilts, groups.weights, np.empty((2, len(groups.weights))))
    return tables


@inner_kernel
def _allocate(data: Patterns, tables: Tables, counts: np.ndarray, rng: np.random.Generator) -> None:
    """Draw everyone's class, into the tallies and, if it has rows, into ``counts``."""
    running, thresholds, chosen = tables.running, tables.draws[0], tables.draws[1]
    fill(tables.sizes, 0.0)
    for klass in range(len(running)):
        fill(tables.tallies[klass], 0.0)
    for start in range(0, len(data.weights), _BATCH):
        weights = data.weights[start : start + _BATCH]
        for i in range(len(weights)):
            rows = tables.rows[np.uint64(start + i)]
            for block in range(len(tables.products) // LANES):
                multiply_rows(tables.factors, rows, block * LANES, tables.products)
            if _accumulate(tables.products, running, i) < _UNDERFLOW:
                _multiply_in_logs(tables.factors, rows, tables.products[: len(running)])
                _accumulate(tables.products, running, i)
        for i in range(len(weights)):
            thresholds[i], chosen[i] = rng.random() * running[-1, i], 0.0
        for klass in range(len(running) - 1):
            for i in range(len(weights)):
                chosen[i] += running[klass, i] <= thresholds[i]
        for i in range(len(weights)):
            _add(tables, counts, start + i, int(chosen[i]), 1.0)
            if weights[i] > 1:
                _add_others(tables, counts, start + i, running[:, i], int(weights[i]) - 1, rng)


@inner_kernel
def _add_others(
    tables: Tables,
    counts: np.ndarray,
    pattern: int,
    running: np.ndarray,
    left: int,
    rng: np.random.Generator,
) -> None:
    """Allocate the people who share a pattern with its first."""
    if left <= FEW:
        for _ in range(left):
            threshold, chosen = rng.random() * running[-1], 0
            for klass in range(len(running) - 1):
                chosen += running[klass] <= threshold
            _add(tables, counts, pattern, chosen, 1.0)
        return
    for klass in range(len(running) - 1, -1, -1):
        earlier = running[klass - 1] / running[klass] if klass and left else 0.0
        drawn = left - rng.binomial(left, min(earlier, 1.0))
        _add(tables, counts, pattern, klass, float(drawn))
        left -= drawn


@inline
def _accumulate(products: np.ndarray, running: np.ndarray, column: int) -> float:
    total = 0.0
    for klass in range(len(running)):
        total += products[klass]
        running[klass, np.uint64(column)] = total
    return total


@inner_kernel
def _multiply_in_logs(factors: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    """The products over the largest of them, for answers too many or too rare to multiply."""
    top = -np.inf
    for klass in range(len(weights)):
        weights[klass] = 0.0
        for row in rows:
            weights[klass] += log(factors[row, klass])
        top = max(top, weights[klass])
    for klass in range(len(weights)):
        weights[klass] = exp(weights[klass] - top)


@inline
def _add(tables: Tables, counts: np.ndarray, pattern: int, klass: int, people: float) -> None:
    tallies, rows = tables.tallies[np.uint64(klass)], tables.rows[np.uint64(pattern)]
    tables.sizes[np.uint64(klass)] += people
    for item in range(len(rows) - 1):
        tallies[rows[item]] += people
    if len(counts):
        counts[klass, pattern] += people

"""The likelihood as a sum over rows, so that a jump can add and remove classes cheaply."""

import numpy as np

from pymc_lca.kernels.records import Indices, Matrix, Record, Vector, blank
from pymc_lca.kernels.rlca.labels import swap_classes
from pymc_lca.kernels.rlca.measurement import Workings, class_likelihoods
from pymc_lca.kernels.rlca.membership import class_priors
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Coefficients, State
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.vector import CHUNK, copy, exp, fill, mix_rows, weighted_log_sum

# Of a candidate against all live classes together. It keeps sums finite, and is reached only by
# a class that would take a whole membership group from them by this many nats.
_LARGEST_LOG_ODDS = 600.0


class Mixture(Record):
    """A row for each live class, then rows for candidates."""

    log_scale: float = 0.0  # what `log_likelihood` adds for the scale of the rows
    gamma: Matrix  # (row, response)
    joint: Matrix  # (row, pattern) odds times the probability of the answers
    odds: Matrix  # (row, membership group) exp(x·β) over the first classes' total
    log_totals: Vector  # (membership group,) that total
    row_of: Indices  # (class,)
    chunk: Vector


def new_mixture(data: Patterns, n_rows: int) -> Mixture:
    n_groups = len(data.membership_groups.weights)
    return Mixture(
        gamma=blank(n_rows, len(data.item_of)),
        joint=blank(n_rows, len(data.weights)),
        odds=blank(n_rows, n_groups),
        log_totals=blank(n_groups),
        row_of=blank(n_rows),
        chunk=blank(CHUNK),
    )


@routine
def weigh(data: Patterns, odds: Vector, joint: Vector) -> None:
    """Multiply each pattern's entry by that of its membership group."""
    groups = data.membership_groups.of_pattern
    if len(odds) == len(joint):  # both are numbered as they first appear
        for i in range(len(joint)):
            joint[i] *= odds[i]
    else:
        for i in range(len(joint)):
            joint[i] *= odds[np.uint32(groups[i])]


@routine(cold=True)
def load_mixture(
    data: Patterns, at: Coefficients, n_candidates: int, mixture: Mixture, work: Workings
) -> None:
    """Fill the live rows. The candidates, whose γ is already in place, then need `admit`."""
    n, groups = len(at.beta), data.membership_groups
    for klass in range(n):
        copy(mixture.gamma[klass], at.gamma[klass])
        mixture.row_of[klass] = klass
    gamma = mixture.gamma[: n + n_candidates]
    mixture.log_scale = class_likelihoods(data, gamma, at.alpha, mixture.joint, work)
    class_priors(groups, at.beta, mixture.odds, mixture.log_totals, mixture.chunk)
    for klass in range(n):
        weigh(data, mixture.odds[klass], mixture.joint[klass])


@routine
def admit(data: Patterns, beta: Vector, row: int, mixture: Mixture) -> None:
    """Give the candidate in ``row`` its membership coefficients."""
    odds, log_totals = mixture.odds[row], mixture.log_totals
    mix_rows(odds, beta, data.membership_groups.rows, 0)
    for group in range(len(odds)):
        odds[group] = exp(min(odds[group] - log_totals[group], _LARGEST_LOG_ODDS))
    weigh(data, odds, mixture.joint[row])


@routine
def _log_total(table: Matrix, rows: Indices, weights: Vector, chunk: Vector) -> float:
    total = 0.0
    for start in range(0, len(weights), CHUNK):
        part = weights[start : start + CHUNK]
        fill(chunk[: len(part)], 0.0)
        for at in range(0, len(rows), 2):
            left, right = table[rows[at], start:], table[rows[min(at + 1, len(rows) - 1)], start:]
            both = 1.0 * (at + 1 < len(rows))
            for i in range(len(part)):
                chunk[i] += left[i] + both * right[i]
        total += weighted_log_sum(part, chunk)
    return total


@routine(cold=True)
def log_likelihood(data: Patterns, rows: Indices, mixture: Mixture) -> float:
    """Of the model that has these rows as its classes."""
    total = mixture.log_scale + _log_total(mixture.joint, rows, data.weights, mixture.chunk)
    return total - _log_total(mixture.odds, rows, data.membership_groups.weights, mixture.chunk)


@routine(cold=True)
def swap_places(state: State, mixture: Mixture, one: int, other: int) -> None:
    swap_classes(state, one, other, False)
    mixture.row_of[one], mixture.row_of[other] = mixture.row_of[other], mixture.row_of[one]

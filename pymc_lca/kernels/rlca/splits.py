"""The random split and merge of Pan & Huang (2014, §3.3), with the allocation summed out.

A class θ becomes θ + u and θ − u, with half its weight each. The new classes go to uniformly random
places, which cancels the uniform choice of a pair to merge. The caller draws the reference next.
"""

import math

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Matrix
from pymc_lca.kernels.rlca.labels import log_prior_any_reference, shuffle_classes, swap_classes
from pymc_lca.kernels.rlca.measurement import Workings
from pymc_lca.kernels.rlca.mixture import Mixture, admit, load_mixture, log_likelihood
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.plan import SPLIT_MERGE
from pymc_lca.kernels.rlca.state import Prior, State, live, log_normal, note, varies
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, accepts, standard_normal, uniform
from pymc_lca.kernels.vector import copy

_LOG_2 = 0.6931471805599453


@inline
def log_jacobian(size: int) -> float:
    """Of (θ, u) → (θ + u, θ − u) in ``size`` dimensions."""
    return size * _LOG_2


@routine(cold=True)
def _propose(
    data: Patterns, state: State, splits: bool, sd: float, scale: float, stream: Stream
) -> float:
    """Build, after the live rows, the children of class 0 or the parent of classes 0 and 1.

    Returns the split's prior ratio for γ and its Jacobian, over the density of u.
    """
    n, total, size = state.n_classes, 0.0, 0
    parent, child = (0, n) if splits else (n, 0)
    for is_beta in (True, False):
        table = state.beta if is_beta else state.gamma
        for column in range(table.shape[1]):
            moves, halved = is_beta or varies(data, state, column), is_beta and column == 0
            if splits:
                centre = table[parent, column] - _LOG_2 * halved
                u = scale * standard_normal(stream) if moves else 0.0
                table[child, column], table[child + 1, column] = centre + u, centre - u
            one, other = table[child, column], table[child + 1, column]
            if not splits:
                table[parent, column] = 0.5 * (one + other) + _LOG_2 * halved
            if moves:
                total, size = total - log_normal((one - other) / 2, scale), size + 1
            if moves and not is_beta:
                total += log_normal(one, sd) + log_normal(other, sd)
                total -= log_normal(table[parent, column], sd)
    return total + log_jacobian(size)


@routine(cold=True, optional=True)
def split_or_merge(
    data: Patterns,
    state: State,
    prior: Prior,
    scale: float,
    mixture: Mixture,
    work: Workings,
    rates: Matrix,
    stream: Stream,
) -> float:
    """Returns the new log-likelihood, or NaN if no move was tried. It needs two spare rows."""
    n, splits, accepted = state.n_classes, uniform(stream) < 0.5, False
    current = proposed = math.nan
    first, last = (1, n + 2) if splits else (2, n + 1)  # the proposal's classes
    ratio = prior.log_count[last - first] - prior.log_count[n]
    if ratio > -math.inf:
        shuffle_classes(state, n, False, stream)
        weight = _propose(data, state, splits, prior.sd, scale, stream)
        ratio += weight if splits else -weight
        ratio += log_prior_any_reference(state.beta[first:last], prior.sd)
        ratio -= log_prior_any_reference(state.beta[:n], prior.sd)
        for row in range(n, last):
            copy(mixture.gamma[row], state.gamma[row])
        load_mixture(data, live(state), last - n, mixture, work)
        for row in range(n, last):
            mixture.row_of[row] = row
            admit(data, state.beta[row], row, mixture)
        proposed = log_likelihood(data, mixture.row_of[first:last], mixture)
        current = log_likelihood(data, mixture.row_of[:n], mixture)
        accepted = accepts(ratio + proposed - current, stream)
    if accepted:
        for row in range(min(first, last - first)):
            swap_classes(state, row, last - 1 - row, False)
        state.n_classes = last - first
        shuffle_classes(state, last - first, False, stream)
    note(rates, SPLIT_MERGE, 1.0 * accepted)
    return proposed if accepted else current

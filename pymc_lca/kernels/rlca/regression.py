"""Rejection-sampled regression blocks (Pan & Huang 2014, §3.2), made exact.

The envelope touches the density at its mode and need not cover it elsewhere, so a rejection
draw has density proportional to the smaller of the two. Tierney's (1994) Metropolis step
corrects for that, whatever the inflation. Running out of tries keeps the current value, which
is exact because the chance of it does not depend on that value.
"""

import numpy as np

from pymc_lca.kernels.jit import inner_kernel, kernel
from pymc_lca.kernels.rlca.blocks import (
    exchange_item,
    exchange_membership,
    item_block,
    list_cells,
    membership_block,
)
from pymc_lca.kernels.rlca.laplace import (
    Block,
    Fit,
    block_size,
    draw_envelope,
    find_mode,
    log_density,
    log_envelope,
    new_fit,
)
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import State, accepts
from pymc_lca.kernels.vector import copy

# Entries of the ``record`` array that the updates add to.
BLOCKS, TRIES, VIOLATIONS, MOVED = range(4)

_MAX_TRIES = 50
# Tries grow as inflation^(size / 2), so larger blocks share the inflation of one this size.
_FULLY_INFLATED_SIZE = 6


@inner_kernel
def log_correction(proposed_excess: float, current_excess: float) -> float:
    """Tierney's log acceptance ratio, from the log of density over envelope at both points."""
    return max(proposed_excess, 0.0) - max(current_excess, 0.0)


@inner_kernel
def update_block(
    block: Block,
    theta: np.ndarray,
    fit: Fit,
    inflation: float,
    record: np.ndarray,
    rng: np.random.Generator,
) -> None:
    n = block.n_free
    inflation = inflation ** min(1.0, _FULLY_INFLATED_SIZE / n)
    peak = find_mode(block, theta, fit)
    record[BLOCKS] += 1
    for _ in range(_MAX_TRIES):
        record[TRIES] += 1
        draw_envelope(fit, n, inflation, rng)
        excess = log_density(block, fit.trial, fit, False) - peak
        excess -= log_envelope(fit, n, inflation, fit.trial)
        if accepts(excess, rng):
            current = log_density(block, theta, fit, False) - peak
            current -= log_envelope(fit, n, inflation, theta)
            record[VIOLATIONS] += excess > 0
            if accepts(log_correction(excess, current), rng):
                record[MOVED] += 1
                copy(theta[:n], fit.trial)
            return


@kernel
def update_membership(
    data: Patterns,
    state: State,
    sd: float,
    inflation: float,
    record: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """All of β as one block."""
    n_classes = state.n_classes[0]
    if n_classes > 1:
        block = membership_block(data.membership_groups, state.counts[:n_classes], sd)
        theta, beta = np.empty(block.n_free), state.beta[:n_classes]
        exchange_membership(theta, beta, False)
        update_block(block, theta, new_fit(len(theta), n_classes), inflation, record, rng)
        exchange_membership(theta, beta, True)


@kernel
def update_items(
    data: Patterns,
    state: State,
    sd: float,
    inflations: tuple[float, float],
    record: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Each item's γ, class by class; with direct effects, its γ and α together."""
    gamma = state.gamma[: state.n_classes[0]]
    cells = list_cells(data.direct_groups, state.counts[: len(gamma)])
    for item in range(len(data.answers)):
        whole = item_block(data, cells, item, not state.included[item], True, sd)
        if whole.n_free == 0:
            continue
        theta, joint = np.empty(block_size(whole)), data.has_direct[item]
        n_parts = 1 if joint else len(whole.bounds) - 1
        size = whole.n_free // n_parts
        fit = new_fit(size, len(whole.counts))
        exchange_item(data, item, whole, theta, gamma, state.alpha, False)
        for part in range(n_parts):
            bounds = whole.bounds if joint else whole.bounds[part : part + 2]
            block = Block(bounds, whole.design, whole.counts, whole.totals, size, sd)
            update_block(block, theta[part * size :], fit, inflations[int(joint)], record, rng)
        exchange_item(data, item, whole, theta, gamma, state.alpha, True)

"""Proposing a whole block from its Laplace approximation, for jumps given the allocation.

Several candidates are drawn and one is kept in proportion to its importance weight. The mean
weight estimates the block's marginal likelihood; for the block being left, the current value is
one of the candidates. The ratio of the two means is then the exact acceptance ratio of a
multiple-try jump (Pandolfi, Bartolucci & Friel 2010).
"""

import math

import numpy as np

from pymc_lca.kernels.jit import kernel
from pymc_lca.kernels.rlca.blocks import (
    Cells,
    exchange_item,
    exchange_membership,
    item_block,
    membership_block,
)
from pymc_lca.kernels.rlca.laplace import (
    Block,
    block_size,
    degrees_of_freedom,
    draw_envelope,
    find_mode,
    log_density,
    log_envelope,
    new_fit,
)
from pymc_lca.kernels.rlca.patterns import Groups, Patterns
from pymc_lca.kernels.rlca.state import accepts, log_normal
from pymc_lca.kernels.vector import copy

_N_CANDIDATES = 6


@kernel
def log_evidence(block: Block, theta: np.ndarray, propose: bool, rng: np.random.Generator) -> float:
    """The log mean weight. With ``propose``, ``theta`` becomes the chosen candidate."""
    n = block.n_free
    if n == 0:
        return 0.0
    fit, total = new_fit(block_size(block), len(block.counts)), -np.inf
    find_mode(block, theta, fit)
    for candidate in range(_N_CANDIDATES):
        if candidate == 0 and not propose:
            copy(fit.trial, theta)
        else:
            draw_envelope(fit, n, 1.0, rng)
        weight = log_density(block, fit.trial, fit, False) - log_envelope(fit, n, 1.0, fit.trial)
        total = np.logaddexp(total, weight)
        if propose and accepts(weight - total, rng):
            copy(theta[:n], fit.trial)
    freedom = degrees_of_freedom(n)
    envelope_mass = math.lgamma(freedom / 2) - math.lgamma((freedom + n) / 2)
    envelope_mass += 0.5 * n * np.log(np.pi * (freedom + n))
    for index in range(n):
        envelope_mass -= np.log(fit.factor[index, index])
    return float(total - np.log(_N_CANDIDATES) + envelope_mass + n * log_normal(0.0, block.sd))


@kernel
def item_evidence(
    data: Patterns,
    cells: Cells,
    items: np.ndarray,
    gamma: np.ndarray,
    alpha: np.ndarray,
    sd: float,
    options: tuple[bool, bool, bool],
    rng: np.random.Generator,
) -> float:
    """`log_evidence` summed over ``items``; ``options`` is (pooled, free slopes, propose)."""
    pooled, free_slopes, propose = options
    total = 0.0
    for item in items:
        block = item_block(data, cells, item, pooled, free_slopes, sd)
        theta = np.empty(block_size(block))
        exchange_item(data, item, block, theta, gamma, alpha, False)
        total += log_evidence(block, theta, propose, rng)
        if propose:
            exchange_item(data, item, block, theta, gamma, alpha, True)
    return total


@kernel
def membership_evidence(
    groups: Groups,
    counts: np.ndarray,
    beta: np.ndarray,
    sd: float,
    propose: bool,
    rng: np.random.Generator,
) -> float:
    """`log_evidence` for β, with the last class as the reference."""
    block = membership_block(groups, counts, sd)
    theta = np.empty(block.n_free)
    exchange_membership(theta, beta, False)
    total = log_evidence(block, theta, propose, rng)
    exchange_membership(theta, beta, True)
    return total

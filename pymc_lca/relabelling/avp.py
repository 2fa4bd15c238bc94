"""Allocation variable-based probabilistic relabelling (Pan, Liu, Hwu & Huang 2015)."""

import numpy as np

from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.ecr import ecr_iterative
from pymc_lca.relabelling.memberships import class_frequencies, mean_by_person, sum_by_class
from pymc_lca.relabelling.subsets import sample_permutation

SMALLEST_PROBABILITY = 1e-4  # an estimate of exactly 0 would let one person veto a permutation
MAX_ROUNDS = 50
ROW_STEPS = 20
STEP_SIZES = (1.0, 0.5, 0.25, 0.1)
# A coincidence frequency has a Monte Carlo variance of order 1 / draws. Fitting stops when a
# round lowers the mean squared error by less than this share of it.
TOLERANCE = 1e-3


def avp(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Estimate each person's class probabilities without labels, then draw labels by (7)."""
    assert draws.allocation is not None
    start = class_frequencies(draws.allocation, ecr_iterative(draws, rng))
    membership = fit_membership(draws.allocation, start)
    log_membership = np.log(np.maximum(membership, SMALLEST_PROBABILITY))
    return sample_permutation(sum_by_class(draws.allocation, draws.n_classes, log_membership), rng)


def fit_membership(allocation: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The (person, class) probabilities π₀ that minimise (6), searching from ``start``.

    Each round moves towards every person's best row given the others. It needs the coincidence
    matrix only through one product, which is linear and so serves every step size.
    """
    n_draws, n_people = allocation.shape
    if n_people < 2:
        return start
    membership, product = start, _coincidence_times(allocation, start)
    for _ in range(MAX_ROUNDS):
        direction = _best_rows(membership, product) - membership
        change = _coincidence_times(allocation, direction)
        losses = [_loss(membership + s * direction, product + s * change) for s in STEP_SIZES]
        if _loss(membership, product) - min(losses) < TOLERANCE / n_draws:
            break
        size = STEP_SIZES[int(np.argmin(losses))]
        membership, product = membership + size * direction, product + size * change
    return membership


def _coincidence_times(allocation: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coincidence matrix of (5), with a zero diagonal, times (person, class) ``values``."""
    return mean_by_person(allocation, sum_by_class(allocation, values.shape[1], values)) - values


def _loss(membership: np.ndarray, product: np.ndarray) -> float:
    """Equation (6), less a constant."""
    n_people = len(membership)
    fitted = ((membership.T @ membership) ** 2).sum() - ((membership**2).sum(axis=1) ** 2).sum()
    return float(fitted - 2 * (membership * product).sum()) / (n_people * (n_people - 1))


def _best_rows(membership: np.ndarray, product: np.ndarray) -> np.ndarray:
    """Each person's least-squares row on the simplex, by accelerated projected gradients."""
    gram = membership.T @ membership
    step = 1 / np.linalg.eigvalsh(gram)[-1]
    rows = ahead = membership
    for iteration in range(ROW_STEPS):
        own_term = membership * (membership * ahead).sum(axis=1, keepdims=True)
        moved = _onto_simplex(ahead - step * (ahead @ gram - own_term - product))
        rows, ahead = moved, moved + iteration / (iteration + 3) * (moved - rows)
    return rows


def _onto_simplex(rows: np.ndarray) -> np.ndarray:
    largest_first = np.sort(rows, axis=1)[:, ::-1]
    shifts = (largest_first.cumsum(axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - shifts.max(axis=1, keepdims=True), 0.0)

"""The Gibbs draw of everyone's class (Pan & Huang 2014, Eq. 8), one pattern at a time."""

import numpy as np

from pymc_lca.kernels.jit import inline, kernel, lean_kernel
from pymc_lca.kernels.rlca.likelihood import Scratch, membership_normaliser, set_base, set_joint
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import State
from pymc_lca.kernels.vector import CHUNK, fill, softmax_columns

# Up to this many people of one pattern are cheaper to draw singly than by binomials.
FEW = 12


@inline
def _pick(table: np.ndarray, column: int, total: float, rng: np.random.Generator) -> int:
    """A row, with probability ``table[row, column] / total``; written without branches."""
    threshold, running, row = rng.random() * total, 0.0, 0
    for candidate in range(len(table) - 1):
        running += table[candidate, column]
        row += running <= threshold
    return row


@lean_kernel
def draw_counts(data: Patterns, state: State, work: Scratch, rng: np.random.Generator) -> float:
    """Draw ``state.counts`` and return the observed-data log-likelihood."""
    n_classes = state.n_classes[0]
    beta, expected = state.beta[:n_classes], work.joint[:n_classes]
    total = -membership_normaliser(data.membership_groups, beta, beta[:0], work)
    set_base(data.first_response, state.gamma[:n_classes], work)
    for klass in range(n_classes):
        fill(state.counts[klass], 0.0)
    for start in range(0, len(data.weights), CHUNK):
        weights = data.weights[start : start + CHUNK]
        set_joint(data, beta, state.alpha, start, len(weights), work)
        total += softmax_columns(expected, weights, work.rows)
        for i in range(len(weights)):
            left, mass = int(weights[i]), weights[i]
            if left <= FEW:
                for _ in range(left):
                    state.counts[_pick(expected, i, mass, rng), start + i] += 1.0
                continue
            for klass in range(n_classes - 1):
                share = expected[klass, i] / mass if expected[klass, i] < mass else 1.0
                drawn = rng.binomial(left, share)
                state.counts[klass, start + i] = drawn
                left -= drawn
                mass -= expected[klass, i]
            state.counts[n_classes - 1, start + i] = left
    return total


@lean_kernel
def tally(of_person: np.ndarray, allocation: np.ndarray, counts: np.ndarray) -> None:
    for klass in range(len(counts)):
        fill(counts[klass], 0.0)
    for person in range(len(allocation)):
        counts[allocation[person], of_person[person]] += 1.0


@kernel
def spread(data: Patterns, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each person's class. People who share a pattern are exchangeable, so deal them at random."""
    counts, left = counts.copy(), data.weights.copy()
    allocation = np.empty(len(data.of_person), np.int8)
    for person, pattern in enumerate(data.of_person):
        klass = _pick(counts, pattern, left[pattern], rng)
        allocation[person] = klass
        counts[klass, pattern] -= 1.0
        left[pattern] -= 1.0
    return allocation

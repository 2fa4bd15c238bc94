"""Moves on the labels: a change of reference class, and the permutation sampler.

The likelihood ignores labels, but the prior on β singles out the reference: it is normal on the
differences from that class. A move that treats all classes alike can use the prior averaged
over the choice of reference, if it draws the reference afterwards.
"""

import numpy as np

from pymc_lca.kernels.jit import inline, inner_kernel, lean_kernel
from pymc_lca.kernels.rlca.state import State, log_normal, uniform_index


@inline
def log_prior_given_reference(beta: np.ndarray, reference: int, sd: float) -> float:
    squares = 0.0
    for klass in range(len(beta)):
        for term in range(beta.shape[1]):
            squares += (beta[klass, term] - beta[reference, term]) ** 2
    return (len(beta) - 1) * beta.shape[1] * log_normal(0.0, sd) - 0.5 * squares / sd**2


@inner_kernel
def log_prior_any_reference(beta: np.ndarray, sd: float) -> float:
    """The log of the prior on β averaged over the reference."""
    total = -np.inf
    for reference in range(len(beta)):
        total = np.logaddexp(total, log_prior_given_reference(beta, reference, sd))
    return float(total - np.log(len(beta)))


@inner_kernel
def draw_reference(beta: np.ndarray, sd: float, rng: np.random.Generator) -> int:
    """A class from the conditional distribution of the reference (by Gumbel maximum)."""
    best, best_value = 0, -np.inf
    for reference in range(len(beta)):
        value = log_prior_given_reference(beta, reference, sd) - np.log(-np.log(rng.random()))
        if value > best_value:
            best, best_value = reference, value
    return best


@inner_kernel
def swap_rows(table: np.ndarray, one: int, other: int) -> None:
    if one != other:
        left, right = table[one], table[other]
        for i in range(len(left)):
            left[i], right[i] = right[i], left[i]


@inner_kernel
def swap_classes(state: State, one: int, other: int) -> None:
    swap_rows(state.beta, one, other)
    swap_rows(state.gamma, one, other)
    swap_rows(state.counts, one, other)


@lean_kernel
def change_reference(state: State, sd: float, rng: np.random.Generator) -> bool:
    """Gibbs draw of the reference class, which takes the last place; true if it is a new one."""
    last = state.n_classes[0] - 1
    reference = draw_reference(state.beta[: last + 1], sd, rng)
    swap_classes(state, reference, last)
    for klass in range(last + 1):
        for term in range(state.beta.shape[1]):
            state.beta[klass, term] -= state.beta[last, term]
    return bool(reference != last)


@lean_kernel
def shuffle_labels(state: State, rng: np.random.Generator) -> None:
    """Permute the other classes at random (Frühwirth-Schnatter 2001); they are exchangeable."""
    for klass in range(1, state.n_classes[0] - 1):
        swap_classes(state, klass, uniform_index(klass + 1, rng))

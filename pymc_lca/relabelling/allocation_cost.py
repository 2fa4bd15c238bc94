"""Allocation-cost relabelling (White, Wyse & Murphy 2016, §4.1)."""

import numpy as np

from pymc_lca.relabelling.draws import Draws


def allocation_cost(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Match each draw, in turn, with all those relabelled before it; the pivot goes first."""
    from scipy.optimize import linear_sum_assignment

    assert draws.allocation is not None
    labels = np.arange(draws.n_classes)
    permutation = np.tile(labels, (draws.n_draws, 1))
    visits = (draws.allocation[draws.pivot] == labels[:, None]).astype(float)  # (class, person)
    for draw in np.delete(np.arange(draws.n_draws), draws.pivot):
        members = (draws.allocation[draw] == labels[:, None]).astype(float)
        # The paper's cost counts disagreements: a constant minus these agreements.
        permutation[draw] = linear_sum_assignment(visits @ members.T, maximize=True)[1]
        visits += members[permutation[draw]]
    return permutation

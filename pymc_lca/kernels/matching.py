"""Pairing two sets of classes."""

import numpy as np

from pymc_lca.kernels.records import Indices, Matrix
from pymc_lca.kernels.routines import routine


@routine(cold=True)
def match_greedily(cost: Matrix, partner: Indices) -> None:
    """Give each of the first ``len(partner)`` rows one of as many columns, cheapest pair first.

    Without ties, renumbering the rows or columns renumbers the result alike. ``cost`` is spent.
    """
    n = len(partner)
    for row in range(n):
        partner[row] = row
    for _ in range(n):
        lowest, best_row, best_column = np.inf, 0, 0
        for row in range(n):
            for column in range(n):
                if cost[row, column] < lowest:
                    lowest, best_row, best_column = cost[row, column], row, column
        if lowest < np.inf:
            for other in range(n):
                if partner[other] == best_column:
                    partner[other] = partner[best_row]
                cost[other, best_column] = cost[best_row, other] = np.inf
            partner[best_row] = best_column

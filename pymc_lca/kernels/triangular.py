"""Cholesky factors of small matrices, in place. Unlike LAPACK's, they ignore threads."""

import math

from pymc_lca.kernels.records import Matrix, Vector
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.vector import dot


@routine(cold=True)
def cholesky(matrix: Matrix, n: int) -> bool:
    """Factor the lower triangle of ``matrix[:n, :n]``; false if it was not positive definite."""
    definite = True
    for row in range(n):
        forward_substitute(matrix, matrix[row, :row])
        pivot = matrix[row, row] - dot(matrix[row, :row], matrix[row])
        definite = definite and pivot > 0.0
        # The floor guards against rounding with covariates of very different sizes.
        matrix[row, row] = math.sqrt(max(pivot, 1e-13 * matrix[row, row]))
    return definite


@routine
def forward_substitute(factor: Matrix, vector: Vector) -> None:
    for row in range(len(vector)):
        rest = vector[row]
        for column in range(row):
            rest -= factor[row, column] * vector[column]
        vector[row] = rest / factor[row, row]


@routine
def back_substitute(factor: Matrix, vector: Vector) -> None:
    for row in range(len(vector) - 1, -1, -1):
        vector[row] = solved = vector[row] / factor[row, row]
        coefficients = factor[row]
        for column in range(row):
            vector[column] -= coefficients[column] * solved

"""What the data determine at a maximum: the covariance, boundaries and flat directions.

Directions in which even the complete-data information vanishes move only fitted probabilities
of 0 or 1: the estimate is on the boundary, and they are held fixed. In the other directions the
observed information is a share of the complete-data information, and a share of 0 means that
the likelihood is flat. Neither test depends on units or on the choice of reference.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_lca.classical.categories import softmax
from pymc_lca.classical.problem import Problem, join
from pymc_lca.classical.search import Maximum
from pymc_lca.data.survey import MISSING
from pymc_lca.kernels.rlca.likelihood import Likelihood

MAX_PARAMETERS = 2500  # for the information matrix, whose cost is cubic in them
_NO_PEOPLE = 1e-3  # complete-data information, which is in units of people
_FLAT = 1e-6  # share of it that is observed
_STEP = 1e-4  # of central differences
_NULL_SINGULAR_VALUE = 1e-8  # relative, in a Jacobian from central differences
_FEW_GROUPS = 16  # of people with equal covariates
_LOADING = 1e-2  # of a quantity on undetermined directions, beyond which it has no standard error


class Regression(NamedTuple):
    """One of the multinomial logits the model is made of: membership, or an item in a class."""

    positions: np.ndarray  # (category, term) of its coefficients in a point
    design: np.ndarray  # (term, pattern); term 0 is the intercept
    weights: np.ndarray  # (pattern,) expected people that it is fitted to

    def probabilities(self, point: np.ndarray) -> np.ndarray:
        return softmax(point[self.positions] @ self.design)

    def information(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """As (category, term, category, term)."""
        rows = self.probabilities(point)[:, None] * self.design
        matrix = -np.tensordot(rows * weights, rows, axes=(2, 2))
        for category, row in enumerate(rows):
            matrix[category, :, category] += (row * weights) @ self.design.T
        return matrix


class Information(NamedTuple):
    """The sampling covariance of a point is ``root @ root.T``."""

    root: np.ndarray  # (coordinate, direction)
    determined: np.ndarray  # (coordinate, direction), orthonormal: neither boundary nor flat
    n_boundary: int
    identified: bool

    def standard_errors(self, jacobian: np.ndarray) -> np.ndarray:
        """Of quantities with these (quantity, coordinate) derivatives, by the delta method."""
        total = np.square(jacobian).sum(axis=1)
        undetermined = total - np.square(jacobian @ self.determined).sum(axis=1)
        errors = np.linalg.norm(jacobian @ self.root, axis=1)
        return np.where(undetermined > _LOADING**2 * total, np.nan, errors)


def regressions(maximum: Maximum, memberships: np.ndarray) -> Iterator[Regression]:
    """Membership first, then class by class each item."""
    problem, data = maximum.problem, maximum.problem.patterns
    where = problem.split(np.arange(problem.point_size(maximum.n_classes)), maximum.n_classes)
    yield Regression(where.beta, data.membership, data.weights)
    for klass, members in enumerate(memberships * data.weights):
        for item, terms in enumerate(data.direct_mask):
            levels = slice(*data.first_response[item : item + 2])
            yield Regression(
                np.column_stack([where.gamma[klass, levels], where.alpha[levels, terms]]),
                np.vstack([data.membership[0], data.direct[terms]]),
                members * (data.answers[item] != MISSING),
            )


def information_at(maximum: Maximum) -> Information:
    point, memberships = join(maximum.at), maximum.memberships
    sizes, axes = np.linalg.eigh(_complete_information(maximum, point, memberships))
    inside, basis = sizes > _NO_PEOPLE, axes[:, sizes > _NO_PEOPLE]
    whitened = basis / np.sqrt(sizes[inside])
    shares, mixtures = np.linalg.eigh(_observed_information(maximum, point, whitened))
    curved = shares > _FLAT
    flat = mixtures[:, ~curved] / np.sqrt(sizes[inside])[:, None]
    not_flat = np.linalg.qr(flat, mode="complete")[0][:, flat.shape[1] :]

    # Where no probability is extreme, only collinear covariates take away rank.
    even = np.full_like(memberships, 1 / len(memberships))
    at_centre = _complete_information(maximum, np.zeros_like(point), even)
    rank = int((np.linalg.eigvalsh(at_centre) > _NO_PEOPLE).sum())
    problem, n_classes = maximum.problem, maximum.n_classes
    return Information(
        root=whitened @ (mixtures[:, curved] / np.sqrt(shares[curved])),
        determined=basis @ not_flat,
        n_boundary=max(rank - int(inside.sum()), 0),
        identified=bool(curved.all())
        and rank == problem.n_parameters(n_classes)
        and _has_enough_items(problem, n_classes),
    )


def _complete_information(
    maximum: Maximum, point: np.ndarray, memberships: np.ndarray
) -> np.ndarray:
    matrix = np.zeros((len(point), len(point)))
    for regression in regressions(maximum, memberships):
        cells = regression.positions.ravel()
        block = regression.information(point, regression.weights)
        matrix[np.ix_(cells, cells)] += block.reshape(len(cells), len(cells))
    return matrix


def _observed_information(maximum: Maximum, point: np.ndarray, axes: np.ndarray) -> np.ndarray:
    problem = maximum.problem

    def gradient(at: np.ndarray) -> np.ndarray:
        parts = problem.split(at, maximum.n_classes)
        return join(problem.likelihood.value_and_gradient(*parts)[1:])

    matrix = np.empty((axes.shape[1], axes.shape[1]))
    for row, axis in enumerate(axes.T):
        step = _STEP / np.abs(axis).max()
        change = gradient(point - step * axis) - gradient(point + step * axis)
        matrix[row] = change @ axes / (2 * step)
    return (matrix + matrix.T) / 2


def _has_enough_items(problem: Problem, n_classes: int) -> bool:
    """Whether the Jacobian of the pattern probabilities has full rank at a typical point.

    A boundary estimate can hide that it has not, as with 3 classes and 4 binary items (Goodman
    1974). With 2⌈log₂ K⌉ + 1 items it always has (Allman, Matias & Rhodes 2009).
    """
    if n_classes == 1 or (problem.survey.n_levels > 1).sum() > 2 * np.ceil(np.log2(n_classes)):
        return True
    rng, n_parameters = np.random.default_rng(0), problem.n_parameters(n_classes)
    probe = _typical_rows(problem, 10 * n_parameters + 200, rng)

    def log_prob(point: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(probe.log_joint(*problem.split(point, n_classes)))

    point = rng.normal(size=problem.point_size(n_classes))
    jacobian = [log_prob(point + h) - log_prob(point - h) for h in _STEP / 10 * np.eye(len(point))]
    return np.linalg.matrix_rank(jacobian, rtol=_NULL_SINGULAR_VALUE) >= n_parameters


def _typical_rows(problem: Problem, n_rows: int, rng: np.random.Generator) -> Likelihood:
    """Random complete answers, with the data's covariates unless a sample could miss some."""
    data, n_levels = problem.patterns, problem.survey.n_levels
    groups = np.unique(np.vstack([data.membership, data.direct]), axis=1)
    covariates = rng.choice(groups.T, n_rows)
    if groups.shape[1] > _FEW_GROUPS:
        covariates[:, 1:] = rng.normal(size=covariates[:, 1:].shape)
    membership, direct = np.hsplit(covariates, [len(data.membership)])
    answers = rng.integers(n_levels, size=(n_rows, len(n_levels)))
    return Likelihood(answers, n_levels, membership, direct, data.direct_mask)

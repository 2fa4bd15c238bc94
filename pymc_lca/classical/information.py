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
from pymc_lca.progress import tracked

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
    people: np.ndarray  # (pattern,) everybody

    def probabilities(self, point: np.ndarray) -> np.ndarray:
        return softmax(point[self.positions] @ self.design)

    def information(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """As (category, term, category, term)."""
        rows = self.probabilities(point)[:, None] * self.design
        flat = rows.reshape(-1, len(weights))
        matrix = ((flat * -weights) @ flat.T).reshape(*self.positions.shape, *self.positions.shape)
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


def regressions(maximum: Maximum) -> Iterator[Regression]:
    """Membership first, then class by class each item."""
    problem, data = maximum.problem, maximum.problem.patterns
    where = problem.split(np.arange(problem.point_size(maximum.n_classes)), maximum.n_classes)
    yield Regression(where.beta, data.membership, data.weights, data.weights)
    for klass, members in enumerate(maximum.memberships * data.weights):
        for item, terms in enumerate(data.direct_mask):
            levels = slice(*data.first_response[item : item + 2])
            positions = np.column_stack([where.gamma[klass, levels], where.alpha[levels, terms]])
            weights = members * (data.answers[item] != MISSING)
            if terms.any():
                design = np.vstack([data.membership[0], data.direct[terms]])
                yield Regression(positions, design, weights, data.weights)
            else:  # everybody has the same probabilities
                everybody = data.weights.sum(keepdims=True)
                yield Regression(positions, np.ones((1, 1)), weights.sum(keepdims=True), everybody)


def information_at(maximum: Maximum) -> Information:
    point = join(maximum.at)
    sizes, axes = np.linalg.eigh(_complete_information(maximum, point))
    inside, basis = sizes > _NO_PEOPLE, axes[:, sizes > _NO_PEOPLE]
    whitened = basis / np.sqrt(sizes[inside])
    shares, mixtures = np.linalg.eigh(_observed_information(maximum, point, whitened))
    curved = shares > _FLAT
    flat = mixtures[:, ~curved] / np.sqrt(sizes[inside])[:, None]
    not_flat = np.linalg.qr(flat, mode="complete")[0][:, flat.shape[1] :]
    problem, n_classes = maximum.problem, maximum.n_classes
    rank = _rank_of_designs(problem, n_classes)
    return Information(
        root=whitened @ (mixtures[:, curved] / np.sqrt(shares[curved])),
        determined=basis @ not_flat,
        n_boundary=max(rank - int(inside.sum()), 0),
        identified=bool(curved.all())
        and rank == problem.n_parameters(n_classes)
        and _has_enough_items(problem, n_classes),
    )


def _complete_information(maximum: Maximum, point: np.ndarray) -> np.ndarray:
    matrix = np.zeros((len(point), len(point)))
    for regression in regressions(maximum):
        cells = regression.positions.ravel()
        block = regression.information(point, regression.weights)
        matrix[np.ix_(cells, cells)] += block.reshape(len(cells), len(cells))
    return matrix


def _rank_of_designs(problem: Problem, n_classes: int) -> int:
    """The number of parameters, less those of collinear covariates."""
    data = problem.patterns

    def n_slopes(design: np.ndarray, weights: np.ndarray) -> int:
        rows = np.vstack([data.membership[0], design])
        return int((np.linalg.eigvalsh((rows * weights) @ rows.T) > _NO_PEOPLE).sum()) - 1

    rank = (n_classes - 1) * (1 + n_slopes(data.membership[1:], data.weights))
    items = zip(data.answers, data.direct_mask, problem.survey.n_levels, strict=True)
    for answers, terms, n_levels in items:
        slopes = n_slopes(data.direct[terms], data.weights * (answers != MISSING))
        rank += (n_levels - 1) * (n_classes + slopes)
    return int(rank)


def _observed_information(maximum: Maximum, point: np.ndarray, axes: np.ndarray) -> np.ndarray:
    problem = maximum.problem

    def gradient(at: np.ndarray) -> np.ndarray:
        parts = problem.split(at, maximum.n_classes)
        return join(problem.likelihood.value_and_gradient(*parts)[1:])

    matrix = np.empty((axes.shape[1], axes.shape[1]))
    title = f"Standard errors with {maximum.n_classes} classes"
    for row, axis in enumerate(tracked(axes.T, title, len(matrix), "parameters")):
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

"""The scale on which the prior applies, which no covariate's origin or unit changes.

A change of origin adds lower terms to a product or a power: (x + a)² is x² + 2ax + a². So such a
column first loses what its lower terms explain, and is scaled afterwards. The columns made from one
set of covariates end up orthonormal. Independent normal coefficients of equal spread are unchanged
by a rotation, so their prior depends only on the space that those columns span.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_ROUNDING = 100 * np.finfo(float).eps  # a relative remainder below this is noise
_SAME = 1e-7  # values this close, as a share of their range, count as one


class Column(NamedTuple):
    """A design column and what it is made of."""

    values: np.ndarray
    covariates: frozenset[str]
    is_plain: bool  # a covariate itself
    is_discrete: bool  # made only of categories, truth values and covariates with two values
    # Of a discrete column with numbers in it: the rows in which one of them has its lower value.
    baseline: np.ndarray | None


class Scaling(NamedTuple):
    """As in `Design`."""

    center: np.ndarray
    scale: np.ndarray
    mixing: np.ndarray | None


def learn_scaling(columns: Sequence[Column], mask: np.ndarray) -> Scaling:
    """The scaling of the columns; ``mask`` (formula, column) says which occur together."""
    center, scale = np.array([_own_scaling(c, columns) for c in columns]).reshape(-1, 2).T.copy()
    order = sorted(range(len(columns)), key=lambda at: _rank(columns[at], mask[:, at]))
    # A column may only lose terms that every formula with that column has.
    lower = {
        at: [
            other
            for other in order[:position]
            if _is_lower(columns[other], columns[at]) and mask[mask[:, at], other].all()
        ]
        for position, at in enumerate(order)
    }
    if not any(lower.values()):
        return Scaling(center, scale, None)
    mixing = np.eye(len(columns))
    scaled = (np.array([column.values for column in columns]) - center[:, None]) / scale[:, None]
    noise = _ROUNDING * np.array([np.abs(column.values).max() for column in columns]) / scale
    for at in (at for at in order if lower[at]):
        column, terms = columns[at], np.vstack([np.ones(scaled.shape[1]), scaled[lower[at]]])
        rows = slice(None) if column.baseline is None else column.baseline
        slopes = _regress(scaled[at, rows], terms[:, rows])
        remainder = scaled[at] - slopes @ terms
        weights = mixing[:, at] - mixing[:, lower[at]] @ slopes[1:]
        if np.abs(slopes[1:]).max() < _SAME and column.is_discrete:
            continue
        if remainder.std() <= np.abs(weights) @ noise:  # collinear, which is reported elsewhere
            continue
        is_indicator = column.is_discrete and has_two_values(remainder, _SAME)
        shift, spread = _to_unit_range(remainder) if is_indicator else _to_unit_spread(remainder)
        center[at] += (slopes[0] + shift) * scale[at]
        mixing[:, at], scaled[at] = weights / spread, (remainder - shift) / spread
    return Scaling(center, scale, None if np.array_equal(mixing, np.eye(len(mixing))) else mixing)


def has_two_values(values: np.ndarray, tolerance: float = 0.0) -> bool:
    """Whether nothing lies between the least and the greatest."""
    margin = tolerance * np.ptp(values)
    return not ((values > values.min() + margin) & (values < values.max() - margin)).any()


def _own_scaling(column: Column, columns: Sequence[Column]) -> tuple[float, float]:
    # A square may have two values by the accident of its origin, as that of -1, 0 and 1 does.
    is_in_basis = not column.is_discrete and any(
        other is not column and not other.is_discrete and other.covariates == column.covariates
        for other in columns
    )
    if is_in_basis or not has_two_values(column.values):
        return _to_unit_spread(column.values)
    is_contrast = column.is_discrete and column.baseline is None
    return (0.0, 1.0) if is_contrast else _to_unit_range(column.values)


def _to_unit_range(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(np.ptp(values))


def _to_unit_spread(values: np.ndarray) -> tuple[float, float]:
    size = np.abs(values).max()  # tiny values would underflow when squared
    return float(values.mean()), float(size * (values / size).std())


def _rank(column: Column, formulas: np.ndarray) -> tuple[bool, int, bool, int]:
    return not column.is_discrete, len(column.covariates), not column.is_plain, -formulas.sum()


def _is_lower(other: Column, column: Column) -> bool:
    """Whether a change of origin could add ``other``, which ranks before it, to ``column``."""
    if column.is_plain:
        return False
    if column.is_discrete:
        return column.baseline is not None and other.covariates < column.covariates
    if other.is_discrete:  # a:b holds the main effect of a
        return not other.covariates.isdisjoint(column.covariates)
    return other.covariates <= column.covariates


def _regress(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Least squares on the rows of ``terms``. The second pass removes the first one's rounding."""
    inverse = np.linalg.pinv(terms @ terms.T, rcond=1e-12, hermitian=True)
    slopes = inverse @ (terms @ values)
    return slopes + inverse @ (terms @ (values - slopes @ terms))

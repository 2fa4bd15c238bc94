"""Checks on the arguments that both models take."""

import numbers
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy.special import gammaln, softmax

from pymc_lca.data.limits import MAX_CLASSES


def whole_number(value: Any, name: str, least: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def count_settings(n_classes: Any, max_classes: Any, count_prior: Any) -> dict[str, Any]:
    """The checked arguments about the number of classes, as a result stores them."""
    max_classes = whole_number(max_classes, "max_classes")
    if max_classes > MAX_CLASSES:
        raise ValueError(f"max_classes is {max_classes}, and the limit is {MAX_CLASSES}.")
    if n_classes is not None:
        n_classes = whole_number(n_classes, "n_classes")
        if n_classes > max_classes:
            raise ValueError(
                f"n_classes={n_classes} is above max_classes={max_classes}. Raise max_classes."
            )
    return {
        "n_classes": n_classes,
        "max_classes": max_classes,
        "count_prior": _count_probabilities(count_prior, max_classes).tolist(),
    }


def _count_probabilities(count_prior: Any, max_classes: int) -> np.ndarray:
    choices = "count_prior must be 'poisson', 'uniform' or one weight for each count"
    if isinstance(count_prior, str):
        if count_prior == "poisson":
            return softmax(-gammaln(np.arange(2, max_classes + 2)))
        if count_prior == "uniform":
            return np.full(max_classes, 1 / max_classes)
        raise ValueError(f"{choices}, not {count_prior!r}.")
    try:
        weights = np.asarray(count_prior, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{choices}, not {count_prior!r}.") from None
    if weights.shape != (max_classes,):
        raise ValueError(
            f"{choices} from 1 to max_classes={max_classes}; it has shape {weights.shape}."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise ValueError("count_prior's weights must be finite, not negative, and not all zero.")
    allowed = np.flatnonzero(weights)
    if np.ptp(allowed) >= len(allowed):
        raise ValueError(
            "count_prior has a zero between positive weights. The count moves one step at a time "
            "and could not cross it: use a small positive weight."
        )
    return weights / weights.sum()


def hyperparameter(value: Any, name: str, upper: float = np.inf) -> tuple[Variable, float | str]:
    """A number in (0, ``upper``) or a scalar of the model: its tensor, and what a result stores."""
    if isinstance(value, Variable):
        if value.ndim != 0:
            raise ValueError(f"{name} must be a scalar, but {value} has {value.ndim} dimensions.")
        return value, value.name or "an expression"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number or a variable of the model, not {value!r}.")
    if not 0 < float(value) < upper:
        bound = "finite" if upper == np.inf else f"below {upper:g}"
        raise ValueError(f"{name} must be positive and {bound}, not {value}.")
    return pt.constant(float(value), dtype="float64"), float(value)

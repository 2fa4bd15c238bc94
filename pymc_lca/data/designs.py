"""Covariates as design matrices: checked, and with the centre and scale that the prior uses."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pymc_lca.data.formulas import Formula, learn_columns, rebuild_columns
from pymc_lca.data.levels import NUMBER, distinct_values, is_declared, label_of
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.survey import INTERCEPT, Design

_NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
_TIME_KINDS = ("date", "datetime", "datetime64", "timedelta", "timedelta64", "period", "time")
_LARGE = 1e3  # a column this large swamps a prior meant for values near 1
_TOO_LARGE = 1e100  # sums of its squares may overflow
_ROUNDING = 1e-13  # relative spread below which a column is constant
_COLLINEAR = 1e-10  # an eigenvalue of the correlation matrix below this is zero
_FEW_NUMBERS = 10  # text with more distinct numbers than this was probably meant as numbers
_MANY_CATEGORIES = 30  # more may be amounts with a unit, dates or identifiers


def covariate_values(column: pd.Series) -> pd.Series:
    """A column without gaps as floats or booleans if it holds numbers, else as categories."""
    if is_declared(column):
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind in _TIME_KINDS:
        raise ValueError(
            f"The covariate {column.name!r} holds dates or times. Convert it to a number, such as "
            "years since a start."
        )
    if kind not in _NUMERIC_KINDS:
        return column.astype(object)
    numbers = column.astype(bool if kind == "boolean" else np.float64)
    if n_infinite := int(np.isinf(numbers).sum()):
        raise ValueError(
            f"The covariate {column.name!r} is infinite in {n_infinite:,} row(s). "
            "Correct those values or make them missing."
        )
    return numbers


def check_text_covariate(column: pd.Series) -> None:
    """Warn when text, which is coded as categories, was probably meant as something else."""
    if column.dtype != object:
        return
    labels = [label_of(value) for value in distinct_values(column)[1]]
    words = [label for label in labels if not NUMBER.fullmatch(label)]
    if len(labels) - len(words) > max(_FEW_NUMBERS, len(words)):
        remedy = f"declare {listing(words)} with missing=" if words else "use pandas.to_numeric"
        warn(
            f"The covariate {column.name!r} holds numbers as text, so each of its {len(labels):,} "
            f"values is a category. If they are meant as numbers, {remedy}."
        )
    elif len(labels) > _MANY_CATEGORIES:
        warn(
            f"The covariate {column.name!r} is text, so each of its {len(labels):,} values "
            f"({listing(labels, 3)}) is a category. If that is meant, make it a Categorical."
        )


def learn_design(
    formulas: Sequence[Formula],
    data: Mapping[str, pd.Series],
    n_people: int,
    *,
    role: str,
    standardize: bool,
) -> tuple[Design, np.ndarray]:
    """The columns of all the formulas side by side, and a (formula, term) mask of who has which."""
    built = [_varying_columns(formula, data, n_people, role) for formula in formulas]
    columns = {label: values for own in built for label, values in own.items()}
    if INTERCEPT in columns:
        raise ValueError(f"The model has its own {INTERCEPT!r}. Rename that column in {role}.")
    scaling = [_center_and_scale(values, standardize) for values in columns.values()]
    center, scale = np.array(scaling).reshape(-1, 2).T.copy()
    _check_magnitudes(columns, center, scale)
    recipe = {"formulas": list(formulas)}
    design = Design(_side_by_side(columns, n_people), tuple(columns), center, scale, recipe)
    mask = np.array([[label in own for label in columns] for own in built], dtype=bool)
    return design, mask.reshape(len(built), len(columns))


def rebuild_design(design: Design, data: Mapping[str, pd.Series], n_people: int) -> Design:
    """The same terms, centre and scale for other people."""
    matrix = np.zeros((n_people, len(design.terms)))
    if matrix.size:
        built: dict[str, np.ndarray] = {}
        for formula in stored_formulas(design):
            built |= rebuild_columns(formula, data, n_people)
        if absent := [term for term in design.terms if term not in built]:
            raise ValueError(f"The stored formula does not give the terms {listing(absent)}.")
        columns = {term: built[term] for term in design.terms}
        _check_finite(columns)
        matrix = _side_by_side(columns, n_people)
    return dataclasses.replace(design, matrix=matrix)


def stored_formulas(design: Design) -> list[Formula]:
    """The formulas that new rows need."""
    return design.recipe.get("formulas", []) if design.terms else []


def _side_by_side(columns: Mapping[str, np.ndarray], n_people: int) -> np.ndarray:
    matrix = np.empty((n_people, len(columns)))
    for term, values in enumerate(columns.values()):
        matrix[:, term] = values
    return matrix


def _varying_columns(
    formula: Formula, data: Mapping[str, pd.Series], n_people: int, role: str
) -> dict[str, np.ndarray]:
    if not formula["terms"]:
        return {}
    columns = learn_columns(formula, data, n_people)
    _check_finite(columns)
    constant = [label for label, values in columns.items() if _is_constant(values)]
    one_level = [f["text"] for f in formula["factors"] if len(f.get("levels", ())) == 1]
    if constant or one_level:
        warn(
            f"Constant covariates in {role} cannot be told from the intercept and were left out: "
            f"{listing(one_level + constant)}."
        )
    columns = {label: values for label, values in columns.items() if label not in constant}
    if collinear := _collinear(columns):
        warn(
            f"The covariates {listing(collinear)} in {role} are collinear: the data cannot tell "
            "their effects apart, and only the prior does. Leave one of them out."
        )
    return columns


def _check_finite(columns: Mapping[str, np.ndarray]) -> None:
    for label, values in columns.items():
        if n_bad := int((~np.isfinite(values)).sum()):
            raise ValueError(
                f"The covariate {label!r} is infinite or undefined in {n_bad:,} row(s), as after "
                "the logarithm of 0 or scaling a constant. Change the formula or those values."
            )
        if np.abs(values).max() > _TOO_LARGE:
            raise ValueError(
                f"The covariate {label!r} reaches {np.abs(values).max():.3g}, too large to compute "
                "with. Rescale it, or declare that value with missing=."
            )


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def _collinear(columns: Mapping[str, np.ndarray]) -> list[str]:
    """The columns that take part in an exact linear relation, the intercept allowed for."""
    if len(columns) < 2:
        return []
    correlation = np.corrcoef([values / np.abs(values).max() for values in columns.values()])
    eigenvalues, vectors = np.linalg.eigh(correlation)
    share = (vectors[:, eigenvalues < _COLLINEAR] ** 2).sum(axis=1)
    return [label for label, part in zip(columns, share, strict=True) if part > _COLLINEAR]


def _center_and_scale(values: np.ndarray, standardize: bool) -> tuple[float, float]:
    has_third_value = ((values > values.min()) & (values < values.max())).any()
    if not (standardize and has_third_value):
        return 0.0, 1.0
    size = np.abs(values).max()  # tiny values would underflow when squared
    return float(values.mean()), float(size * (values / size).std())


def _check_magnitudes(
    columns: Mapping[str, np.ndarray], center: np.ndarray, scale: np.ndarray
) -> None:
    is_raw = (center == 0) & (scale == 1)
    pairs = zip(columns.items(), is_raw, strict=True)
    if large := [label for (label, values), raw in pairs if raw and np.abs(values).max() > _LARGE]:
        warn(
            f"The covariates {listing(large)} exceed {_LARGE:,.0f} and are not standardized, so "
            "the prior on their effects is very wide. Rescale them, code two values as 0 and 1, "
            "or use standardize=True."
        )

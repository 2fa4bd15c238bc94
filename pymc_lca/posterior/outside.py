"""Variables that were not in the model, lined up with the people who were."""

from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd

from pymc_lca.data.designs import covariate_values
from pymc_lca.data.levels import distinct_values, find_levels, is_declared, is_missing
from pymc_lca.data.limits import MAX_LEVELS
from pymc_lca.data.missing import inherited_missing
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.survey import Survey
from pymc_lca.data.table import Table
from pymc_lca.posterior.tables.terms import levels_among


class OutsideVariable(NamedTuple):
    """One column: numbers, or categories as their positions in ``levels``."""

    name: str
    values: np.ndarray  # (person,) float, NaN where missing
    levels: tuple[str, ...]  # empty for numbers


def read_outside(survey: Survey, data: Any, role: str, missing: Any) -> list[OutsideVariable]:
    """The columns of ``data``: pandas objects go by their index, anything else by position."""
    columns = _as_columns(data, role)
    table = Table(
        columns, inherited_missing(survey, Table(columns)) if missing is None else missing
    )
    table.require(table.names, role)
    if isinstance(data, pd.Series | pd.DataFrame):
        rows = _rows_by_label(survey, table.index, role)
    elif len(table.index) == len(survey.index):
        rows = survey.source_row
    else:
        raise ValueError(
            f"{role} has {len(table.index):,} rows and the model's data had "
            f"{len(survey.index):,}. Give one value for each row, those left out included."
        )
    return [_read_column(table, name, rows, role) for name in table.names]


def read_design(
    survey: Survey, data: Any, role: str, missing: Any, against: Any = None
) -> tuple[list[str], np.ndarray]:
    """Terms and (person, term) values, NaN where missing; the default base is the first level."""
    variables = read_outside(survey, data, role, missing)
    if not variables:
        raise ValueError(f"{role} has no columns.")
    if both := [variable.name for variable in variables if variable.name in survey.items]:
        raise ValueError(f"{listing(both)} in {role} is an item. Leave the items out.")
    known = np.asarray(np.isfinite([variable.values for variable in variables]).all(axis=0))
    if not known.any():
        raise ValueError(f"Nobody has a value in every column of {role}.")
    if not known.all():
        warn(f"{(~known).sum():,} of {len(known):,} people lack a value in {role}: left out.")
    present = {
        name: [levels[int(at)] for at in np.unique(values[known])]
        for name, values, levels in variables
        if levels
    }
    bases = levels_among(present, against, f"column of text or categories in {role}")
    columns: dict[str, np.ndarray] = {}
    for name, values, levels in variables:
        if np.ptp(values[known]) == 0:
            raise ValueError(f"{name!r} in {role} is the same for everybody. Leave it out.")
        own = present.get(name, [])
        others = [level for level in own if level != bases.get(name, own[0])]
        dummies = {f"{name}[T.{level}]": values == levels.index(level) for level in others}
        columns |= dummies or {name: values}
    matrix = np.where(known, list(columns.values()), np.nan).T
    if np.linalg.matrix_rank(np.corrcoef(matrix[known].T).reshape(-1, len(columns))) < len(columns):
        raise ValueError(f"The columns of {role} are collinear: {listing(columns)}. Leave one out.")
    return list(columns), matrix


def _as_columns(data: Any, role: str) -> Any:
    if isinstance(data, str) or (
        isinstance(data, list | tuple) and len(data) == 1 and isinstance(data[0], str)
    ):
        raise TypeError(f"{role} takes values, such as df['age'], not the name of a column.")
    if isinstance(data, pd.Series):
        return data.to_frame(role if data.name is None else data.name)
    if isinstance(series := nw.from_native(data, pass_through=True, allow_series=True), nw.Series):
        return series.to_frame().to_native()
    return pd.DataFrame({role: data}) if getattr(data, "ndim", None) == 1 else data


def _rows_by_label(survey: Survey, index: pd.Index, role: str) -> np.ndarray:
    """Each person's position in ``index``, or -1."""
    if index.equals(survey.index):
        return survey.source_row
    remedy = "Give it the index of the model's data, or pass an array in the same row order."
    if index.has_duplicates or survey.index.has_duplicates:
        raise ValueError(
            f"The index of {role} differs from the data's, and repeated labels make the match "
            f"ambiguous. {remedy}"
        )
    rows = index.to_flat_index().get_indexer(survey.index.to_flat_index())[survey.source_row]
    absent = survey.index[np.unique(survey.source_row[rows < 0])]
    if (rows < 0).all():
        raise ValueError(f"The index of {role} has none of the data's row labels. {remedy}")
    if len(absent):
        warn(f"The index of {role} lacks the rows {listing(absent, 3)}, which count as missing.")
    return rows


def _read_column(table: Table, name: str, rows: np.ndarray, role: str) -> OutsideVariable:
    column = table.column(name)
    present = np.append(~is_missing(column, table.missing_codes(name)), False)[rows]
    if not present.any():
        raise ValueError(f"{name!r} in {role} is missing for everybody in the model.")
    given = covariate_values(column.iloc[rows[present]])
    values = np.full(len(rows), np.nan)
    if given.dtype.kind in "fb":
        values[present] = given
        return OutsideVariable(name, values, ())
    codes, distinct = distinct_values(given)
    if len(distinct) > MAX_LEVELS:
        raise ValueError(
            f"{name!r} in {role} has {len(distinct):,} categories ({listing(distinct, 3)}), and "
            f"the limit is {MAX_LEVELS}. If they are meant as numbers, use pandas.to_numeric."
        )
    values[present], levels = find_levels(
        name, codes, distinct, table.missing_codes(name), keep_order=is_declared(given)
    )
    return OutsideVariable(name, values, levels)

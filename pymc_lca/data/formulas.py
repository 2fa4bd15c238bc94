"""From a formula or a list of columns to named columns of numbers, for old rows and new.

formulaic parses the formula and builds contrasts and interactions. It is handed factors that are
already evaluated, so rebuilding a stored formula neither parses nor runs anything through it.
"""

import copy
import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from pymc_lca.data.expressions import (
    Categories,
    Expression,
    decode_state,
    encode_state,
    is_callers_object,
    respell_names,
)
from pymc_lca.data.levels import distinct_values, find_levels, is_declared, label_of, match_levels
from pymc_lca.data.limits import MAX_DATA_BYTES, MAX_DESIGN_COLUMNS, check_bytes
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.operators import (
    Operate,
    is_truth,
    operate,
    operate_and_warn,
    operate_as_format_1,
)
from pymc_lca.data.scaling import Column, has_two_values
from pymc_lca.data.table import Table, as_list, name_of

# formulaic knows a factor by its position between two private-use characters, so that no column
# name can be mistaken for a literal, a transform or the intercept.
_ALIAS = "\ue000{}\ue001"
_ALIAS_PATTERN = re.compile(_ALIAS.format(r"(\d+)"))
_STAND_IN = "quoted_name_{}_"
_STAND_IN_PATTERN = re.compile(_STAND_IN.format(r"(\d+)"))


class Factor(TypedDict, total=False):
    text: str
    is_column: bool  # else ``text`` is an expression
    state: Any  # of its transforms, once learnt
    levels: list[str]  # once learnt, if it is categorical
    truths: list[str]  # once learnt, its columns that hold truth values; format 1 lacks it


class Formula(TypedDict):
    """A parsed formula; plain JSON."""

    columns: list[str]
    factors: list[Factor]
    terms: list[list[int]]  # each a product of factors


def parse_formula(spec: Any, table: Table, role: str) -> Formula:
    """Parse the argument named ``role`` and check that its columns exist."""
    if isinstance(spec, Mapping):
        raise TypeError(f"{role} must be a formula or a list of columns, not a dict.")
    if isinstance(spec, str) and spec not in table:
        terms = _parse_terms(spec, table, role)
    else:
        terms = [[(name, True)] for name in named_columns(spec, table, role)]
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    columns = [name for factor in factors for name in _columns_of(*factor, table)]
    source = f"{role}{spec!r} (in a formula, put a name with spaces or signs in `backticks`)"
    table.require(columns, source)
    return Formula(
        columns=list(dict.fromkeys(columns)),
        factors=[Factor(text=text, is_column=is_column) for text, is_column in factors],
        terms=[[factors.index(factor) for factor in term] for term in terms],
    )


def named_columns(spec: Any, table: Table, role: str) -> list[str]:
    """The columns in a list, each known and named once."""
    names = [name_of(column) for column in as_list(spec)]
    table.require(names, role)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"The column {listing(repeated)} is repeated in {role}. Name it once.")
    return names


def _parse_terms(text: str, table: Table, role: str) -> list[list[tuple[str, bool]]]:
    import formulaic

    # formulaic garbles some quoted names inside calls, so it sees plain stand-ins for them.
    quoted: list[tuple[str, str]] = []

    def stand_in(name: str, written: str) -> str:
        if name not in dict(quoted):
            quoted.append((name, written))
        return _STAND_IN.format(list(dict(quoted)).index(name))

    def restored(factor: Any) -> tuple[str, bool]:
        is_column = factor.eval_method.value == "lookup"
        spelling = 0 if is_column else 1
        return _STAND_IN_PATTERN.sub(lambda m: quoted[int(m[1])][spelling], factor.expr), is_column

    try:
        parsed = formulaic.Formula(respell_names(text, table, stand_in))
    except Exception as error:  # the parser raises its own errors, SyntaxError and others
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"Cannot read the formula {role}{text!r}: {cause} "
            "Put a column name with spaces or signs in `backticks`, or pass a list of columns."
        ) from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"{role}{text!r} must be a right-hand side only, such as 'age + sex'.")
    terms = [term.factors for term in parsed if term.degree > 0]
    if any(factor.eval_method.value == "literal" for term in terms for factor in term):
        raise ValueError(f"{role}{text!r} multiplies a term by a number. Write I(2 * x).")
    if len(terms) == len(parsed):
        warn(f"{role}{text!r} removes the intercept, but the model always has one; it is kept.")
    return [[restored(factor) for factor in term] for term in terms]


def _columns_of(text: str, is_column: bool, table: Table) -> list[str]:
    if is_column:
        return [text]
    expression = Expression(text, table)
    if expression.is_portable:
        return expression.names
    return [name for name in expression.names if name in table or not is_callers_object(name)]


def learn_columns(
    formula: Formula, data: Mapping[str, pd.Series], n_rows: int
) -> dict[str, Column]:
    """The formula's columns by label. What its factors learn from the data is kept in them."""
    factors = formula["factors"]
    learnt = [_learn_factor(factor, data, n_rows) for factor in factors]
    columns = _combine(formula, [value for value, _ in learnt], n_rows)
    return {
        label: _product(values, [learnt[at][1] for at in used])
        for label, (values, used) in columns.items()
    }


def _product(values: np.ndarray, factors: list[Column]) -> Column:
    is_discrete = all(factor.is_discrete for factor in factors)
    baselines = [factor.baseline for factor in factors if factor.baseline is not None]
    return Column(
        values,
        covariates=frozenset().union(*(factor.covariates for factor in factors)),
        is_plain=len(factors) == 1 and factors[0].is_plain,
        is_discrete=is_discrete,
        baseline=np.any(baselines, axis=0) if is_discrete and baselines else None,
    )


def _makeup(factor: Factor, value: Any, data: Mapping[str, pd.Series]) -> Column:
    """What an evaluated factor is made of; the values are left out."""
    names = _names_in(factor, data)
    is_discrete, baseline = isinstance(value, Categories) or is_truth(value), None
    if not is_discrete:
        numbers = [data[name].to_numpy(float) for name in names if data[name].dtype.kind in "fb"]
        is_discrete = all(map(has_two_values, numbers))
        if is_discrete and numbers:
            baseline = np.any([values == values.min() for values in numbers], axis=0)
    return Column(np.empty(0), frozenset(names), factor["is_column"], is_discrete, baseline)


def _names_in(factor: Factor, data: Mapping[str, pd.Series]) -> list[str]:
    if factor["is_column"]:
        return [factor["text"]]
    return [name for name in Expression(factor["text"], data).names if name in data]


def rebuild_columns(
    formula: Formula, data: Mapping[str, pd.Series], n_rows: int
) -> dict[str, np.ndarray]:
    """The columns of a stored formula, which is not trusted, for new rows."""
    values = [_rebuild_factor(factor, data, n_rows) for factor in formula["factors"]]
    return {label: column for label, (column, _) in _combine(formula, values, n_rows).items()}


def check_portable(formula: Formula) -> None:
    """Refuse a stored formula that could only be evaluated by running it as Python."""
    for factor in formula["factors"]:
        try:
            text = factor["text"]
            portable = factor["is_column"] or Expression(text, formula["columns"]).is_portable
        except (SyntaxError, RecursionError, MemoryError):
            portable = False
        if not portable:
            raise ValueError(
                f"The stored formula has the term {factor['text']!r}, which is not allowed for new "
                "rows: code in a result is never run. Only column names, arithmetic and a fixed "
                "list of transforms (C, I, center, scale, poly, bs, log, ...) are evaluated. "
                "Compute the term as a column of the data and fit again."
            )


def _evaluate(
    factor: Factor,
    data: Mapping[str, pd.Series],
    state: dict[str, Any],
    operate: Operate,
    *,
    trusted: bool,
) -> Any:
    if factor["is_column"]:
        value = data[factor["text"]]
    else:
        try:
            expression = Expression(factor["text"], data)
            with np.errstate(all="ignore"):  # values that are not finite are reported by term
                if trusted and not expression.is_portable:
                    value = expression.run(data)
                else:
                    value = expression.interpret(data, state, operate)
        except Exception as error:
            raise ValueError(f"Cannot evaluate the term {factor['text']!r}: {error}") from error
    if isinstance(value, pd.Categorical) or (
        isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "OUT"
    ):
        return Categories(value)
    return value


def _learn_factor(factor: Factor, data: Mapping[str, pd.Series], n_rows: int) -> tuple[Any, Column]:
    state: dict[str, Any] = {}
    value = _evaluate(factor, data, state, operate_and_warn, trusted=True)
    factor["state"] = encode_state(state)
    factor["truths"] = [name for name in _names_in(factor, data) if is_truth(data[name])]
    makeup = _makeup(factor, value, data)
    if not isinstance(value, Categories):
        return _numeric_factor(factor, value, n_rows), makeup
    column = pd.Series(value.data, name=factor["text"])
    if value.levels is not None:
        levels = tuple(label_of(level) for level in value.levels)
        codes = match_levels(column, levels, ())
    else:
        if is_declared(column):
            column = column.cat.remove_unused_categories()
        codes, values = distinct_values(column)
        _check_width(len(values) - 1, n_rows, [factor["text"]])
        codes, levels = find_levels(
            factor["text"], codes, values, (), keep_order=is_declared(column)
        )
    factor["levels"] = list(levels)
    return _categorical_factor(factor, codes, value.contrasts), makeup


def _rebuild_factor(factor: Factor, data: Mapping[str, pd.Series], n_rows: int) -> Any:
    operators = operate if "truths" in factor else operate_as_format_1
    if "truths" in factor and not factor["is_column"]:
        data = {name: _as_fitted(data[name], name in factor["truths"]) for name in data}
    value = _evaluate(factor, data, decode_state(factor["state"]), operators, trusted=False)
    if "levels" not in factor:
        return _numeric_factor(factor, value, n_rows)
    value = value if isinstance(value, Categories) else Categories(value)
    codes = match_levels(pd.Series(value.data, name=factor["text"]), factor["levels"], ())
    return _categorical_factor(factor, codes, value.contrasts)


def _as_fitted(column: pd.Series, was_truth: bool) -> pd.Series:
    """``~x`` means one thing for True and another for 1, so new rows take the fitted type."""
    if column.dtype.kind not in "fb" or not np.isin(column.to_numpy(float), [0, 1]).all():
        return column
    return column.astype(bool if was_truth else np.float64)


def _numeric_factor(factor: Factor, value: Any, n_rows: int) -> Any:
    from formulaic.materializers import FactorValues
    from formulaic.utils.cast import as_columns

    if isinstance(value, Categories):
        raise ValueError(f"The covariate {factor['text']!r} must hold numbers, as it did before.")
    columns = as_columns(value)
    parts = columns.values() if isinstance(columns, dict) else [columns]
    if any(np.shape(part) != (n_rows,) for part in parts):
        raise ValueError(f"The term {factor['text']!r} does not give one value for each row.")
    if not isinstance(columns, dict):
        return np.asarray(columns, dtype=np.float64)
    return value if isinstance(value, FactorValues) else FactorValues(columns, kind="numerical")


def _categorical_factor(factor: Factor, codes: np.ndarray, contrasts: Any) -> Any:
    from formulaic.transforms import C

    if (codes < 0).any():
        raise ValueError(f"The term {factor['text']!r} has no value in {(codes < 0).sum()} rows.")
    if isinstance(base := getattr(contrasts, "base", None), str | int | float):
        contrasts = copy.copy(contrasts)
        contrasts.base = label_of(base) if label_of(base) in factor["levels"] else base
    return C(pd.Series(pd.Categorical.from_codes(codes, factor["levels"])), contrasts)


def _combine(
    formula: Formula, values: list[Any], n_rows: int
) -> dict[str, tuple[np.ndarray, list[int]]]:
    """By label, each column and the positions of its factors."""
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor as Lookup
    from formulaic.parser.types import Term

    factors = formula["factors"]
    texts = [factor["text"] for factor in factors]
    widths = [_width(factor, value) for factor, value in zip(factors, values, strict=True)]
    sizes = [math.prod(widths[at] for at in term) for term in formula["terms"]]
    _check_width(sum(sizes), n_rows, sorted(texts, key=lambda text: -widths[texts.index(text)]))
    terms = [Term([Lookup("1", eval_method="literal")])] + [
        Term([Lookup(_ALIAS.format(int(at)), eval_method="lookup") for at in term])
        for term in formula["terms"]
    ]
    try:
        matrix = SimpleFormula(terms).get_model_matrix(
            pd.DataFrame(index=pd.RangeIndex(n_rows)),
            context={_ALIAS.format(at): value for at, value in enumerate(values)},
            na_action="ignore",
            output="numpy",
        )
    except Exception as error:
        raise ValueError(f"Cannot build the terms {listing(texts)}: {error}") from error
    aliased = matrix.model_spec.column_names[1:]
    labels = [_ALIAS_PATTERN.sub(lambda match: texts[int(match[1])], name) for name in aliased]
    used = [list(map(int, _ALIAS_PATTERN.findall(name))) for name in aliased]
    if shared := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"Two terms would share the label {listing(shared)}. Rename a column.")
    columns = np.asarray(matrix, dtype=np.float64).T[1:]
    return dict(zip(labels, zip(columns, used, strict=True), strict=True))


def _width(factor: Factor, value: Any) -> int:
    if "levels" in factor:
        return max(len(factor["levels"]) - 1, 1)
    shape = getattr(value, "shape", ())
    return len(value) if isinstance(value, dict) else math.prod(shape[1:])


def _check_width(n_columns: int, n_rows: int, texts: list[str]) -> None:
    remedy = "Is one of them an identifier, or numbers stored as text?"
    if n_columns > MAX_DESIGN_COLUMNS:
        raise ValueError(
            f"The covariates {listing(texts)} would need {n_columns:,} design columns, and the "
            f"limit is {MAX_DESIGN_COLUMNS}. {remedy}"
        )
    check_bytes(8 * n_columns * n_rows, MAX_DATA_BYTES, f"The covariates {listing(texts)}", remedy)

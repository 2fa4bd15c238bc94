"""SPSS, Stata and SAS files, with their value labels and declared missing codes."""

import io
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.data.levels import label_of, match_key
from pymc_lca.data.limits import check_shape
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.table import VALUE_LABELS, VARIABLE_LABELS

_MOST_UNLABELLED = 10  # a 0 to 10 scale labelled at one end; with more, it is a measurement
PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xpt": "SAS"}
_PLAIN_FORMAT = re.compile(r"(?i)(\$|[AFN]|BEST|%-?[\d.]+[fgs]|NULL)?[\d.]*")  # shows no date


def read_labelled(
    content: bytes, kind: str, encoding: str | None, *, value_labels: bool
) -> pd.DataFrame:
    """The table in a file of one of the `PROGRAMS`."""
    frame, meta = _parse(content, kind, encoding)
    # A portable file has only capitals, and SPSS does not mind the case of a name.
    spell = str.lower if kind == "por" and "".join(frame.columns).isupper() else str
    about = meta.variable_value_labels, meta.missing_ranges, meta.column_names_to_labels
    labels, ranges, descriptions = ({spell(k): v for k, v in own.items()} for own in about)
    table = labelled_table(
        frame.rename(columns=spell), labels, ranges, descriptions, value_labels=value_labels
    )
    return table if kind in ("sav", "dta") else with_integers(table)


def labelled_table(
    frame: pd.DataFrame,
    labels: Mapping[str, dict[Any, str]],
    missing: Mapping[str, list[dict[str, Any]]],
    descriptions: Mapping[str, str | None],
    *,
    value_labels: bool,
) -> pd.DataFrame:
    """The codes as their labels, with the declared ranges of codes missing."""
    if frame.empty:
        raise ValueError("there are no rows of data.")
    columns, used_labels = {}, {}
    for name in frame.columns:
        column, ranges = frame[name], missing.get(name, [])
        if ranges:
            column = column.mask(_is_declared_missing(column, ranges))
        is_text = pd.api.types.infer_dtype(frame[name]) == "string"
        if is_text:
            column = column.str.strip().mask(lambda words: words == "")
        own = _answer_labels(labels[name], ranges, is_text) if labels.get(name) else {}
        if value_labels and _is_categorical(column, own):
            own = _label_every_code(column, own)
            column = pd.Categorical(column.map(own), categories=list(own.values()))
            used_labels[name] = {label_of(code): label for code, label in own.items()}
        columns[name] = column
    table = pd.DataFrame(columns)
    table.attrs[VALUE_LABELS] = used_labels
    table.attrs[VARIABLE_LABELS] = {n: label_of(text) for n, text in descriptions.items() if text}
    return table


def with_integers(table: pd.DataFrame) -> pd.DataFrame:
    """With whole numbers as integers, as they would be from a text file."""
    attrs, table.attrs = table.attrs, {}
    floats = table.select_dtypes("float")
    is_whole = ((floats == np.floor(floats)) & (floats.abs() < 2**53)).all()
    table = table.astype(dict.fromkeys(floats.columns[is_whole], np.int64))
    table.attrs = attrs
    return table


def _parse(content: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    reader = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    options: dict[str, Any] = {} if kind == "por" else {"encoding": encoding}
    if kind == "sav":  # the declared codes are reported only if they are left in
        options["user_missing"] = True

    def read(**more: Any) -> tuple[pd.DataFrame, Any]:
        return reader(io.BytesIO(content), **options, **more)

    try:
        about = read(metadataonly=True)[1]
        check_shape(about.number_rows or 0, about.number_columns or 0)
        try:
            return read()
        except OverflowError:
            return _without_impossible_dates(read)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise ValueError(
            f"it is truncated, damaged or not a file of {PROGRAMS[kind]}, or it needs encoding= "
            f"({error})."
        ) from error


def _without_impossible_dates(read: Any) -> tuple[pd.DataFrame, Any]:
    """A column with a date outside the calendar keeps its numbers; the others become dates."""
    frame, meta = read(disable_datetime_conversion=True)
    impossible = []
    for name, shown_as in meta.original_variable_types.items():
        if not _PLAIN_FORMAT.fullmatch(shown_as or ""):
            try:
                frame[name] = read(usecols=[name])[0][name]
            except OverflowError:
                impossible.append(name)
    warn(
        f"The column {listing(impossible)} holds a date outside the years 1 to 9999, so it keeps "
        "the file's own numbers in place of dates."
    )
    return frame, meta


def _is_declared_missing(values: pd.Series, ranges: list[dict[str, Any]]) -> pd.Series:
    declared = pd.Series(False, index=values.index)
    for span in ranges:
        low, high = span["lo"], span["hi"]
        declared |= values == low if low == high else values.between(low, high)
    return declared


def _answer_labels(
    labels: dict[Any, str], ranges: list[dict[str, Any]], is_text: bool
) -> dict[Any, str]:
    """The labels of real answers: not of declared codes, nor of Stata's .a to .z."""
    codes = pd.Series([code for code in labels if isinstance(code, str) == is_text], dtype=object)
    answers = codes[~_is_declared_missing(codes, ranges)]
    return {code: label_of(labels[code]) for code in answers if labels[code].strip()}


def _is_categorical(column: pd.Series, labels: dict[Any, str]) -> bool:
    if not labels:
        return False
    present = set(column.dropna().unique())
    labelled = present & labels.keys()
    if len(present - labelled) <= _MOST_UNLABELLED:
        return bool(labelled) or not present
    if labelled:
        meanings = listing(f"{label_of(code)} = {labels[code]}" for code in sorted(labelled))
        warn(
            f"The column {column.name!r} is mostly unlabelled and keeps its codes, including "
            f"{meanings}. If they are not real values, declare them with missing=."
        )
    return False


def _label_every_code(column: pd.Series, labels: dict[Any, str]) -> dict[Any, str]:
    """A distinct label for each code, in the order of the codes."""
    codes = sorted({*labels, *column.dropna().unique()})
    texts = {code: labels.get(code, label_of(code)) for code in codes}
    uses = Counter(map(match_key, texts.values()))
    return {
        code: text if uses[match_key(text)] == 1 else f"{text} ({label_of(code)})"
        for code, text in texts.items()
    }

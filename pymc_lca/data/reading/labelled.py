"""SPSS and Stata files, with their value labels and declared missing codes."""

import io
from collections import Counter
from typing import Any

import pandas as pd

from pymc_lca.data.levels import label_of, match_key
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.table import VALUE_LABELS

_MOST_UNLABELLED = 10  # a 0 to 10 scale labelled at one end; with more, it is a measurement


def read_labelled(
    content: bytes, kind: str, encoding: str | None, *, value_labels: bool
) -> pd.DataFrame:
    """The table in an SPSS (``kind="sav"``) or Stata (``"dta"``) file."""
    frame, meta = _parse(content, kind, encoding)
    if frame.empty:
        raise ValueError("there are no rows of data.")
    columns, used_labels = {}, {}
    for name in frame.columns:
        ranges = meta.missing_ranges.get(name, [])
        column = frame[name].mask(_is_declared_missing(frame[name], ranges))
        is_text = meta.readstat_variable_types[name] == "string"
        if is_text:
            column = column.str.strip().mask(lambda words: words == "")
        labels = _answer_labels(meta.variable_value_labels.get(name, {}), ranges, is_text)
        if value_labels and _is_categorical(column, labels):
            labels = _label_every_code(column, labels)
            column = pd.Categorical(column.map(labels), categories=list(labels.values()))
            used_labels[name] = {label_of(code): label for code, label in labels.items()}
        columns[name] = column
    table = pd.DataFrame(columns)
    table.attrs[VALUE_LABELS] = used_labels
    return table


def _parse(content: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    try:
        if kind == "sav":  # the declared codes are reported only if they are left in
            return pyreadstat.read_sav(io.BytesIO(content), encoding=encoding, user_missing=True)
        return pyreadstat.read_dta(io.BytesIO(content), encoding=encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        program = "SPSS" if kind == "sav" else "Stata"
        raise ValueError(
            f"it is truncated, damaged or not a file of {program}, or it needs encoding= ({error})."
        ) from error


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

"""From cells of text to columns of numbers, booleans or words."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from pymc_lca.data.notices import listing, warn
from pymc_lca.data.reading.rows import Row

# What programs write for a gap. "None" is never one, and the second set only among numbers.
_GAPS = frozenset({"NA", "NaN", "nan", "<NA>", "#N/A", "#NULL!", "NULL", r"\N"})
_GAPS_AMONG_NUMBERS = _GAPS | {".", "*", "-", "–", "—", "?", "N/A", "n/a", "na", "null"}
_GAPS_AMONG_NUMBERS |= {"#DIV/0!", "#VALUE!", "#NUM!", "#REF!"}
_FULL_WIDTH_DIGITS = str.maketrans("０１２３４５６７８９．－", "0123456789.-")
_FEW_NUMBERS = 10  # more distinct numbers than this are measurements, not answers
_TRUTHS = {"true": True, "false": False}
_LONGEST_INTEGER = 15  # digits; a longer one is an identifier that a float would round


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{grouping} \u202f'’][0-9]{{3}})+"
    digits = rf"({whole})([{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[+\-−]?(({digits})([eE][+-]?[0-9]+)?|[iI]nf)")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", ", \u202f'’"),
    ",": str.maketrans("−,", "-.", ". \u202f'’"),
}


class _Column:
    """A column's distinct cells, and the decimal marks under which they are all numbers."""

    def __init__(self, name: str, cells: np.ndarray, na_values: Collection[str] | None) -> None:
        self.name = name
        self.codes, distinct = pd.factorize(cells)
        self.cells = [cell.translate(_FULL_WIDTH_DIGITS) for cell in distinct]
        self._gaps = {"", *(_GAPS if na_values is None else na_values)}
        self._number_gaps = self._gaps | (_GAPS_AMONG_NUMBERS if na_values is None else set())
        self.filled = [cell for cell in self.cells if cell not in self._number_gaps]
        self.marks = [mark for mark in ".," if all(map(_NUMBERS[mark].fullmatch, self.filled))]
        if any(len(cell) > _LONGEST_INTEGER and cell.isdigit() for cell in self.filled):
            self.marks = []
        if not self.filled and not self._gaps.issuperset(self.cells):
            self.marks = []

    def gaps(self, mark: str | None) -> list[str]:
        """The texts in this column that are read as missing."""
        gaps = self._number_gaps if mark else self._gaps
        return [cell for cell in self.cells if cell and cell in gaps]

    def as_numbers(self, mark: str) -> np.ndarray:
        gaps, spelling = self._number_gaps, _TO_PYTHON[mark]
        numbers = np.array(
            [np.nan if c in gaps else float(c.translate(spelling)) for c in self.cells]
        )
        is_whole = (np.abs(numbers) < 2**53).all() and (numbers == np.floor(numbers)).all()
        return (numbers.astype(np.int64) if is_whole else numbers)[self.codes]

    def as_words(self) -> pd.Series:
        words = [None if cell in self._gaps else cell for cell in self.cells]
        if all(word is None or word.lower() in _TRUTHS for word in words):
            truths = [None if word is None else _TRUTHS[word.lower()] for word in words]
            values = pd.Series(truths, dtype="boolean" if None in truths else bool)
        else:
            values = pd.Series([np.nan if word is None else word for word in words])
        return values.take(self.codes).reset_index(drop=True)


def typed_table(
    names: Sequence[str],
    records: Sequence[Row],
    delimiter: str | None,
    decimal: str | None,
    na_values: Collection[str] | None,
) -> pd.DataFrame:
    """The named columns, each in the type that all of its cells fit."""
    if na_values is not None:
        na_values = [na_values] if isinstance(na_values, str) else list(map(str, na_values))
    grid = np.array([row.cells for row in records], dtype=object)
    columns = [_Column(name, grid[:, at], na_values) for at, name in enumerate(names) if name]
    evidence = {column.marks[0] for column in columns if len(column.marks) == 1}
    table, gaps = {}, {}
    for column in columns:
        if decimal:
            mark = decimal if decimal in column.marks else None
        else:
            mark = _decimal_mark(column, evidence, delimiter, records)
        table[column.name] = column.as_numbers(mark) if mark else column.as_words()
        if found := column.gaps(mark):
            gaps[column.name] = found
    if gaps and na_values is None:
        texts = sorted({text for found in gaps.values() for text in found})
        warn(
            f"The text {listing(texts)} was read as missing in {listing(gaps, 4)}. "
            "If it is an answer, pass na_values=[]."
        )
    return pd.DataFrame(table)


def _decimal_mark(
    column: _Column, evidence: set[str], delimiter: str | None, records: Sequence[Row]
) -> str | None:
    """The column's decimal mark, from itself or else the rest of the file; None for words."""
    marked = next((cell for cell in column.filled if "." in cell or "," in cell), None)
    if not column.marks:
        _check_one_convention(column)
        _report_stray_words(column)
        return None
    if marked is None or column.marks == ["."]:
        return "."
    if column.marks == [","]:
        if delimiter == ",":  # "1,2" may as well be two ticked boxes
            warn(
                f"Cells such as {marked!r} in {column.name!r} were read as numbers with a decimal "
                "comma. To keep them as text, pass decimal='.'."
            )
        return ","
    if len(evidence) == 1 and delimiter is not None:  # a spreadsheet's own numbers have a point
        return next(iter(evidence))
    usual = "," if delimiter == ";" else "."
    if usual in marked:
        return usual
    line = records[int(np.argmax(column.codes == column.cells.index(marked)))].line
    raise ValueError(
        f"{marked!r} in the column {column.name!r} (line {line}) is ambiguous: the mark may "
        "separate decimals or thousands. Pass decimal='.' or decimal=','."
    )


def _check_one_convention(column: _Column) -> None:
    point, comma = _NUMBERS["."].fullmatch, _NUMBERS[","].fullmatch
    if not all(point(cell) or comma(cell) for cell in column.filled):
        return
    with_point = [cell for cell in column.filled if not comma(cell)]
    with_comma = [cell for cell in column.filled if not point(cell)]
    if with_point and with_comma:
        raise ValueError(
            f"the column {column.name!r} mixes decimal marks, as in {with_point[0]!r} and "
            f"{with_comma[0]!r}. Use one of them, or pass decimal= to read the column as text."
        )


def _report_stray_words(column: _Column) -> None:
    """Warn when a few cells keep a column of measurements as text."""
    point, comma = _NUMBERS["."].fullmatch, _NUMBERS[","].fullmatch
    numbers = {cell for cell in column.filled if point(cell) or comma(cell)}
    words = [cell for cell in column.filled if cell not in numbers]
    is_measured = len(numbers) > _FEW_NUMBERS or any("." in cell or "," in cell for cell in numbers)
    if is_measured and 0 < len(words) < len(numbers):
        warn(
            f"The column {column.name!r} is mostly numbers, but stays text because of "
            f"{listing(words, 4)}. Correct those cells, or list them in na_values=."
        )

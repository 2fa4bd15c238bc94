"""From delimited text to rows of cells."""

import csv
import io
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterator

from pymc_lca.data.limits import MAX_COLUMNS, check_shape
from pymc_lca.data.reading.rows import Row

_DELIMITERS = "\t;|,"  # a tie goes to the one least likely to be part of a cell
_SAMPLE_SIZE = 200_000  # characters
_END = "\uffff"  # a last line of our own, which only an unclosed quote can swallow


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows with their cells trimmed, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):  # Excel's convention
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = "\t" if delimiter == r"\t" else delimiter or _find_delimiter(text[:_SAMPLE_SIZE])
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter= must be one character, such as ';', not {delimiter!r}.")
    _check_size(text, delimiter)
    rows: list[Row] = []
    try:
        rows.extend(_parse(f"{_with_doubled_quotes(text)}\n{_END}", delimiter))
    except csv.Error as error:
        line = rows[-1].line + 1 if rows else 1
        raise ValueError(
            f"a quotation mark near line {line} is never closed, or a cell there is longer than "
            f"the limit of {csv.field_size_limit():,} characters."
        ) from error
    if (last := rows.pop()).cells != [_END]:
        raise ValueError(f"a quotation mark on line {last.line} is never closed.")
    return rows, delimiter


def _check_size(text: str, delimiter: str) -> None:
    """By counting characters, before any row is built. Those inside quotes count too."""
    n_lines = max(text.count("\n"), text.count("\r")) + (not text.endswith(("\n", "\r")))
    if delimiter == " ":  # a run of spaces is one delimiter
        n_delimiters = text.count(" ") - 2 * text.count("  ")
    else:
        n_delimiters = text.count(delimiter)
    check_shape(n_lines, 1 + n_delimiters // n_lines)
    for line in re.finditer(rf"(?m)^.{{{MAX_COLUMNS},}}", text) if "\n" in text else ():
        if (n_columns := text.count(delimiter, *line.span())) > 10 * MAX_COLUMNS:
            check_shape(1, n_columns)


def _with_doubled_quotes(text: str) -> str:
    """R's ``write.table`` puts a backslash before a quotation mark in a cell."""
    is_from_r = text.startswith('"') and re.search(r'\\"\w[^"\n]*\\"', text)
    return text.replace('\\"', '""') if is_from_r else text


def _parse(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        # Interning stores each of a survey's few answers once.
        yield Row(line, list(map(sys.intern, map(str.strip, cells))))
        line = reader.line_num + 1


def _find_delimiter(sample: str) -> str:
    """The delimiter that cuts the most rows into one same number of cells."""
    shares = {delimiter: _regularity(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(shares, key=shares.__getitem__)
    if shares[best] < 1 and _is_spaced(sample):
        return " "
    return best if shares[best] else ","


def _is_spaced(sample: str) -> bool:
    """Whether spaces cut all rows alike. R's header has no name for the row names."""
    try:
        rows = list(itertools.islice(_parse(_with_doubled_quotes(sample), " "), 200))
    except csv.Error:
        return False
    rows = [
        row
        for row in rows[: -1 if len(sample) == _SAMPLE_SIZE and rows[1:] else None]
        if any(row.cells)
    ]
    widths = [row.extent for row in rows]
    if (
        not rows
        or min(widths) < 2
        or any(
            mark in cell
            for mark in _DELIMITERS
            for cell in rows[0].cells
            if not sample.startswith('"')
        )
    ):
        return False
    has_row_names = len({row.cells[0] for row in rows[1:]}) == len(rows) - 1 > 1
    return set(widths[1:]) <= {widths[0]} or (has_row_names and set(widths[1:]) == {widths[0] + 1})


def _regularity(sample: str, delimiter: str) -> float:
    try:
        rows = list(itertools.islice(_parse(sample, delimiter), 200))
    except csv.Error:
        return 0.0
    widths = Counter(len(row.cells) for row in rows if any(row.cells))
    regular = max((count for width, count in widths.items() if width > 1), default=0)
    return regular / widths.total() if 2 * regular >= widths[1] and regular else 0.0

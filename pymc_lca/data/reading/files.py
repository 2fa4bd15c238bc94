"""`read_table`: tell a file's format and hand it to the right reader."""

import os
from collections.abc import Collection
from numbers import Integral
from pathlib import Path

import pandas as pd

from pymc_lca.data.limits import MAX_FILE_BYTES, MAX_UNPACKED_BYTES, check_file_bytes
from pymc_lca.data.notices import warn
from pymc_lca.data.reading.cells import typed_table
from pymc_lca.data.reading.delimited import split_rows
from pymc_lca.data.reading.encodings import decode
from pymc_lca.data.reading.formats import identify
from pymc_lca.data.reading.frames import read_arrow, read_r
from pymc_lca.data.reading.labelled import PROGRAMS, read_labelled
from pymc_lca.data.reading.layout import find_table, has_no_header
from pymc_lca.data.reading.spreadsheets import sheet_rows
from pymc_lca.data.table import VARIABLE_LABELS

_WORKBOOKS, _OF_R = ("xlsx", "xls", "ods"), ("rds", "rdata")
_START = 1024  # bytes that tell text from a binary format


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    na_values: Collection[str] | None = None,
    value_labels: bool = True,
    extra_headers: int | None = None,
) -> pd.DataFrame:
    """Read a text file, a spreadsheet, or a file of SPSS, Stata, SAS, R or Arrow as a DataFrame.

    The encoding, delimiter, decimal mark and header row are detected. Titles, notes, empty rows
    and a survey tool's extra header rows are skipped with a warning. "None" is an answer, not a
    missing value. Where a file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed. Parquet and Feather need the extra ``arrow``.
    sheet : str or int, optional
        The name of a sheet or of a data frame in an RData file, or its position from 0. Needed if
        several hold data.
    header_row : int, optional
        The line or spreadsheet row that holds the column names, from 1; 0 if there is none.
    encoding : str, optional
        Such as ``"cp1250"`` or ``"shift_jis"``.
    delimiter : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark.
    na_values : list of str, optional
        The texts that mean a missing value, in place of the usual ones such as "NA". An empty cell
        is always missing.
    value_labels : bool
        Whether labelled SPSS and Stata columns become Categoricals of their labels, in the order
        of their codes. Declared missing codes become missing either way.
    extra_headers : int, optional
        How many rows below the column names still belong to the header.

    Returns
    -------
    DataFrame
        One row a record, on a fresh index. Variable labels, or the questions in a second header
        row, are in ``attrs["variable_labels"]``.

    Examples
    --------
    >>> df = lca.read_table("survey.xlsx", sheet="Wave 2")  # doctest: +SKIP
    """
    file = Path(path).expanduser()
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= must be '.' or ',', not {decimal!r}.")
    if extra_headers is not None and not (
        isinstance(extra_headers, Integral) and extra_headers >= 0
    ):
        raise ValueError(f"extra_headers= must be a whole number from 0, not {extra_headers!r}.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    try:
        kind, content = identify(_read_bytes(file), file.name)
        if sheet is not None and kind not in (*_WORKBOOKS, *_OF_R):
            raise ValueError("sheet= was given, but this is not an Excel workbook.")
        if kind in PROGRAMS:
            return read_labelled(content, kind, encoding, value_labels=value_labels)
        if kind in _OF_R:
            return read_r(content, kind, sheet, encoding, value_labels=value_labels)
        if kind in ("parquet", "feather"):
            return read_arrow(content, kind)
        if kind in _WORKBOOKS:
            rows, delimiter = sheet_rows(content, kind, sheet), None
        else:
            rows, delimiter = split_rows(decode(content, encoding), delimiter)
            is_from_mplus = delimiter == " " or file.suffix.lower() == ".dat"
            if header_row is None and is_from_mplus and has_no_header(rows):
                warn("The file has no header, so its columns are named column_1, column_2, ...")
                header_row = 0
        names, records, questions = find_table(rows, header_row, extra_headers)
        table = typed_table(names, records, delimiter, decimal, na_values)
    except ValueError as error:
        raise ValueError(f"Cannot read {str(file)!r}: {error}") from error.__cause__
    except MemoryError:
        raise ValueError(f"Cannot read {str(file)!r}: it is too large for the memory.") from None
    if questions:
        table.attrs[VARIABLE_LABELS] = questions
    return table


def _read_bytes(file: Path) -> bytes:
    """Text takes many times its size in memory, so it has the lower limit."""
    with file.open("rb") as stream:
        start = stream.read(_START)
        is_binary = b"\0\0" in start
        check_file_bytes(file.stat().st_size, MAX_FILE_BYTES if is_binary else MAX_UNPACKED_BYTES)
        if not stream.seekable():
            return start + stream.read()
        stream.seek(0)
        return stream.read()

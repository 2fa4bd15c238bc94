"""`read_table`: tell a file's format and hand it to the right reader."""

import gzip
import io
import os
import zlib
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from pymc_lca.data.notices import listing, warn
from pymc_lca.data.reading.cells import typed_table
from pymc_lca.data.reading.delimited import decode, split_rows, tidy
from pymc_lca.data.reading.labelled import read_labelled
from pymc_lca.data.reading.layout import Row, find_table

_SIGNATURES = {
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
}
_SUFFIXES = {".sav": "sav", ".zsav": "sav", ".dta": "dta"}  # old Stata files have no signature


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
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, SPSS or Stata file as a DataFrame.

    The encoding, delimiter, decimal mark and header row are detected. Titles, notes, empty rows
    and a survey tool's extra header rows are skipped with a warning. "None" is an answer, not a
    missing value. Where a file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file. Text may be compressed with gzip.
    sheet : str or int, optional
        An Excel sheet's name, or its position from 0. Needed if several sheets hold data.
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

    Returns
    -------
    DataFrame
        One row a record, on a fresh index.

    Examples
    --------
    >>> df = lca.read_table("survey.xlsx", sheet="Wave 2")  # doctest: +SKIP
    """
    file = Path(path).expanduser()
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= must be '.' or ',', not {decimal!r}.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    content = file.read_bytes()
    try:
        kind = _kind_of(file, content)
        if sheet is not None and kind != "excel":
            raise ValueError("sheet= was given, but this is not an Excel workbook.")
        if kind in ("sav", "dta"):
            return read_labelled(content, kind, encoding, value_labels=value_labels)
        if kind == "excel":
            rows, delimiter = _sheet_rows(content, sheet), None
        else:
            rows, delimiter = split_rows(decode(_unzipped(content), encoding), delimiter)
        names, records = find_table(rows, header_row)
        return typed_table(names, records, delimiter, decimal, na_values)
    except ValueError as error:
        raise ValueError(f"Cannot read {str(file)!r}: {error}") from error.__cause__


def _kind_of(file: Path, content: bytes) -> str:
    """By content first: many a ".xls" export is text."""
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            return kind
    return _SUFFIXES.get(file.suffix.lower(), "text")


def _unzipped(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip file is truncated or damaged ({error}).") from error


def _sheet_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    try:
        sheets = pd.read_excel(
            io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False
        )
    except Exception as error:  # each engine has errors of its own
        raise ValueError(
            "it is a damaged or password-protected workbook, or an archive that must be unpacked "
            f"first ({error})."
        ) from error
    cells = sheets[_choose_sheet(sheets, sheet)].to_numpy().tolist()
    return [
        Row(number, ["" if pd.isna(cell) else tidy(str(cell)).strip() for cell in row])
        for number, row in enumerate(cells, start=1)
    ]


def _choose_sheet(sheets: dict[str, pd.DataFrame], sheet: str | int | None) -> str:
    names = list(sheets)
    if sheet is None:
        return _only_table(sheets)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if str(sheet) not in names:
        raise ValueError(f"there is no sheet {sheet!r}. The sheets are {listing(names, 20)}.")
    return str(sheet)


def _only_table(sheets: dict[str, pd.DataFrame]) -> str:
    """The one sheet with a table; a single row or column beside it is taken as notes."""
    filled = [name for name, cells in sheets.items() if cells.size] or list(sheets)[:1]
    tables = [name for name in filled if min(sheets[name].shape) > 1] or filled
    if len(tables) > 1:
        raise ValueError(f"the sheets {listing(tables)} all hold data. Choose one with sheet=.")
    if others := [name for name in filled if name not in tables]:
        warn(f"Read the sheet {tables[0]!r} and not {listing(others)}. sheet= chooses another.")
    return tables[0]

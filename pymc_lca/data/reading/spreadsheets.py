"""From an Excel or OpenDocument workbook to rows of cells, at a cost that follows its content."""

import io
import itertools
import re
import sys
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any
from xml.parsers import expat

from pymc_lca.data.limits import TooLargeError, check_shape
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.reading.encodings import tidy
from pymc_lca.data.reading.rows import Row

Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]  # by name, a way to its rows of values

_FAR = 100  # empty rows or columns, beyond which a few cells are no part of the table
_MOST_STRAYS = 10
_SPARSE_CELLS = 10_000_000  # a larger range must have a cell in a hundred filled
_EMPTY_ODS_ROWS = re.compile(
    rb'(<table:table-row\b[^>]*number-rows-repeated=")\d{4,}'
    rb'("[^>]*(?:/>|>(?:\s*<table:table-cell\b[^>]*/>)*\s*</table:table-row>))'
)


def sheet_rows(content: bytes, kind: str, sheet: str | int | None) -> list[Row]:
    """The rows of the chosen sheet, or of the only one with a table."""
    try:
        sheets = {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": _ods_sheets}[kind](content)
        names = list(sheets)
        wanted = names[sheet] if isinstance(sheet, int) and 0 <= sheet < len(names) else str(sheet)
        filled = {
            name: _filled_rows(sheets[name]()) for name in names if sheet is None or name == wanted
        }
    except (TooLargeError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"it is a damaged or password-protected workbook ({error}).") from error
    if not filled:
        raise ValueError(f"there is no sheet {sheet!r}. The sheets are {listing(names, 20)}.")
    parted = {name: _part_from_strays(rows) for name, rows in filled.items()}
    rows, strays = parted[only_table({name: _shape(rows) for name, (rows, _) in parted.items()})]
    if strays:
        warn(f"Ignored {len(strays)} stray cell(s) far from the table: {listing(strays, 4)}.")
    return _rectangle(rows)


def only_table(shapes: dict[str, tuple[int, int]]) -> str:
    """The one sheet with a table; a single row or column beside it is taken as notes."""
    filled = [name for name, shape in shapes.items() if min(shape)] or list(shapes)[:1]
    tables = [name for name in filled if min(shapes[name]) > 1] or filled
    if len(tables) > 1:
        raise ValueError(f"the sheets {listing(tables)} all hold data. Choose one with sheet=.")
    if others := [name for name in filled if name not in tables]:
        warn(f"Read the sheet {tables[0]!r} and not {listing(others)}. sheet= chooses another.")
    return tables[0]


def _xlsx_sheets(content: bytes) -> Sheets:
    import openpyxl

    def values(sheet: Any) -> Iterator[list[Any]]:
        sheet.reset_dimensions()  # else every row is as wide as the farthest cell
        for row in sheet.iter_rows():
            yield [None if cell.data_type == "e" else cell.value for cell in row]

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    return {sheet.title: partial(values, sheet) for sheet in book.worksheets}


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466:  # the year 10000
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def values(sheet: Any) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    return {sheet.name: partial(values, sheet) for sheet in book.sheets()}


def _ods_sheets(content: bytes) -> Sheets:
    """Calamine fills a sheet's whole range, so that is measured, and long gaps closed, first."""
    from python_calamine import CalamineWorkbook

    archive, smaller = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with archive.open("content.xml") as member:
        text = member.read(archive.getinfo("content.xml").file_size)
    text = _EMPTY_ODS_ROWS.sub(rb"\g<1>%d\2" % (_FAR + 1), text)
    _OdsRange().check(text)
    with zipfile.ZipFile(smaller, "w") as copy:
        copy.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        copy.writestr("META-INF/manifest.xml", "<manifest/>")
        copy.writestr("content.xml", text)
    book = CalamineWorkbook.from_filelike(io.BytesIO(smaller.getvalue()))

    def values(name: str) -> list[list[Any]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    return {name: partial(values, name) for name in book.sheet_names}


class _OdsRange:
    """Follows the range of an OpenDocument file, in which a cell may stand for millions."""

    row = column = n_rows = n_columns = n_written = 0

    def check(self, text: bytes) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.Parse(text, True)
        _check_density(self.n_rows * self.n_columns, self.n_written)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table-row":
            self.row += abs(int(attributes.get("table:number-rows-repeated", 1)))
            self.column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any(name.startswith(("office:", "table:formula")) for name in attributes):
                self.n_written += 1
                self.n_rows, self.n_columns = self.row, max(self.n_columns, self.column)
                check_shape(self.n_rows, self.n_columns)


def _filled_rows(values: Iterable[Sequence[Any]]) -> list[Row]:
    rows, n_cells, n_filled = [], 0, 0
    for line, row in enumerate(values, start=1):
        check_shape(line, 1)
        if row:
            cells = ["" if value is None else _text(value) for value in row]
            n_cells, n_filled = n_cells + len(cells), n_filled + Row(line, cells).n_filled
            _check_density(n_cells, n_filled)
            if any(cells):
                rows.append(Row(line, cells[: Row(line, cells).extent]))
    return rows


def _text(value: Any) -> str:
    is_whole = isinstance(value, float) and value.is_integer()
    return sys.intern(str(int(value)) if is_whole else tidy(str(value)).strip())


def _check_density(n_cells: int, n_filled: int) -> None:
    if n_cells > max(_SPARSE_CELLS, 100 * n_filled):
        raise TooLargeError(
            f"its range is over the limit of {_SPARSE_CELLS:,} cells for a sheet that is nearly "
            "all blank or repeated. Copy the table to a new sheet, or save it as CSV."
        )


def _part_from_strays(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The table's rows, and the few cells far below it or far to its right."""
    if not rows or (rows[-1].line < _FAR and _shape(rows)[1] < _FAR):
        return rows, []
    last_line = _end_of_table({row.line: row.n_filled for row in rows})
    strays = [cell for row in rows if row.line > last_line for cell in row.cells if cell]
    rows = [row for row in rows if row.line <= last_line]
    width = 1 + _end_of_table(Counter(at for r in rows for at, c in enumerate(r.cells) if c))
    strays += [cell for row in rows for cell in row.cells[width:] if cell]
    return [Row(row.line, row.cells[:width]) for row in rows if any(row.cells[:width])], strays


def _end_of_table(n_filled: dict[int, int]) -> int:
    """The last position before a long gap that only a few lone cells follow."""
    positions = sorted(n_filled)
    end, n_beyond = positions[-1], 0
    most = min(_MOST_STRAYS, sum(n_filled.values()) // 4)
    for beyond, before in itertools.pairwise(reversed(positions)):
        if (n_beyond := n_beyond + n_filled[beyond]) > most:
            break
        if beyond - before > _FAR:
            end = before
    return end


def _shape(rows: list[Row]) -> tuple[int, int]:
    return (rows[-1].line, max(len(row.cells) for row in rows)) if rows else (0, 0)


def _rectangle(rows: list[Row]) -> list[Row]:
    """With the empty rows and cells between."""
    height, width = _shape(rows)
    check_shape(height, width)
    _check_density(height * width, sum(row.n_filled for row in rows))
    cells = {row.line: row.cells for row in rows}
    lines = ((line, cells.get(line, [])) for line in range(1, height + 1))
    return [Row(line, own + [""] * (width - len(own))) for line, own in lines]

"""Finding the table among a file's rows: its header, its records and what is neither."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pymc_lca.data.levels import NUMBER
from pymc_lca.data.notices import listing, warn

_TITLE_ROWS = 30  # how far down a header is looked for
_SAMPLE_ROWS = 500  # how many rows show what a column holds
_SURVEYMONKEY_MARKS = {"Response", "Open-Ended Response"}
_QUALTRICS_MARK = '{"ImportId"'
_UNIT = re.compile(r"\(.+\)|\[.+\]|-+")
_TOTALS = {"total", "totals", "grand total", "sum"}


class Row(NamedTuple):
    line: int  # in the file, from 1
    cells: list[str]

    @property
    def n_filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def find_table(rows: list[Row], header_row: int | None) -> tuple[list[str], list[Row]]:
    """The column names and the records. A column with neither name nor values is named ""."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise ValueError("the file is empty.")
    if header_row == 0:
        names, records = [""] * max(row.extent for row in filled), filled
    else:
        at = _find_header(filled) if header_row is None else _given_header(filled, header_row)
        header, records = filled[at], filled[at + 1 :]
        names, records = _join_header_rows(header, records)
        if not any(map(NUMBER.fullmatch, header.cells)):  # else a record may well equal it
            _report([row for row in records if row.cells == header.cells], "repeat the header")
            records = [row for row in records if row.cells != header.cells]
        records = _without_notes(records)
    if not records:
        raise ValueError("there is a header, but no rows of data.")
    first, last = records[0].line, records[-1].line
    empty = [
        row for row in rows if row.cells[1:] and not any(row.cells) and first < row.line < last
    ]
    _report(empty, "have only empty cells")
    names = _fit_widths(names, records)
    return _unique_names(names, records), records


def _report(skipped: Sequence[Row], reason: str) -> None:
    if skipped:
        lines = ", ".join(str(row.line) for row in skipped[:5]) + (", ..." if skipped[5:] else "")
        text = next((cell for cell in skipped[0].cells if cell), "")
        sample = f", {listing([text])}" if text else ""
        warn(f"Skipped {len(skipped)} row(s) that {reason} (line {lines}{sample}).")


def _given_header(rows: list[Row], line: int) -> int:
    for at, row in enumerate(rows):
        if row.line == line:
            return at
    raise ValueError(f"header_row={line!r} is not a filled line of the file. Lines count from 1.")


def _find_header(rows: list[Row]) -> int:
    top = rows[:_SAMPLE_ROWS]
    fullest = sorted(row.n_filled for row in top)[-1 - len(top) // 10]  # a stray cell aside
    at = next(at for at, row in enumerate(top) if row.n_filled >= min(2, fullest))
    if top[at].n_filled < fullest and not any(map(_is_surveymonkey, top[at + 1 : at + 2])):
        # Either a title of several cells, or a header that leaves some columns unnamed.
        full = next(later for later, row in enumerate(top) if row.n_filled >= fullest)
        if full < _TITLE_ROWS and _is_unlike_records(top[full], top[full + 1 :]):
            at = full
    _check_is_header(top[at], top[at + 1 :])
    _report(rows[:at], "stand above the header; header_row= chooses another")
    return at


def _n_recurring(row: Row, below: Sequence[Row]) -> int:
    """How many of the row's cells turn up again in their own column."""
    others = [other for other in below if other.cells != row.cells]
    return sum(
        any(other.cell(at) == cell for other in others) for at, cell in enumerate(row.cells) if cell
    )


def _is_unlike_records(row: Row, below: Sequence[Row]) -> bool:
    has_number = any(NUMBER.fullmatch(cell) for cell in row.cells)
    return bool(below) and not has_number and not _n_recurring(row, below)


def _check_is_header(row: Row, below: Sequence[Row]) -> None:
    names = [cell for cell in row.cells if cell]
    positions = [str(at) for at in range(len(names) + 1)]
    if names not in (positions[:-1], positions[1:]) and 2 * _n_recurring(row, below) > len(names):
        raise ValueError(
            f"line {row.line} ({listing(names, 4)}) looks like answers, not column names. Pass "
            f"header_row=0 if there is no header, or header_row={row.line} if this is it."
        )


def _is_surveymonkey(row: Row) -> bool:
    return not row.cell(0) and not _SURVEYMONKEY_MARKS.isdisjoint(row.cells)


def _join_header_rows(header: Row, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The names, and the rows after a survey tool's second and third header row."""
    names, n_extra = list(header.cells), 0
    marked = [at for at, row in enumerate(rows[:2]) if row.cell(0).startswith(_QUALTRICS_MARK)]
    if marked:
        n_extra = marked[-1] + 1
    elif rows and _is_surveymonkey(rows[0]) and not _n_recurring(rows[0], rows[1:_SAMPLE_ROWS]):
        names, n_extra = _with_subquestions(header, rows[0]), 1
    elif rows and _describes_columns(rows[0], rows[1:_SAMPLE_ROWS]):
        n_extra = 1
    _report(rows[:n_extra], "continue the header")
    return names, rows[n_extra:]


def _with_subquestions(questions: Row, parts: Row) -> list[str]:
    """A grid's question stands only above the first of its parts."""
    names, question = [], ""
    for at in range(max(len(questions.cells), len(parts.cells))):
        question, part = questions.cell(at) or question, parts.cell(at)
        is_part = part and part not in _SURVEYMONKEY_MARKS
        names.append(f"{question} - {part}" if is_part else questions.cell(at))
    return names


def _describes_columns(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has words of its own above columns of numbers, as questions or units do."""
    if len(below) < 3 or not _is_unlike_records(row, below):
        return False
    columns = [{other.cell(at) for other in below} - {""} for at, c in enumerate(row.cells) if c]
    n_numeric = sum(bool(cells) and all(map(NUMBER.fullmatch, cells)) for cells in columns)
    if all(_UNIT.fullmatch(cell) for cell in row.cells if cell):
        return n_numeric > 0
    is_varied = len(set(row.cells) - {""}) > 1  # unlike a person who refused every question
    return is_varied and (n_numeric >= 2 or (n_numeric == 1 and len(columns) > 2))


def _without_notes(rows: list[Row]) -> list[Row]:
    """The rows before a closing total, or lone remarks that stand apart from the table."""
    end = len(rows)
    if end < 2 or max(row.n_filled for row in rows[:_SAMPLE_ROWS]) < 2:
        return rows
    seen = {cell for row in rows[: min(_SAMPLE_ROWS, end // 2)] for cell in row.cells}

    def is_remark(row: Row) -> bool:
        text = "".join(row.cells)
        return row.n_filled == 1 and text not in seen and not NUMBER.fullmatch(text)

    start = end
    while start > 1 and is_remark(rows[start - 1]):
        start -= 1
    for at in range(start, end):
        if len(rows[at].cells) == 1 or rows[at].line > rows[at - 1].line + 1:
            end = at
            break
    first_cell = rows[end - 1].cell(0)
    if end > 1 and first_cell.casefold().rstrip(":") in _TOTALS and first_cell not in seen:
        end -= 1
    _report(rows[end:], "are notes or totals below the table")
    return rows[:end]


def _has_row_names(n_names: int, records: list[Row]) -> bool:
    return (
        all(len(row.cells) == n_names + 1 for row in records)
        and any(row.cells[-1] for row in records)
        and len({row.cells[0] for row in records}) == len(records) > 1
    )


def _fit_widths(names: list[str], records: list[Row]) -> list[str]:
    """Make every record as long as the names, which gain one for R's row names."""
    if _has_row_names(len(names), records):
        warn("The header is one name short, so the first column was taken as row names.")
        names = ["", *names]
    width, short = len(names), []
    named_width = Row(0, names).extent
    for row in records:
        if len(row.cells) == width:
            continue
        if row.extent > width:
            raise ValueError(
                f"line {row.line} has {row.extent} cells, but the header has {width}. Put quotes "
                "round a cell that contains the delimiter, or pass delimiter= or header_row=."
            )
        if len(row.cells) < named_width:
            short.append(row.line)
        row.cells[:] = [row.cell(at) for at in range(width)]
    if short:
        warn(
            f"{len(short)} row(s) have fewer cells than the header, first on line {short[0]}; "
            "their last columns were taken as missing. Check that the file is not cut off."
        )
    return names


def _unique_names(names: list[str], records: list[Row]) -> list[str]:
    names = [
        " ".join(name.split()) or (f"column_{at + 1}" if any(r.cells[at] for r in records) else "")
        for at, name in enumerate(names)
    ]
    taken, seen, renamed = set(names), Counter[str](), []
    for at, name in enumerate(names):
        if name and seen[name]:
            while names[at] in taken:
                names[at] = f"{name}.{seen[name]}"
                seen[name] += 1
            taken.add(names[at])
            renamed.append(names[at])
        seen[name] = max(seen[name], 1)
    if renamed:
        warn(f"Repeated column names were numbered: {listing(renamed)}.")
    return names

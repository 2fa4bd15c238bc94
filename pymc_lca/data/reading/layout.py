"""Finding the table among a file's rows: its header, its records and what is neither."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pymc_lca.data.levels import NUMBER
from pymc_lca.data.limits import check_shape
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.reading.headers import (
    SAMPLE_ROWS,
    SecondRow,
    join_header_rows,
    may_hold_questions,
)
from pymc_lca.data.reading.rows import Row
from pymc_lca.data.ticks import TICKS

_TITLE_ROWS = 30  # how far down a header is looked for
_TOTALS = {"total", "totals", "grand total", "sum"}


class Layout(NamedTuple):
    names: list[str]  # "" for a column with neither name nor values
    records: list[Row]
    questions: dict[str, str]  # by name, where a second header row gives them


def find_table(rows: list[Row], header_row: int | None, extra_headers: int | None) -> Layout:
    """Tell the header from the records, and both from the rest."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise ValueError("the file is empty.")
    check_shape(len(filled), max(len(row.cells) for row in filled))
    asked: list[str] = []
    if header_row == 0:
        names, records, start = [""] * max(row.extent for row in filled), filled, 0
    else:
        at = _find_header(filled) if header_row is None else _given_header(filled, header_row)
        names, asked, n_extra = join_header_rows(filled[at], filled[at + 1 :], extra_headers)
        if extra_headers is None:
            extra = filled[at + 1 :][:n_extra]
            _report(extra, "continue the header", " If they are people, pass extra_headers=0.")
        records, start = filled[at + n_extra + 1 :], filled[: at + n_extra + 1][-1].line
    if not records:
        raise ValueError("there is a header, but no rows of data.")
    empty = [row for row in rows if row.cells[1:] and not any(row.cells) and row.line > start]
    if _has_only_boxes(records):  # then an empty row ticked nothing, and a full one everything
        records = sorted(records + empty)
    else:
        if header_row != 0:
            records = _without_notes(_without_repeats(records, filled[at : at + n_extra + 1]))
        between = [row for row in empty if records[0].line < row.line < records[-1].line]
        _report(between, "have only empty cells")
    fitted = _fit_widths(names, records)
    unique = _unique_names(fitted, records)
    questions = zip(unique[len(fitted) - len(names) :], asked, strict=False)
    return Layout(
        unique, records, {name: " ".join(text.split()) for name, text in questions if text}
    )


def has_no_header(rows: list[Row]) -> bool:
    """Whether the file starts with numbers that are not the positions of its columns."""
    cells = next(([cell for cell in row.cells if cell] for row in rows if any(row.cells)), [])
    is_numeric = all(NUMBER.fullmatch(cell) or cell in "*." for cell in cells)
    return bool(cells) and is_numeric and not _are_positions(cells)


def _are_positions(names: list[str]) -> bool:
    positions = [str(at) for at in range(len(names) + 1)]
    return names in (positions[:-1], positions[1:])


def _has_only_boxes(records: list[Row]) -> bool:
    """Whether the columns are tick boxes, apart from any that few people wrote in."""
    top, n_boxes = records[:SAMPLE_ROWS], 0
    for at in range(max(len(row.cells) for row in top)):
        cells = [row.cell(at).casefold() for row in top if row.cell(at)]
        if len(set(cells)) == 1 and len(cells) < len(top):
            n_boxes += 1
        elif 2 * len(cells) > len(top):
            return False
    return n_boxes > 1


def _without_repeats(records: list[Row], headers: list[Row]) -> list[Row]:
    """As where exports were joined. A header with numbers is kept: a record may well equal it."""
    if any(map(NUMBER.fullmatch, headers[0].cells)):
        return records
    repeats: list[Row] = []
    kept: list[Row] = []
    for row in records:
        follows = bool(repeats) and repeats[-1].line > (kept[-1].line if kept else 0)
        is_repeat = any(row.cells == own.cells for own in headers[: None if follows else 1])
        (repeats if is_repeat else kept).append(row)
    if not kept:
        raise ValueError("there is a header, but no rows of data.")
    _report(repeats, "repeat the header")
    return kept


def _report(skipped: Sequence[Row], reason: str, remedy: str = "") -> None:
    if skipped:
        lines = ", ".join(str(row.line) for row in skipped[:5]) + (", ..." if skipped[5:] else "")
        text = next((cell for cell in skipped[0].cells if cell), "")
        sample = f", {listing([text])}" if text else ""
        warn(f"Skipped {len(skipped)} row(s) that {reason} (line {lines}{sample}).{remedy}")


def _given_header(rows: list[Row], line: int) -> int:
    for at, row in enumerate(rows):
        if row.line == line:
            return at
    raise ValueError(f"header_row={line!r} is not a filled line of the file. Lines count from 1.")


def _find_header(rows: list[Row]) -> int:
    top = rows[:SAMPLE_ROWS]
    fullest = sorted(row.n_filled for row in top)[-1 - len(top) // 10]  # a stray cell aside
    at = next(at for at, row in enumerate(top) if row.n_filled >= min(2, fullest))
    full = next(later for later, row in enumerate(top) if row.n_filled >= fullest)
    if (questions := _find_questions(top, min(full + 1, _TITLE_ROWS))) is not None:
        at = questions
    else:
        # A row with gaps is a title of several cells, or a header that leaves columns unnamed.
        if at < full < _TITLE_ROWS and _is_unlike_records(top[full], top[full + 1 :]):
            at = full
        _check_is_header(top[at], top[at + 1 :])
    _report(rows[:at], "stand above the header; header_row= chooses another")
    return at


def _find_questions(top: list[Row], end: int) -> int | None:
    """The first of a survey tool's two header rows, whose gaps would make it look like a title."""
    found = None
    for at, (row, under) in enumerate(itertools.pairwise(top[: end + 1])):
        below = top[at + 2 :]
        is_candidate = may_hold_questions(row, under) and not _n_recurring(row, below)
        if is_candidate and SecondRow(row, under, below).is_under_questions:
            found = at
    return found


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
    # A box that is ticked by its label holds its own name, and nothing else.
    own = [
        ""
        if cell.casefold() not in TICKS and {other.cell(at) for other in below} == {cell, ""}
        else cell
        for at, cell in enumerate(row.cells)
    ]
    has_every_name = row.n_filled >= max((other.n_filled for other in below), default=0)
    suspect = Row(row.line, own) if has_every_name else row
    if not _are_positions(names) and 2 * _n_recurring(
        suspect, [r for r in below if r.cells != row.cells]
    ) > len(names):
        raise ValueError(
            f"line {row.line} ({listing(names, 4)}) looks like answers, not column names. Pass "
            f"header_row=0 if there is no header, or header_row={row.line} if this is it."
        )


def _without_notes(rows: list[Row]) -> list[Row]:
    """The rows before a closing total, or lone remarks that stand apart from the table."""
    end = len(rows)
    if end < 2 or max(row.n_filled for row in rows[:SAMPLE_ROWS]) < 2:
        return rows
    seen = {cell for row in rows[: min(SAMPLE_ROWS, end // 2)] for cell in row.cells}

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

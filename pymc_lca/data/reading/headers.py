"""The second and third header rows that survey tools write.

SurveyMonkey puts a question above the first of its columns, and the parts in a second row.
Qualtrics puts short names first, then the questions, and in newer text files a row of JSON.
"""

import re
from collections import Counter
from collections.abc import Sequence

from pymc_lca.data.levels import NUMBER
from pymc_lca.data.reading.rows import Row
from pymc_lca.data.scales import OFF_SCALE

SAMPLE_ROWS = 500  # how many rows show what a column holds

_MARK = re.compile(  # SurveyMonkey's second row, where a question has no parts
    r"(open[- ]ended )?response|(offene )?antwort|réponse( ouverte)?|respuesta( abierta)?"
    r"|resposta( aberta)?|risposta( aperta)?",
    re.IGNORECASE,
)
_QUALTRICS_JSON = re.compile(r"""\{\s*["']?ImportId""")
_UNNAMED = re.compile(r"(Unnamed: \d+|\.\.\.\d+)?")  # also after a trip through pandas or R
_ASKS = re.compile(
    r"[?？]|:$|\b(select|tick|check|choose|mark|rate|rank|please|apply|following|how|which|what)\b",
    re.IGNORECASE,
)
_SHORT_NAME = re.compile(r"[A-Za-z]{1,4}_?\d+\w*")
_UNIT = re.compile(r"\(.+\)|\[.+\]|-+")
_NO_ANSWER = re.compile(r"nan|null|\W+")
_SENTENCE = 25  # characters; one text this long in every column is no answer
_FEW_ANSWERS = 12  # the parts of a grid share no more than this


class SecondRow:
    """A row under the header, held against the columns below it."""

    def __init__(self, header: Row, row: Row, below: Sequence[Row]) -> None:
        self.header, self.row, self.below = header, row, below[:SAMPLE_ROWS]
        self.filled = [at for at, cell in enumerate(row.cells) if cell]
        self.columns = {at: _answers(self.below, at) for at in self.filled}
        self.kinds = {at: _kind(row.cells[at], self.columns[at]) for at in self.filled}
        self.count = Counter(self.kinds.values())
        self.spanned = _spanned(header, row)

    @property
    def has_marks(self) -> bool:
        return self.count["answer"] < self.count["mark"] + len(self.spanned) and bool(
            self.count["mark"]
        )

    @property
    def has_parts(self) -> bool:
        """Whether it names the parts of questions that stand above several columns."""
        parts = {self.row.cells[at] for at in self.spanned}
        is_unlike = any(self.kinds[at] in ("box", "foreign") for at in self.spanned)
        return len(parts) > 1 and is_unlike and self.count["answer"] <= len(self.filled) // 10

    @property
    def continues_header(self) -> bool:
        return self.has_marks or self.has_parts or self._has_questions() or self._has_units()

    @property
    def is_under_questions(self) -> bool:
        """Whether the row above, which has gaps, holds questions and is not a title."""
        if self.has_marks or not self.has_parts:
            return self.has_marks
        above = [at for at, cell in enumerate(self.header.cells) if cell]
        if any(not self.row.cell(at) and _answers(self.below, at) for at in above):
            return True  # it has the only name of a column, such as the respondent's number
        if not set(above) <= self.spanned.keys() and not self._has_questions():
            return False
        columns = [self.columns[at] for at in self.spanned]
        is_grid = all(len(column) <= _FEW_ANSWERS for column in columns) and not any(
            len(column) == len(self.below) > 3 for column in columns
        )
        is_named = any(_SHORT_NAME.fullmatch(self.row.cells[at]) for at in self.spanned)
        asks = self.count["box"] > 1 or any(_ASKS.search(self.header.cells[at]) for at in above)
        return is_grid and (asks or self._has_several_grids()) and not is_named

    def _has_several_grids(self) -> bool:
        """Whether there are several questions, and the parts of each have the same answers."""
        answers: dict[str, list[set[str]]] = {}
        for at, question in self.spanned.items():
            answers.setdefault(question, []).append(set(self.columns[at]))
        return len(answers) > 1 and all(set.intersection(*own) for own in answers.values())

    def names(self) -> list[str]:
        """A part is named "question - part"; a column with a name of its own keeps that."""
        names = []
        for at in range(max(len(self.header.cells), len(self.row.cells))):
            name, part = self.header.cell(at), self.row.cell(at)
            if part and part != name and not _MARK.fullmatch(part):
                if at in self.spanned or (name and self.has_marks):
                    name = f"{self.spanned.get(at, name)} - {part}"
                name = name or part
            names.append(name)
        return names

    def _has_questions(self) -> bool:
        """Whether it has words of its own above columns of numbers or of a few answers."""
        if self.count["answer"] > len(self.filled) // 10:
            return False
        foreign = [at for at in self.filled if self.kinds[at] == "foreign"]
        texts = {self.row.cells[at] for at in foreign}
        n_wordy = sum(_is_wordy(self.row.cells[at], self.columns[at]) for at in foreign)
        n_numeric = sum(all(map(NUMBER.fullmatch, self.columns[at])) for at in foreign)
        if len(self.below) < 3:
            return 2 * sum(text.endswith("?") for text in texts) > len(self.filled)
        if n_numeric >= 2 or (n_numeric and len(self.filled) > 2):
            return len(set(self.row.cells) - {""}) > 1  # unlike a person who refused everything
        is_plain = len(self.below) >= 10 and len(texts) >= 3 and 2 * len(texts) > len(self.filled)
        if len(foreign) == len(self.filled) == self.header.n_filled > 1 and len(self.below) >= 10:
            has_short_names = all(map(_SHORT_NAME.fullmatch, self.header.cells))
            if has_short_names and all(len(text) > _SENTENCE for text in texts):
                return True
        return len(texts) > 1 and (is_plain or 2 * n_wordy > len(foreign))

    def _has_units(self) -> bool:
        is_unit = (_UNIT.fullmatch(self.row.cells[at]) for at in self.filled)
        is_numeric = (own and all(map(NUMBER.fullmatch, own)) for own in self.columns.values())
        is_new = all(self.row.cells[at] not in self.columns[at] for at in self.filled)
        return len(self.below) >= 3 and all(is_unit) and any(is_numeric) and is_new


def join_header_rows(
    header: Row, rows: list[Row], n_extra: int | None
) -> tuple[list[str], list[str], int]:
    """The names, what each column asks if a row says so, and the number of extra header rows."""
    json = [at for at, row in enumerate(rows[:2]) if any(map(_QUALTRICS_JSON.match, row.cells))]
    if n_extra is None and json:
        n_extra = json[-1] + 1
    if not rows or n_extra == 0 or json == [0]:
        return header.cells, [], n_extra or 0
    second = SecondRow(header, rows[0], rows[n_extra or 1 :])
    if n_extra is None and not second.continues_header:
        return header.cells, [], 0
    names = header.cells if json else second.names()
    asked = [
        text if text not in name and not (_MARK.fullmatch(text) or _UNIT.fullmatch(text)) else ""
        for name, text in zip(names, rows[0].cells, strict=False)
    ]
    return names, asked, n_extra or 1


def may_hold_questions(row: Row, under: Row) -> bool:
    """A quick test, before `SecondRow` counts the columns."""
    has_signs = any(map(_MARK.fullmatch, under.cells)) or bool(_spanned(row, under))
    return has_signs and not _is_apart(row, under) and not any(map(NUMBER.fullmatch, row.cells))


def _is_apart(row: Row, under: Row) -> bool:
    """Whether an empty line lies between. A question may itself run over several lines."""
    return (
        under.line > row.line + 1 + sum(cell.count("\n") for cell in row.cells)
        and row.n_filled == 1
    )


def _answers(rows: Sequence[Row], at: int) -> Counter[str]:
    return Counter(filter(None, (row.cell(at) for row in rows)))


def _kind(cell: str, column: Counter[str]) -> str:
    """A person's "answer", the one label of a "box", a "mark", "foreign" words, or "open"."""
    if cell in column:
        return "box" if len(column) == 1 and not NUMBER.fullmatch(cell) else "answer"
    if _MARK.fullmatch(cell):
        return "mark"
    declines = _NO_ANSWER.fullmatch(cell.lower()) or (
        OFF_SCALE.match(cell.lower())
        and len(cell) < _SENTENCE
        and not cell.lower().startswith("other")
    )
    if NUMBER.fullmatch(cell) or (declines and not _UNIT.fullmatch(cell)):
        return "answer"
    is_closed = 0 < len(column) <= max(column.total() // 2, min(column.total() - 1, 3))
    if is_closed or cell.endswith("?") or (column and all(map(NUMBER.fullmatch, column))):
        return "foreign"
    if len(column) > 2 and not re.search(r"\d", cell) and all(re.search(r"\d", o) for o in column):
        return "foreign"  # a word above identifiers or dates
    is_like_codes = re.search(r"\d", cell) and 2 * sum(len(o) == len(cell) for o in column) > len(
        column
    )
    return "answer" if is_like_codes else "open"


def _is_wordy(cell: str, column: Counter[str]) -> bool:
    return cell.endswith(("?", "？", ".", ":")) or (
        " " in cell and len(cell) > max(map(len, column), default=0)
    )


def _spanned(header: Row, row: Row) -> dict[int, str]:
    """The question above each column, for those questions that stand above several."""
    spanned, start = {}, None
    for at, part in enumerate(row.cells):
        name = header.cell(at)
        if not (_UNNAMED.fullmatch(name) or (start is not None and name == header.cell(start))):
            start = at
        elif start is not None and part:
            spanned[at] = header.cells[start]
            if row.cells[start]:
                spanned[start] = header.cells[start]
    return spanned

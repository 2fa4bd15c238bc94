"""Check-all-that-apply questions: a column for each box, with a mark or a blank in it."""

import itertools
import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from pymc_lca.data.formulas import named_columns
from pymc_lca.data.levels import distinct_values, label_of, match_key
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.survey import MISSING
from pymc_lca.data.table import Table

LEVELS: tuple[str, ...] = ("Not ticked", "Ticked")
_ONLY_TICKS = frozenset("x × ✓ ✔ ✔️ ☑ ☒ ✗ ✘ √ ✅ • checked selected ticked chosen on".split())  # noqa: SIM905
_MIXED_TICKS = _ONLY_TICKS | {"1"}  # may stand for each other in one column
TICKS = _MIXED_TICKS | {"yes", "y", "true"}
_CROSSES = {"0", "no", "n", "false", "off", "unchecked", "not selected", "not ticked"}
_NONE_BOX = re.compile(
    r"(^|[-:_.\[(?] ?)(none|neither|nothing)( of (the above|these|them|those|the \w+)| apply)?\W*$"
    r"|none.of.(the.above|these)"
)
_WRITE_IN = re.compile(r"other|specify|_text$|comment")
_USUALLY_ANSWERED = 0.8  # a gap in such a column says something about the person
_MOST_WITNESSES = 30  # more would only lengthen the stored result
_FIRST_LOOK = 100  # rows; they show most columns to be no box

Codes = Mapping[str, Collection[str]]


class Question(TypedDict):
    """Plain JSON."""

    marks: dict[str, list[str]]  # by box, the match keys that tick it
    has_none_box: bool  # then everybody who answered ticked something
    write_ins: list[str]
    # Other questions, whose gaps show who stopped early or answered nothing. Empty if none can.
    later: list[str]
    everything: list[str]


class _Box(NamedTuple):
    marks: list[str]
    blank: np.ndarray  # (row,) bool
    ticked: np.ndarray


def find_questions(
    table: Table, items: Sequence[str], missing: Codes, chosen: Any, *, declared: Collection[str]
) -> list[Question]:
    """The questions with a box among ``items``; ``chosen`` is the argument ``tick_boxes``."""
    if chosen is False:
        return []
    if chosen is None or chosen is True:
        found = {name: _box(table, name, missing[name]) for name in items if name not in declared}
        boxes = {name: box for name, box in found.items() if box is not None}
    else:
        boxes = _chosen_boxes(table, items, missing, chosen)
    if not boxes:
        return []
    for name in set(table.names) - {
        *items,
        *boxes,
    }:  # a box that is no item still tells who answered
        if (box := _box(table, name, table.missing_codes(name, is_item=True))) is not None:
            boxes[name] = box
    runs = [run for run in _runs(table.names, boxes) if not set(run).isdisjoint(items)]
    if chosen is True:
        runs = [run for run in runs if any(boxes[name].marks for name in run)]
    if chosen is None:
        # Columns that were put in another order leave the boxes of a question standing alone.
        lone = [
            run[0]
            for run in runs
            if len(run) == 1 and TICKS.issuperset(boxes[run[0]].marks or [""])
        ]
        if lone[2:]:
            runs = [*(run for run in runs if run[0] not in lone), lone]
        runs = [run for run in runs if _is_plausible(run, boxes, table, items)]
    questions = [_question(run, boxes, table, items) for run in runs]
    if questions:
        _report(questions, table, items, missing, is_guess=chosen is None)
    return questions


def tick_answers(table: Table, question: Question, missing: Codes) -> dict[str, np.ndarray]:
    """For each box in the table, every row's position in `LEVELS`, or MISSING."""
    answers = _marked(table, question, missing)
    skipped = _skipped(table, question, answers)
    return {name: np.where(skipped, MISSING, own).astype(np.int8) for name, own in answers.items()}


def _marked(table: Table, question: Question, missing: Codes) -> dict[str, np.ndarray]:
    answers = {}
    for name, marks in question["marks"].items():
        if name not in table:
            continue
        codes, keys = _keys(table.column(name))
        meaning = dict.fromkeys(["", *_CROSSES], 0) | dict.fromkeys([*TICKS, *marks], 1)
        meaning |= dict.fromkeys(missing.get(name, ()), MISSING) | {"": 0}
        if unseen := [keys[at] for at in np.unique(codes) if keys[at] not in meaning]:
            raise ValueError(
                f"The tick box {name!r} holds {listing(unseen)}, a mark never seen when the model "
                f"was fitted. Tick it with {listing(marks or ['1'])}, or leave it blank."
            )
        answers[name] = np.array([meaning.get(key, MISSING) for key in keys])[codes]
    return answers


def _skipped(table: Table, question: Question, answers: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rows that show, beyond having no tick, that the question went unanswered."""
    skipped = np.zeros(len(table.index), dtype=bool)
    for own in answers.values():
        skipped |= own == MISSING
    skipped |= question["has_none_box"] and len(answers) == len(question["marks"])
    for others in question["later"], question["everything"]:
        if others and all(name in table for name in others):
            skipped |= np.all([table.blanks(name) for name in others], axis=0)
    for own in answers.values():
        skipped &= own != 1
    for name in question["write_ins"]:
        skipped &= table.blanks(name) if name in table else True
    return skipped


def _keys(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """As `distinct_values`, but with match keys, of which the last is that of a blank."""
    codes, values = distinct_values(column)
    return codes, [*(match_key(label_of(value)) for value in values), ""]


def _box(table: Table, name: str, missing: Collection[str]) -> _Box | None:
    """The column as a box, if it has blanks and no more than one mark."""
    column = table.column(name)
    for part in column.iloc[:_FIRST_LOOK], column:
        try:
            codes, keys = _keys(part)
        except ValueError:  # compound values, which an item is refused for later
            return None
        marks = {keys[at] for at in pd.unique(codes)} - {"", *missing}
        if len(marks) > 1 and not marks <= _MIXED_TICKS:
            return None
    blank = np.array([not key for key in keys])[codes]
    if not blank.any() or marks & _CROSSES:
        return None
    return _Box(sorted(marks), blank, np.array([key in marks for key in keys])[codes])


def _chosen_boxes(
    table: Table, items: Sequence[str], missing: Codes, chosen: Any
) -> dict[str, _Box]:
    boxes = {}
    for name in named_columns(chosen, table, "tick_boxes="):
        codes, keys = _keys(table.column(name))
        marks = {keys[at] for at in np.unique(codes)} - {"", *missing.get(name, ()), *_CROSSES}
        if len(marks) > 1 and not marks <= TICKS:
            raise ValueError(
                f"The column {name!r} in tick_boxes= holds {listing(sorted(marks), 4)}, but a box "
                "has one mark. Declare the others with missing=, or leave it out of tick_boxes=."
            )
        ticked = np.array([key in marks for key in keys])[codes]
        boxes[name] = _Box(sorted(marks), table.blanks(name), ticked)
    if boxes and boxes.keys().isdisjoint(items):
        raise ValueError(f"None of the columns in tick_boxes= is an item: {listing(boxes)}.")
    return boxes


def _runs(names: Sequence[str], boxes: Collection[str]) -> list[list[str]]:
    """Neighbouring boxes, cut where the start of their names changes."""
    names = [name for name in names if name in boxes or not _WRITE_IN.search(name.casefold())]
    runs = []
    for is_box, group in itertools.groupby(names, boxes.__contains__):
        if is_box:
            run = list(group)
            words = [re.findall(r"[^\W\d_]+|\d+", name) for name in run]
            shared = [len(os.path.commonprefix(pair)) for pair in itertools.pairwise(words)]  # noqa: RUF071
            dips = range(1, len(shared) - 1)
            cuts = [at + 1 for at in dips if shared[at] < min(shared[at - 1], shared[at + 1])]
            runs += [run[start:end] for start, end in itertools.pairwise([0, *cuts, len(run)])]
    return runs


def _is_plausible(
    run: list[str], boxes: Mapping[str, _Box], table: Table, items: Sequence[str]
) -> bool:
    """Whether these are boxes, and not items that everyone who answered gave one answer to."""
    used = [name for name in run if boxes[name].marks]
    if any(_is_clear_mark(name, mark) for name in used for mark in boxes[name].marks):
        return len(used) == 1 or _has_blank_beside_tick([boxes[name] for name in used])
    if len(used) < 2 or not _has_blank_beside_tick([boxes[name] for name in used]):
        return False
    marks = {mark for name in used for mark in boxes[name].marks}
    alike = [n for n in items if n not in boxes and marks <= set(_keys(table.column(n))[1])]
    usual = np.mean([table.blanks(name).mean() for name in alike]) if alike else -1.0
    return bool(np.mean([boxes[name].blank.mean() for name in used]) > 1.5 * usual + 0.1)


def _is_clear_mark(name: str, mark: str) -> bool:
    is_label = len(mark) > 2 and mark not in TICKS and mark in match_key(name).replace("_", " ")
    return is_label or mark in _ONLY_TICKS


def _has_blank_beside_tick(boxes: list[_Box]) -> bool:
    has_tick = np.any([box.ticked for box in boxes], axis=0)
    return any((box.blank & has_tick).any() for box in boxes)


def _question(
    run: list[str], boxes: Mapping[str, _Box], table: Table, items: Sequence[str]
) -> Question:
    first, last = table.names.index(run[0]), table.names.index(run[-1])
    write_ins = [
        name
        for name in table.names[first : last + 2]
        if name not in boxes and _WRITE_IN.search(name.casefold()) and table.blanks(name).any()
    ]
    has_tick = np.any([boxes[name].ticked for name in run], axis=0)

    def is_witness(name: str) -> bool:
        blank = table.blanks(name)
        is_question = name in items or blank.any()  # else it may be filled in by the software
        return bool(is_question and (~blank[has_tick]).sum() >= _USUALLY_ANSWERED * has_tick.sum())

    witnesses = {name for name in table.names if name not in boxes and is_witness(name)}

    def evidence(names: Sequence[str]) -> list[str]:
        questions = _spread([name for name in names if name in witnesses])
        ticked = _spread([name for name in names if name in boxes and name not in run])
        return [*questions, *ticked] if questions else []

    return Question(
        marks={name: boxes[name].marks for name in run},
        has_none_box=any(
            _NONE_BOX.search(text)
            for name in run
            if boxes[name].ticked.any()
            for text in (name.casefold(), table.label(name).casefold(), *boxes[name].marks)
        ),
        write_ins=write_ins,
        later=evidence(table.names[last + 1 :]),
        everything=evidence(table.names),
    )


def _spread(names: list[str]) -> list[str]:
    return names[:: 1 + len(names) // _MOST_WITNESSES]


def _report(
    questions: list[Question], table: Table, items: Sequence[str], missing: Codes, *, is_guess: bool
) -> None:
    skipped, empty = np.zeros((2, len(table.index)), dtype=bool)
    for question in questions:
        answers = np.array(list(tick_answers(table, question, missing).values()))
        skipped |= (answers == MISSING).all(axis=0)
        empty |= (answers == 0).all(axis=0)
    names = [name for question in questions for name in question["marks"] if name in items]
    text = f"The items {listing(names, 6)} were read as tick boxes: a blank is 'Not ticked'."
    if skipped.any():
        text += f" {skipped.sum():,} row(s) skipped such a question, and are missing in it."
    if empty.any() and is_guess:
        text += f" {empty.sum():,} row(s) have no tick in one, and count as having ticked nothing."
    if is_guess:
        warn(f"{text} If a blank means no answer, pass tick_boxes=False.")
    elif skipped.any():
        warn(text)

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from pymc_lca.data.coding import code_new_rows, code_survey

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOXES = ["grow_beans", "grow_leeks", "grow_herbs"]
TICKS = np.array([[1, 0, 1], [0, 1, 0], [1, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]])


def boxes(marks=("Beans", "Leeks", "Herbs"), blank=None):
    cells = [
        [mark if tick else blank for mark, tick in zip(marks, row, strict=True)] for row in TICKS
    ]
    return pd.DataFrame(cells, columns=BOXES)


def recognised(table, items=BOXES, match="read as tick boxes", **options):
    with pytest.warns(UserWarning) as caught:
        survey = code_survey(table, items, **options)
    assert any(match in str(warning.message) for warning in caught)
    stored = dataclasses.replace(survey, recipe=json.loads(json.dumps(survey.recipe)))
    np.testing.assert_array_equal(code_new_rows(stored, table).answers, survey.answers)
    return survey


@pytest.mark.parametrize(
    "table",
    [
        *(boxes([mark] * 3) for mark in (1, "1", "x", "X", "✓", "Yes", True, "Checked")),
        boxes(),
        boxes(blank=" "),
        boxes([1, 2, 3]),
        boxes(["Runner beans", "Onions and leeks", "Sage"]),
        boxes().astype("category"),
        boxes(["Yes"] * 3).astype(pd.CategoricalDtype(["No", "Yes"])),
        boxes("xxx").assign(grow_beans=["X", None, "✓", None, None, None]),
    ],
)
def test_a_blank_is_not_ticked(table):
    survey = recognised(table, match="2 row(s) have no tick")
    assert survey.shown_levels == (("Not ticked", "Ticked"),) * 3
    np.testing.assert_array_equal(survey.answers, TICKS)


@pytest.mark.parametrize(
    "sign",
    [
        lambda t: t.assign(grow_none=[None] * 4 + ["x", None]),
        lambda t: t.assign(grow_4=[None] * 4 + ["None of the above", None]),
        lambda t: t.assign(
            grow_none=["x"] + [None] * 5, grow_other=["a", "b", None, None, "figs", " "]
        ),
        lambda t: t.assign(later=["a", "b", "a", "b", "a", None]),
        lambda t: pd.concat(
            [pd.DataFrame({"id": range(6), "q": [1, 2, 1, 2, 1, None]}), t], axis=1
        ),
    ],
)
def test_who_skipped_the_question_is_missing_where_the_file_tells(sign):
    answers = recognised(sign(boxes()), match="1 row(s) skipped").answers
    np.testing.assert_array_equal(answers, [*TICKS[:5], [-1] * 3])


def test_a_missing_code_is_a_skipped_question():
    table = boxes([1, 1, 1])
    table.loc[5, "grow_beans"] = -9
    np.testing.assert_array_equal(recognised(table, missing=-9).answers, [*TICKS[:5], [-1] * 3])


def test_a_rarely_filled_column_and_another_questions_none_box_tell_nothing():
    table = boxes().assign(
        own_hoe=["x", None, "x", None, None, None],
        own_none=[None, "x", None, "x", "x", None],
        remarks=["nice", "long", *[None] * 4],
    )
    answers = recognised(table, [*BOXES, "own_hoe"]).answers
    np.testing.assert_array_equal(answers[:, :3], TICKS)
    assert answers[:, 3].tolist() == [1, 0, 1, 0, 0, -1]


def test_a_box_that_nobody_ticked_and_new_rows():
    survey = recognised(boxes().assign(grow_figs=np.nan), None)
    assert not survey.answers[:, 3].any()
    new = pd.DataFrame([["x", 0, None, "Ticked"]], columns=survey.items)
    assert code_new_rows(survey, new).answers.tolist() == [[1, 0, 0, 1]]
    with pytest.raises(ValueError, match="'grow_beans' holds 'maybe'"):
        code_new_rows(survey, new.assign(grow_beans="maybe"))


def test_boxes_that_stand_apart():
    table = boxes([1, 1, 1]).assign(p=list("ababab"), q=list("aabbab"))
    table = table[[BOXES[0], "p", BOXES[1], "q", BOXES[2]]]
    np.testing.assert_array_equal(recognised(table).answers, TICKS)


def test_options_either_way():
    with pytest.raises(ValueError, match=r"No item varies.*tick_boxes=True"):
        code_survey(boxes(), tick_boxes=False)
    np.testing.assert_array_equal(code_survey(boxes(), tick_boxes=True).answers, TICKS)
    table = pd.DataFrame({"a": [1, None, 1], "q": [1, 2, 2], "b": ["Yes", "No", None]})
    with pytest.warns(UserWarning, match="one level.*'a'.*tick_boxes="):
        assert code_survey(table).answers[:, 0].tolist() == [0, -1, 0]
    chosen = code_survey(table, tick_boxes=["a", "b"])
    assert chosen.answers.T.tolist() == [[1, 0, 1], [0, 1, 1], [1, 0, 0]]
    with pytest.raises(ValueError, match="'q' in tick_boxes= holds '1', '2'"):
        code_survey(table, tick_boxes=["q"])


def test_constant_items_with_ordinary_gaps_are_no_boxes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": "Yes", "b": "Yes", "c": rng.choice(["No", "Yes"], 200)})
    with pytest.warns(UserWarning, match="one level"):
        survey = code_survey(table.mask(rng.random(table.shape) < 0.05))
    assert survey.n_levels.tolist() == [1, 1, 2]


def test_several_ticks_in_one_cell_are_pointed_out():
    cells = ["Beans", "Leeks", "Beans, Leeks", "Beans, Herbs", "Herbs", "Leeks, Herbs"]
    with pytest.warns(UserWarning, match=r"several ticks.*get_dummies\(', '\)"):
        code_survey(pd.DataFrame({"grow": cells}))

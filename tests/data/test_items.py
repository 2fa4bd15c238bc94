import numpy as np
import pandas as pd
import polars as pl
import pytest

from pymc_lca.data.coding import code_survey
from pymc_lca.data.items import check_enough_items

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* answered no item")


@pytest.mark.parametrize(
    ("values", "levels", "answers"),
    [
        ([0, 1, 0], ("0", "1"), [0, 1, 0]),
        ([7, 1, 10], ("1", "7", "10"), [1, 0, 2]),
        (["7", "1", "10"], ("1", "7", "10"), [1, 0, 2]),
        ([2.0, np.nan, 1.0], ("1", "2"), [1, -1, 0]),
        (np.float32([0.1, 2, 0.1]), ("0.1", "2"), [0, 1, 0]),
        ([True, False, True], ("False", "True"), [1, 0, 1]),
        (pd.array([True, None, False], "boolean"), ("False", "True"), [1, -1, 0]),
        (pd.array([2, None, 1], "Int8"), ("1", "2"), [1, -1, 0]),
        (pd.array(["b", None, "a"], "string"), ("a", "b"), [1, -1, 0]),
        (["None", " ", "Mild"], ("Mild", "None"), [1, -1, 0]),
        ([2, "many", 1.0], ("1", "2", "many"), [1, 2, 0]),
        (pd.Categorical(["lo", "hi", None], ["lo", "mid", "hi"]), ("lo", "mid", "hi"), [0, 2, -1]),
        (pd.Categorical([2.0, 1.0, None]), ("1", "2"), [1, 0, -1]),
        (pd.Categorical([None, None], [0, 1]), ("0", "1"), [-1, -1]),
        (pd.Categorical(["b"], ["a", "b"]), ("a", "b"), [1]),
        (pd.arrays.SparseArray([0, 1, 0]), ("0", "1"), [0, 1, 0]),
    ],
)
def test_levels_and_codes(values, levels, answers):
    survey = code_survey(pd.DataFrame({"q": values}))
    assert survey.levels == (levels,)
    assert survey.answers.dtype == np.int8
    assert survey.answers[:, 0].tolist() == answers


def test_spellings_are_merged_with_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="'q'.*merged.*as 'Yes'") as caught:
        survey = code_survey(pd.DataFrame({"q": ["YES", "yes ", "Yes", "no"]}))
    assert survey.responses == ["q=no", "q=Yes"]
    assert survey.answers[:, 0].tolist() == [1, 1, 1, 0]
    assert caught[0].filename == __file__


@pytest.mark.parametrize("missing", [[-9, 99], {"a": -9, "b": ["99"]}, {"99", -9.0}])
def test_declared_missing_codes(missing):
    data = pd.DataFrame({"a": [1.0, -9.0, 2.0], "b": pd.Categorical([99, 1, 2])})
    survey = code_survey(data, missing=missing)
    assert survey.responses == ["a=1", "a=2", "b=1", "b=2"]
    assert survey.answers.tolist() == [[0, -1], [-1, 0], [1, 1]]


def test_declaring_none_missing_keeps_the_answer_none():
    survey = code_survey(pd.DataFrame({"q": ["None", None, "Mild"]}), missing=[None])
    assert survey.answers[:, 0].tolist() == [1, -1, 0]


def test_one_person_and_one_level():
    with pytest.warns(UserWarning, match="one level.*'a', 'b'"):
        survey = code_survey(pd.DataFrame({"a": [1], "b": ["x"]}))
    assert survey.answers.tolist() == [[0, 0]]


def test_an_array_of_a_thousand_items():
    array = np.random.default_rng(0).permuted(np.tile([[0], [1], [1]], 1000), axis=0)
    survey = code_survey(array)
    assert survey.items[:2] == ("0", "1")
    np.testing.assert_array_equal(survey.answers, array)


def test_polars_equals_pandas():
    columns = {"a": [1, None, 2], "b": [True, False, None], "c": ["y", None, "x"], "x": [1, 2, 4]}
    enum = pl.Series(["hi", None, "lo"], dtype=pl.Enum(["lo", "mid", "hi"]))
    frame = pl.DataFrame(columns).with_columns(pl.col("c").cast(pl.Categorical), e=enum)
    declared = pd.Categorical(["hi", None, "lo"], ["lo", "mid", "hi"])
    expected = code_survey(pd.DataFrame(columns).assign(e=declared), membership="x")
    for table in (frame, frame.lazy()):
        survey = code_survey(table, membership="x")
        assert survey.responses == expected.responses
        np.testing.assert_array_equal(survey.answers, expected.answers)
        np.testing.assert_array_equal(survey.membership.matrix, expected.membership.matrix)


def test_many_levels_warn_unless_declared():
    data = pd.DataFrame({"age": np.tile(np.arange(18, 70), 5)})
    with pytest.warns(UserWarning, match="'age' has 52 distinct.*continuous"):
        code_survey(data)
    assert code_survey(data.astype("category")).n_levels.tolist() == [52]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([np.nan, np.nan], "no answers"),
        ([f"id{i}" for i in range(15)], "identifier"),
        (np.arange(5000), "identifier"),
        (np.tile(np.linspace(0, 1, 19), 9), "continuous"),
        (pd.Categorical(range(128)), "limit is 127"),
        ([1, np.inf], "infinite"),
        ([[1], [2]], "lists"),
    ],
)
def test_columns_that_are_not_items(values, cause):
    with pytest.raises(ValueError, match=f"'q'.*{cause}"):
        code_survey(pd.DataFrame({"q": values}))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"items": ["q1", "q22"]}, "Unknown column 'q22'.*Did you mean 'q2'"),
        ({"items": ["q1", "q1"]}, "'q1' is repeated"),
        ({"items": []}, "no items"),
        ({"items": ["q1"], "missing": {"nope": 9}}, "'nope' in missing="),
        ({"items": ["q1"], "membership": "C(q1)"}, "'q1' is both"),
        ({"items": ["q1"], "counts": "age"}, "'age' must be whole"),
        ({"items": ["q1"], "counts": "sex"}, "'sex' must be whole"),
        ({"items": ["q1"], "counts": "q1"}, "holds the counts"),
    ],
)
def test_bad_arguments(people, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        code_survey(people, **arguments)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pd.DataFrame({"q": []}), "no rows"),
        (pd.DataFrame([[0, 1], [1, 0]], columns=[1, "1"]), "'1' is repeated"),
        (pd.DataFrame({"a": ["b=c", "d"], "a=b": ["c", "e"]}), "share the label 'a=b=c'"),
        (np.zeros(3), "2-D"),
        ("survey.csv", "read_table"),
        (pd.Series([1, 2]), "not Series"),
    ],
)
def test_bad_tables(data, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        code_survey(data)


@pytest.mark.parametrize(("count", "cause"), [(1e12, "limit"), (0, "at least 1"), (-1, "whole")])
def test_counts_are_checked_before_expanding(count, cause):
    with pytest.raises(ValueError, match=cause):
        code_survey(pd.DataFrame({"q": [0, 1], "n": count}), counts="n")


@pytest.mark.parametrize("declared", [False, True])
def test_an_analysis_in_which_no_item_varies(declared):
    data = pd.DataFrame({"a": [1, 1, 1], "b": [2, 2, None]})
    with pytest.raises(ValueError, match="No item varies"):
        code_survey(data.astype(pd.CategoricalDtype([1, 2])) if declared else data)


@pytest.mark.parametrize(
    ("sizes", "most"),
    [([2, 2], 1), ([5, 5], 1), ([2] * 3, 2), ([2] * 4, 2), ([2] * 5, 5), ([3] * 3, 3)],
)
def test_too_few_items_for_the_classes(sizes, most):
    survey = code_survey(np.arange(6)[:, None] % sizes)
    check_enough_items(survey, most, 30)
    with pytest.warns(UserWarning, match=f"Too few items.*at most {most}"):
        check_enough_items(survey, None if most == 1 else most + 1, 30)


def test_people_who_answered_nothing_are_counted():
    data = pd.DataFrame({"a": [1, 2, None], "b": [1, None, None], "n": [2, 3, 4]})
    with pytest.warns(UserWarning, match="4 of 9 people answered no item.*size is 5"):
        code_survey(data, ["a"], counts="n")

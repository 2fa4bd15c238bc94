"""Words on the command line, and the library's messages in its terms."""

import pytest

from pymc_lca.cli import columns
from pymc_lca.cli.messages import in_command_terms

NAMES = ["q1", "q2", "age", "body mass", "Yes, or no?", "q*"]


@pytest.mark.parametrize(
    ("words", "items"),
    [
        (["q1", "q2"], ["q1", "q2"]),
        (["q1,q2"], ["q1", "q2"]),
        (["q1,", "q2"], ["q1", "q2"]),
        (["q[0-9]"], ["q1", "q2"]),
        (["Yes, or no?"], ["Yes, or no?"]),
        (["Yes, or*"], ["Yes, or no?"]),
        (["q*"], ["q*"]),
        (["typo"], ["typo"]),
    ],
)
def test_items(words, items):
    assert columns.item_columns(words, NAMES) == items


@pytest.mark.parametrize(
    ("words", "covariates"),
    [
        (["age", "body mass"], ["age", "body mass"]),
        (["age,body mass"], ["age", "body mass"]),
        (["age + q1"], "age + q1"),
        (["poly(age, 2)", "body mass"], "poly(age, 2) + `body mass`"),
        (["age", "+", "body mass"], "`age` + `body mass`"),
    ],
)
def test_covariates(words, covariates):
    assert columns.covariates(words, NAMES) == covariates


def test_missing_codes_for_all_columns_and_for_one():
    codes = columns.missing_codes(["-9", "q1=99"], ["q1", "age"])
    assert codes == {"q1": ["-9", "99"], "age": ["-9"]}


def test_keywords_become_options_but_quoted_text_is_left_alone():
    message = "The item 'items=3' can't be read.\nPass header_row=, n_classes=3 or more `draws`."
    expected = "The item 'items=3' can't be read. Pass --header-row, --classes 3 or more --draws."
    assert in_command_terms(message) == expected

import pandas as pd
import pytest

from pymc_lca.data.coding import code_survey
from pymc_lca.data.missing import inherited_missing
from pymc_lca.data.table import Table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = pd.DataFrame(
    {"q1": [0, 1, 2, 1], "q2": [1, 2, 0, -9], "female": [0, 1, 0, 1], "days": [0, -9, 99, 3]}
)


def code(missing):
    return code_survey(TABLE, ["q1", "q2"], membership="female", missing=missing)


@pytest.mark.parametrize("scope", ["items", "q*"])
def test_a_code_for_the_items_only(scope):
    assert code({scope: 0, "*": -9}).answers.T.tolist() == [[-1, 0, 1, 0], [0, 1, -1, -1]]


def test_a_code_that_costs_a_covariate_its_rows_points_to_the_items_key():
    with pytest.warns(UserWarning) as caught:
        code(0)
    assert "missing={'items': CODE}" in str(caught[0].message)


def test_a_column_named_items_is_that_column():
    survey = code_survey(TABLE[["q1", "q2"]].rename(columns={"q1": "items"}), missing={"items": 0})
    assert survey.levels == (("1", "2"), ("-9", "0", "1", "2"))


@pytest.mark.parametrize(
    ("missing", "cause"),
    [
        ([-9, 98], "no '98' in any item or covariate"),
        ("-9,0", "no '-9,0' in any"),
        (99, "no '99' in any"),
        ({"q1": -9, "q2": -9}, r"no '-9' in 'q1'\."),
        ({"items": "Refused"}, "no 'Refused' in 'items'"),
    ],
)
def test_a_code_that_matches_nothing(missing, cause):
    with pytest.warns(UserWarning, match=cause):
        code(missing)


def test_a_pattern_that_fits_no_column():
    with pytest.raises(ValueError, match=r"Unknown column 'z\*'"):
        code({"z*": 0})


def test_an_outcome_inherits_the_codes_that_cover_it():
    survey, outcome = code({"*": -9, "items": 0, "days": 99}), Table(TABLE[["days"]])
    with pytest.warns(UserWarning, match="'-9', '99' in 'days' counts as missing"):
        assert inherited_missing(survey, outcome) == {"days": ["-9", "99"]}
    assert inherited_missing(code({"items": 0}), outcome) == {}

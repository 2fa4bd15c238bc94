import formulaic
import numpy as np
import pandas as pd
import pytest

from pymc_lca.data.coding import code_new_rows, code_survey

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def table():
    rng = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "q": rng.integers(2, size=40),
            "k": rng.integers(-3, 9, 40),
            "j": rng.integers(1, 5, 40),
            "bit": rng.integers(2, size=40),
            "t": rng.random(40) < 0.5,
            "u": rng.random(40) < 0.5,
            "s": rng.choice(["a", "b"], 40),
            "x": rng.normal(size=40),
        }
    )


def check_equals_formulaic(table, term):
    survey = code_survey(table, ["q"], membership=f"I({term})")
    expected = formulaic.model_matrix(f"I({term})", table)
    assert survey.membership_terms == list(expected.columns)
    np.testing.assert_allclose(survey.membership.matrix, expected.to_numpy(float)[:, 1:])
    return survey


@pytest.mark.parametrize(
    "term",
    [
        *("k & 1", "k | 2", "k ^ j", "~k", "~bit", "bit | 2", "(k & 6) > 2", "k & j | bit"),
        *("t & u", "t | u", "t ^ u", "~t", "~(t * u)", "~(k > 2)", "t & k", "k | t", "~(t & 1)"),
        *("k // j", "k % j", "-k ** 2", "k / j", "t * k", "1 * t + u", "t - bit", "~+t"),
        *("~np.maximum(t, u)", "abs(k) & 3", "np.where(t, k, j) & 2", "s + 'x'", "s + s == 'aa'"),
    ],
)
def test_operators_mean_what_they_mean_in_formulaic(table, term):
    survey = check_equals_formulaic(table, term)
    new = code_new_rows(survey, table[:1])
    np.testing.assert_array_equal(new.membership.matrix, survey.membership.matrix[:1])


@pytest.mark.parametrize(
    ("term", "cause"), [("t + u", "means 'or'"), ("-t", "means 'not'"), ("k ^ 2", "exclusive or")]
)
def test_surprising_meanings_are_pointed_out(table, term, cause):
    with pytest.warns(UserWarning, match=cause):
        check_equals_formulaic(table, term)


def test_bits_in_a_term_that_runs_as_python(table):
    check_equals_formulaic(table, "k.clip(0, 5) & 3")


def test_fractions_have_no_bits_and_powers_do_not_overflow(table):
    with pytest.raises(ValueError, match=r"whole numbers.*x \*\* 2"):
        code_survey(table, ["q"], membership="I(x ^ 2)")
    small = table.assign(k=(table.k + 100).astype(np.int8))
    matrix = code_survey(small, ["q"], membership="I(k ** 2)").membership.matrix
    np.testing.assert_array_equal(matrix[:, 0], (table.k + 100) ** 2)


def test_new_rows_may_spell_truth_values_as_numbers(table):
    survey = code_survey(table, ["q"], membership="I(~t) + I(~bit)")
    new = code_new_rows(survey, table.astype({"t": int, "bit": bool}))
    np.testing.assert_array_equal(new.membership.matrix, survey.membership.matrix)


def test_a_formula_of_format_1_keeps_the_meaning_it_was_fitted_with(table):
    survey = code_survey(table, ["q"], membership="I(k & 1)")
    del survey.membership.recipe["formulas"][0]["factors"][0]["truths"]
    np.testing.assert_array_equal(
        code_new_rows(survey, table).membership.matrix[:, 0], table.k != 0
    )

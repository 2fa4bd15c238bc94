"""How a table is arranged changes neither its coding nor the likelihood."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_lca.data.coding import code_survey
from pymc_lca.kernels.rlca.likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)
COLUMNS = ["a", "b", "c", "x", "z", "n"]
FIRST_ROW = (1, "No", True, 0.5, "u", 1)  # complete, so that every item has an answer
SECOND_ROW = (3, "Yes", False, 0.5, "u", 1)  # and varies
rows = st.tuples(
    st.sampled_from([1, 3, 7, None]),
    st.sampled_from(["Yes", "yes ", "YES", "No", None]),
    st.booleans(),
    st.sampled_from([-1.0, 0.0, 2.5, 40.0, None]),
    st.sampled_from("uvw"),
    st.integers(0, 3),
)
tables = st.lists(rows, min_size=4, max_size=12).map(
    lambda drawn: pd.DataFrame([FIRST_ROW, SECOND_ROW, *drawn], columns=COLUMNS)
)


def code(table, **arguments):
    return code_survey(table, **{"membership": ["x"], "direct": ["z"], **arguments})


def log_likelihood(survey, original_names=("a", "b", "c")):
    """At parameters that belong to each item wherever its column stands."""
    membership = np.column_stack([np.ones(survey.n_people), survey.membership.standardized])
    n_direct = len(survey.direct.terms)
    blocks = [
        np.random.default_rng(ord(name)).normal(size=(n_levels, 2 + n_direct))
        for name, n_levels in zip(original_names, survey.n_levels, strict=True)
    ]
    gamma, alpha = np.hsplit(np.vstack(blocks), [2])
    beta = np.random.default_rng(0).normal(size=(2, membership.shape[1]))
    likelihood = Likelihood(
        survey.answers, survey.n_levels, membership, survey.direct.standardized, survey.direct_mask
    )
    return likelihood.value_and_gradient(beta, gamma.T, alpha)[0]


@quick
@given(tables, st.data())
def test_row_order(table, data):
    table = table.drop(columns="n")
    shuffled = table.iloc[data.draw(st.permutations(range(len(table))))]
    before, after = code(table), code(shuffled)
    assert after.responses == before.responses
    back = np.argsort(after.index[after.source_row])
    np.testing.assert_array_equal(after.answers[back], before.answers)
    assert log_likelihood(after) == pytest.approx(log_likelihood(before), rel=1e-10)


@quick
@given(tables, st.permutations(COLUMNS[:-1]))
def test_column_order(table, order):
    before, after = code(table[COLUMNS[:-1]]), code(table[order])
    assert sorted(after.responses) == sorted(before.responses)
    assert log_likelihood(after, after.items) == pytest.approx(log_likelihood(before), rel=1e-10)


@quick
@given(tables, st.lists(st.text("é /`1:(Q", min_size=1), min_size=5, max_size=5, unique=True))
def test_column_names(table, names):
    table = table.drop(columns="n")
    before = code(table)
    after = code(table.set_axis(names, axis=1), membership=[names[3]], direct=[names[4]])
    assert after.levels == before.levels
    np.testing.assert_array_equal(after.answers, before.answers)
    assert log_likelihood(after) == log_likelihood(before)


@quick
@given(tables)
def test_counts_equal_the_expanded_table(table):
    expanded = table.loc[table.index.repeat(table.n)].drop(columns="n")
    short = code(table, counts="n", membership="center(x)")
    long = code(expanded, membership="center(x)")
    assert short.responses == long.responses
    np.testing.assert_array_equal(short.answers, long.answers)
    np.testing.assert_array_equal(short.source_row, long.index[long.source_row])
    np.testing.assert_array_equal(short.membership.standardized, long.membership.standardized)
    assert log_likelihood(short) == log_likelihood(long)


@quick
@given(tables)
def test_the_users_table_is_untouched(table):
    original = table.copy()
    code(table, counts="n", missing=7)
    pd.testing.assert_frame_equal(table, original)

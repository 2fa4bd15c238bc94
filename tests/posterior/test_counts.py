import numpy as np
import pandas as pd
import pytest

import pymc_lca as lca
from tests.posterior.scrambled import with_counts


def test_class_count_by_hand():
    trace = [[2, 2, 3, 2, 2], [3, 2, 2, 5, 3]]
    table = lca.class_count(with_counts(trace, n_occupied=[[2, 1, 3, 2, 2], [2, 2, 2, 3, 2]]))
    assert table.index.tolist() == [2, 3, 5]
    assert table.columns.tolist() == ["probability", "mcse", "empty_share", "bayes_factor"]
    np.testing.assert_allclose(table["probability"], [0.6, 0.3, 0.1])
    np.testing.assert_allclose(table["empty_share"], [1 / 6, 2 / 3, 1])
    np.testing.assert_allclose(table["bayes_factor"], [1, 0.5 * 0.3 / 0.2, 0.3 / 0.04 / 6])


def test_the_error_allows_for_autocorrelation():
    flip, n_draws = 0.05, 20_000
    flips = np.random.default_rng(0).random((2, n_draws)) < flip
    table = lca.class_count(with_counts(2 + flips.cumsum(axis=1) % 2))
    exact = np.sqrt(0.25 * (1 - flip) / flip / (2 * n_draws))
    np.testing.assert_allclose(table["mcse"], exact, rtol=0.15)  # independence gives a quarter
    included = np.stack([flips.cumsum(axis=1) % 2, np.ones_like(flips)], axis=2)
    table = lca.inclusion_probabilities(with_counts(np.full(flips.shape, 2), included=included))
    np.testing.assert_allclose(table["mcse"], [exact, 0], rtol=0.15)


@pytest.mark.parametrize("trace", [[[2]], [[1, 2]], [[2] * 200, [3] * 200]])
def test_short_or_stuck_chains_give_a_finite_table(trace):
    table = lca.class_count(with_counts(trace))
    assert np.isfinite(table).all(axis=None)
    assert len(table) == 1 or (table["mcse"] > 0.2).all()


def test_a_result_without_draws_is_explained():
    with pytest.raises(ValueError, match="no posterior draws"):
        lca.class_count(with_counts(np.zeros((1, 0), dtype=int)))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_inclusion_overall_and_by_count():
    raw = with_counts([[2, 2, 3, 2]], included=[[[1, 0], [1, 1], [0, 1], [1, 0]]])
    assert lca.inclusion_probabilities(raw)["probability"].to_dict() == {"a": 0.75, "b": 0.5}
    by_count = lca.inclusion_probabilities(raw, by_count=True)
    assert by_count.to_dict("index") == {2: {"a": 1, "b": 1 / 3}, 3: {"a": 0, "b": 1}}
    from_fit = lca.inclusion_probabilities(lca.relabel(raw), by_count=True)
    pd.testing.assert_frame_equal(from_fit, by_count)


def test_inclusion_needs_item_selection():
    with pytest.raises(ValueError, match="select_items=True"):
        lca.inclusion_probabilities(with_counts([[2, 2]]))

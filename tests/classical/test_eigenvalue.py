import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag, fractional_matrix_power
from scipy.special import softmax

import pymc_lca as lca


def block_eigenvalues(blocks):
    """Step 2 of Huang (2005), as printed."""
    roots = [fractional_matrix_power(np.atleast_2d(np.cov(b.T)), -0.5) for b in blocks]
    whitener = block_diag(*roots)
    return np.linalg.eigvalsh(whitener @ np.cov(np.hstack(blocks).T) @ whitener)[::-1]


def indicators(column):
    return pd.get_dummies(column).to_numpy(dtype=float)[:, :-1]


def pseudo_residuals(column, covariates):
    """Equations (16) and (21) by Newton's method, with each person's covariance inverted."""
    y, z = indicators(column), (covariates - covariates.mean()).to_numpy()
    alpha = np.zeros((y.shape[1], z.shape[1]))
    for _ in range(20):
        mean = softmax(np.column_stack([z @ alpha.T, np.zeros(len(z))]), axis=1)[:, :-1]
        variance = mean[:, :, None] * (np.eye(y.shape[1]) - mean[:, None])
        hessian = np.einsum("pkl,ps,pt->kslt", variance, z, z).reshape(alpha.size, -1)
        alpha += np.linalg.solve(hessian, ((y - mean).T @ z).ravel()).reshape(alpha.shape)
    return np.linalg.solve(variance, (y - mean)[..., None])[..., 0]


def test_binary_items_give_the_correlation_matrix():
    data = lca.simulate("dean_raftery_binary", random_seed=1).iloc[:, :6]
    result, expected = lca.eigenvalue_criterion(data), np.linalg.eigvalsh(data.corr())[::-1]
    np.testing.assert_allclose(result.eigenvalues, expected)
    assert result.n_classes == 1 + (expected >= 1).sum()
    assert result.threshold.tolist() == [1.0] * 6


def test_polytomous_items_are_whitened_by_block():
    data = lca.simulate("dean_raftery_polytomous", random_seed=1).iloc[:, :7]
    expected = block_eigenvalues([indicators(data[item]) for item in data])
    np.testing.assert_allclose(lca.eigenvalue_criterion(data).eigenvalues, expected)
    unused = data.astype(pd.CategoricalDtype(range(7, -1, -1)))
    np.testing.assert_allclose(lca.eigenvalue_criterion(unused).eigenvalues, expected)


def test_direct_covariates_are_regressed_out_item_by_item():
    data = lca.simulate("three_class", random_seed=1)
    direct = {"y1": ["z1", "z2"], "y2": ["z2"], "y3": ["z1", "z2"]}
    blocks = [pseudo_residuals(data[item], data[terms]) for item, terms in direct.items()]
    result = lca.eigenvalue_criterion(data, [*direct, "y4"], direct=direct)
    expected = block_eigenvalues([*blocks, indicators(data["y4"])])
    np.testing.assert_allclose(result.eigenvalues, expected, rtol=1e-5)


def test_missing_answers_do_not_shrink_the_eigenvalues():
    design, n = lca.get_design("dean_raftery_polytomous"), 40_000
    complete, gaps = (
        lca.simulate(dataclasses.replace(design, missing_share=share), n, random_seed=1).iloc[:, :4]
        for share in (0, 0.4)
    )
    difference = (
        lca.eigenvalue_criterion(gaps).eigenvalues - lca.eigenvalue_criterion(complete).eigenvalues
    )
    # An eigenvalue λ from m people has a standard error of about λ√(2/m).
    assert np.abs(difference).max() < 3 * 1.6 * np.sqrt(2 / (n * 0.6**2))


def test_counts_and_missing_codes_equal_the_plain_table():
    data = lca.simulate("dean_raftery_binary", random_seed=1).iloc[:, :4].astype(float)
    data.iloc[::3, 1] = np.nan
    patterns = data.fillna(99).value_counts().reset_index()
    np.testing.assert_allclose(
        lca.eigenvalue_criterion(patterns, counts="count", missing=99).eigenvalues,
        lca.eigenvalue_criterion(data).eigenvalues,
    )


def test_the_permutation_threshold_cures_the_overshoot():
    item_prob = {f"y{item}": [0.7, 0.3] for item in range(30)}
    design = lca.SimulationDesign.from_probabilities([0.5, 0.5], item_prob, n=300)
    data = lca.simulate(design, random_seed=1)[design.items]
    assert lca.eigenvalue_criterion(data).n_classes > 6
    first, second = (
        lca.eigenvalue_criterion(data, threshold="permutation", n_permutations=50, random_seed=1)
        for _ in range(2)
    )
    assert first.n_classes == 2
    np.testing.assert_array_equal(first.threshold, second.threshold)


def test_exactly_independent_items_give_one_class():
    data = np.array(list(itertools.product(range(2), range(3), range(4))))
    assert lca.eigenvalue_criterion(data).n_classes == 1


@pytest.mark.filterwarnings("ignore:Items with only one level")
def test_items_never_asked_together_and_constant_items():
    data = pd.DataFrame({"a": [0, 1, None, None], "b": [None, None, 0, 1], "c": 1})
    np.testing.assert_allclose(lca.eigenvalue_criterion(data).eigenvalues, [1, 1])
    with pytest.raises(ValueError, match="two items"):
        lca.eigenvalue_criterion(data, ["a", "c"])


@pytest.mark.parametrize(
    "keywords", [{"threshold": "one"}, {"threshold": 0}, {"n_permutations": 0}]
)
def test_bad_arguments_are_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        lca.eigenvalue_criterion(np.eye(3, dtype=int), **keywords)

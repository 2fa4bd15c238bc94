import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import pymc_lca as lca
from tests.classical.plain_model import PlainModel, derivative

pytestmark = pytest.mark.filterwarnings("ignore:.*on the boundary")

DESIGN = lca.SimulationDesign(
    n=1200,
    item_logit={"a": [1.5, -1.5], "b": [[1, 0.5], [-1, 0]], "c": [-1, 1.5], "d": [1, -1]},
    membership_coef={"Intercept": [-2.0], "age": [0.05]},
    direct_coef={"a": {"sex": [0.8]}, "b": {"sex": [0.5, -0.5], "age": [0.01, 0.0]}},
    covariates={"age": "normal(50, 12)", "sex": "bernoulli(0.4)"},
    missing_share=0.1,
)


def fit_design(data, **keywords):
    options = {**DESIGN.model_kwargs, "n_classes": 2, "n_starts": 4, "random_seed": 1}
    return lca.fit_ml(data, **options | keywords)


def independent_items(n_items, n=400):
    item_prob = {f"y{item}": [0.85, 0.2] for item in range(n_items)}
    design = lca.SimulationDesign.from_probabilities([0.6, 0.4], item_prob, n=n)
    return lca.simulate(design, random_seed=3).drop(columns="true_class")


@pytest.fixture(scope="module")
def data():
    return lca.simulate(DESIGN, random_seed=2)


@pytest.fixture(scope="module")
def fit(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return fit_design(data)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "n_items", "membership", "n_classes", "n_parameters", "log_likelihood"),
    [
        ("carcinoma", 7, [], 1, 7, -524.4648),
        ("carcinoma", 7, [], 2, 15, -317.2568),
        ("carcinoma", 7, [], 3, 23, -293.7050),
        ("carcinoma", 7, [], 4, 31, -289.2858),
        ("cheating", 4, ["GPA"], 2, 10, -429.6384),
        ("election", 12, ["PARTY"], 3, 112, -16222.3233),
    ],
)
def test_reaches_the_maxima_of_polca(
    reference_data, seed, name, n_items, membership, n_classes, n_parameters, log_likelihood
):
    table = reference_data(name)
    table = table[[*table.columns[:n_items], *membership]].dropna()
    found = lca.fit_ml(table, membership=membership, n_classes=n_classes, random_seed=seed)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=0.001)
    assert found.n_parameters == n_parameters
    assert found.aic == pytest.approx(-2 * log_likelihood + 2 * n_parameters, abs=0.002)
    assert found.bic == pytest.approx(found.aic + (np.log(len(table)) - 2) * n_parameters)
    assert found.identified
    assert found.converged


def test_polcas_errors_and_gsq_follow_from_our_estimates(reference_data):
    """The two differences that docs/coming-from.md explains."""
    table = reference_data("cheating").dropna()
    items, options = list(table)[:4], {"membership": "GPA", "random_seed": 0}
    model = PlainModel(lca.fit_ml(table, n_classes=2, **options), table, items)
    theta = model.column("estimate")
    scores = derivative(lambda at: logsumexp(model.log_joint(at), 0), theta, 0 * theta + 1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    np.testing.assert_allclose(errors[:2], [0.50992, 0.28132], rtol=1e-3)

    cells = table.groupby(items).size().reset_index(name="observed")
    by_item = PlainModel(model.fit, cells.assign(GPA=0), items)
    answers = by_item.log_joint(theta) - by_item.log_probabilities(theta)[0]
    expected = len(table) * model.fit.class_share["estimate"].to_numpy() @ np.exp(answers)
    pooled = 2 * cells["observed"] @ np.log(cells["observed"] / expected)
    assert pooled == pytest.approx(8.3565, abs=0.001)
    ours = lca.compare_counts(table, n_classes=[2], **options).loc[2]
    assert (ours["g2"], ours["df"]) == (pytest.approx(74.95, abs=0.005), 65)


def test_tables_are_a_stationary_point_in_the_users_units(fit, data):
    model = PlainModel(fit, data, DESIGN.items)
    theta, errors = model.column("estimate"), model.column("se")
    assert len(theta) == fit.n_parameters == 17
    assert model.log_likelihood(theta) == pytest.approx(fit.log_likelihood, abs=1e-7)
    assert np.abs(derivative(model.log_likelihood, theta, errors / 1e3) * errors).max() < 1e-3
    averages = pd.concat([fit.class_share, fit.item_prob])["estimate"]
    np.testing.assert_allclose(averages, model.averages(theta))
    np.testing.assert_allclose(fit.class_probabilities, softmax(model.log_joint(theta), 0).T)
    assert fit.class_share["estimate"].is_monotonic_decreasing


def test_standard_errors_invert_the_observed_information(fit, data):
    model = PlainModel(fit, data, DESIGN.items)
    theta, steps = model.column("estimate"), model.column("se") / 1e3
    hessian = derivative(lambda at: derivative(model.log_likelihood, at, steps), theta, steps)
    covariance = np.linalg.inv(-hessian)
    np.testing.assert_allclose(model.column("se"), np.sqrt(np.diag(covariance)), rtol=1e-3)
    scale = np.outer(model.column("se"), model.column("se"))
    np.testing.assert_allclose(fit.covariance / scale, covariance / scale, atol=2e-3)
    assert fit.covariance.index[1] == "membership_coef[1, age]"
    jacobian = derivative(model.averages, theta, steps)
    of_covariates = model.by_person(theta).var(axis=1) / len(data)
    errors = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T) + of_covariates)
    np.testing.assert_allclose(pd.concat([fit.class_share, fit.item_prob])["se"], errors, rtol=1e-3)


def test_profiles_among_members_have_delta_method_errors(data):
    fit = fit_design(data.assign(sex=data["sex"] + data["age"] / 10))
    model = PlainModel(fit, data.assign(sex=data["sex"] + data["age"] / 10), DESIGN.items)
    theta, steps = model.column("estimate"), model.column("se") / 1e3
    averages, influence = model.among_members(theta)
    jacobian = derivative(lambda at: model.among_members(at)[0].T.ravel(), theta, steps)
    variances = np.diag(jacobian @ fit.covariance.to_numpy() @ jacobian.T)
    errors = np.sqrt(variances + np.square(influence).sum(axis=2).T.ravel())
    table = lca.item_profiles(fit, among="members")
    np.testing.assert_allclose(table["mean"], averages.T.ravel())
    np.testing.assert_allclose(table["sd"], errors, rtol=1e-3)
    assert abs(table["mean"] - lca.item_profiles(fit)["mean"]).max() > 0.01


def test_units_and_reference_change_only_the_coefficients(fit, data):
    other = fit_design(data.assign(age=data["age"] * 1e6 + 3e9), reference=1)
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-6)
    np.testing.assert_allclose(
        other.membership_coef.loc[0, "age"] * [-1e6, 1e6], fit.membership_coef.loc[1, "age"], 1e-4
    )
    np.testing.assert_allclose(other.item_prob, fit.item_prob, atol=1e-5)


def test_a_seed_fixes_the_fit(fit, data):
    pd.testing.assert_frame_equal(fit_design(data).item_logit, fit.item_logit, check_exact=True)
    assert (fit.n_starts, fit.n_best) == (4, 4)
    assert fit.start_log_likelihoods[0] == fit.log_likelihood
    assert "reached by 4 of 4 starts" in repr(fit)


def test_rows_left_out_and_people_without_answers(data):
    gaps = data.set_index("r" + data.index.astype(str))
    gaps.loc["r0", "age"] = np.nan
    gaps.loc[["r1", "r2"], DESIGN.items] = pd.NA
    with pytest.warns(UserWarning, match="1 of 1200 rows"):
        found = fit_design(gaps)
    assert found.class_probabilities.index.equals(gaps.index)
    assert found.class_probabilities[0].isna().tolist() == [True] + [False] * 1199
    answered = gaps.iloc[1:].dropna(subset=DESIGN.items, how="all")
    assert found.n_people == len(answered)
    assert found.bic == pytest.approx(fit_design(answered).bic)


def test_counts_and_missing_codes_equal_the_plain_table():
    table = independent_items(4).astype(float)
    table.iloc[::7, 0] = np.nan
    patterns = table.fillna(-9).value_counts().reset_index()
    plain = lca.fit_ml(table, n_classes=2, n_starts=4, random_seed=1)
    short = lca.fit_ml(patterns, n_classes=2, n_starts=4, counts="count", missing=-9, random_seed=1)
    assert short.bic == pytest.approx(plain.bic)
    np.testing.assert_allclose(short.item_prob, plain.item_prob, atol=1e-5)


def test_unused_levels_and_unanswered_items_are_no_parameters():
    table = independent_items(4)
    padded = table.astype(pd.CategoricalDtype([0, 1, 2, 3]))
    padded["blank"] = pd.Categorical([None] * len(table), categories=[1, 2])
    with pytest.warns(UserWarning, match="Nobody gave the answers 'y0=0', 'y0=3'"):
        found = lca.fit_ml(padded, n_classes=2, random_seed=1)
    assert found.bic == pytest.approx(lca.fit_ml(table, n_classes=2, random_seed=1).bic)
    assert found.identified


def test_one_class_has_binomial_errors():
    table = independent_items(3)
    found, share = lca.fit_ml(table, n_classes=1), (table["y0"] == 1).mean()
    expected = [share, np.sqrt(share * (1 - share) / len(table))]
    np.testing.assert_allclose(found.item_prob.loc[0, "y0=1"], expected, rtol=1e-6)
    assert found.membership_coef.empty


def test_boundary_estimates_warn_and_leave_the_other_errors():
    table = independent_items(4)
    table.loc[table.sum(axis=1) > 5, "y0"] = 2
    table.loc[table.iloc[:, 1:].sum(axis=1) > 4, "y0"] = 2
    with pytest.warns(UserWarning, match="1 parameter.* on the boundary"):
        found = lca.fit_ml(table, n_classes=2, random_seed=1)
    errors = found.item_logit["se"]
    assert errors.index[errors.isna()].get_level_values("contrast").tolist() == ["y0=1"]
    assert found.covariance.notna().any().tolist() == [True, *errors.notna()]
    assert found.identified


def test_a_separating_covariate_is_a_boundary():
    table = independent_items(3).assign(z=lambda rows: rows["y0"] + np.linspace(0, 0.5, len(rows)))
    with pytest.warns(UserWarning, match="on the boundary"):
        found = lca.fit_ml(table, n_classes=1, direct={"y0": "z"})
    assert found.direct_coef["se"].isna().all()
    assert found.item_logit["se"].notna().tolist() == [False, True, True]


@pytest.mark.filterwarnings("ignore:Only one of")
@pytest.mark.parametrize(("n_items", "n_classes"), [(1, 2), (2, 2), (4, 3)])
def test_too_few_items_are_not_identified(n_items, n_classes):
    with pytest.warns(UserWarning, match="not locally identified"):
        found = lca.fit_ml(independent_items(n_items), n_classes=n_classes, random_seed=1)
    assert not found.identified


def test_a_covariate_can_identify_two_items():
    design = lca.SimulationDesign(
        n=3000,
        item_logit={"a": [1.5, -1.5], "b": [1.0, -1.0]},
        membership_coef={"x": [1.5]},
        covariates={"x": "normal(0, 1)"},
    )
    table = lca.simulate(design, random_seed=1)
    assert lca.fit_ml(table, **design.model_kwargs, n_classes=2, n_starts=3).identified


@pytest.mark.filterwarnings("ignore:.*are collinear")
def test_collinear_covariates_are_not_identified(fit, data):
    with pytest.warns(UserWarning, match="not locally identified"):
        found = fit_design(data.assign(months=12 * data["age"]), membership="age + months")
    assert found.log_likelihood == pytest.approx(fit.log_likelihood)
    assert found.membership_coef["se"].isna().tolist() == [False, True, True]
    assert found.n_boundary == 0


def test_many_items_do_not_underflow_and_huge_models_skip_standard_errors():
    with pytest.warns(UserWarning, match="no standard errors"):
        found = lca.fit_ml(independent_items(1300, n=40), n_classes=2, n_starts=2, random_seed=1)
    assert found.entropy == pytest.approx(1)
    assert found.identified is None


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_classes": 0}, "n_classes"),
        ({"n_classes": 2.5}, "n_classes"),
        ({"n_classes": 128}, "n_classes"),
        ({"n_starts": 0}, "n_starts"),
        ({"reference": 2}, "reference"),
        ({"items": ["a", "nope"], "direct": None}, "nope"),
    ],
)
def test_bad_arguments_are_named(data, keywords, message):
    with pytest.raises((ValueError, KeyError), match=message):
        fit_design(data, **keywords)

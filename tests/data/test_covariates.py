import dataclasses
import json

import formulaic
import numpy as np
import pandas as pd
import pytest

from pymc_lca.data.coding import code_new_rows, code_survey

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ITEMS = ["q1", "q2"]
FORMULAS = [
    "np.clip(age, 30, None) + np.where(region > 1, 2, 0)",
    "age * sex",
    "age:sex",
    "sex:C(region)",
    "center(age) + scale(age ** 2) + np.log(age)",
    "standardize(age) + I(age > 50) + {(sex == 'f') & (region != 2)}",
    "poly(age, 3) + C(region, contr.treatment(base=2))",
    "bs(age, df=4) + C(region, Sum)",
    "bs(age, knots=[40, 60], degree=1) + C(region, levels=[3, 1, 2])",
    "cr(age, df=3, constraints='center') + C(sex, Treatment('m'))",
    "np.minimum(age, 65) + scale(log(age)) + C(age > 30)",
]


def through_json(survey):
    recipe = json.loads(json.dumps(survey.membership.recipe, allow_nan=False))
    design = dataclasses.replace(survey.membership, recipe=recipe)
    return dataclasses.replace(survey, membership=design)


@pytest.mark.parametrize("formula", FORMULAS)
def test_columns_equal_formulaics_and_single_new_rows_reuse_the_training_state(people, formula):
    survey = through_json(code_survey(people, ITEMS, membership=formula))
    expected = formulaic.model_matrix(formula, people)
    assert survey.membership_terms == list(expected.columns)
    np.testing.assert_allclose(survey.membership.matrix, expected.to_numpy(float)[:, 1:])
    for row in (0, 7):
        new = code_new_rows(survey, people.iloc[[row]])
        np.testing.assert_allclose(
            new.membership.standardized, survey.membership.standardized[[row]], atol=1e-12
        )
        np.testing.assert_array_equal(new.answers, survey.answers[[row]])


def test_a_formula_may_make_categories_of_text(people):
    survey = code_survey(people, ITEMS, membership="np.where(region > 1, 'far', 'near')")
    new = code_new_rows(survey, people[:5])
    np.testing.assert_array_equal(new.membership.matrix[:, 0], people.region[:5] == 1)


def test_only_columns_with_three_values_are_standardized(people):
    design = code_survey(people, ITEMS, membership="age + sex").membership
    np.testing.assert_allclose(design.center, [people.age.mean(), 0])
    np.testing.assert_allclose(design.scale, [people.age.std(ddof=0), 1])
    huge = code_survey(people.assign(age=people.age * 1e9), ITEMS, membership="age + sex")
    np.testing.assert_allclose(huge.membership.standardized, design.standardized)
    raw = code_survey(people, ITEMS, membership="age", standardize=False).membership
    np.testing.assert_array_equal(raw.standardized, raw.matrix)
    with pytest.warns(UserWarning, match="'age' exceed"):
        code_survey(people.assign(age=people.age * 1e6), ITEMS, membership="age", standardize=False)


def test_direct_effects_by_item_and_default_items(people):
    survey = code_survey(people, membership="region", direct={"q1": "sex", "q2": ["age", "sex"]})
    assert survey.items == ("q1", "q2")
    assert survey.direct_effects == [
        "q1=1|sex[T.m]",
        "q1=2|sex[T.m]",
        "q2=No|sex[T.m]",
        "q2=No|age",
    ]
    np.testing.assert_array_equal(code_new_rows(survey, people).direct.matrix, survey.direct.matrix)


@pytest.mark.parametrize(
    "name", ["âge in years", "kg/m2", 1, "C", "class", 'say "a"', "a.b", "e", "it's"]
)
def test_awkward_column_names(people, name):
    data = people.rename(columns={"age": name})
    for spec in ([name], name, f"center(`{name}`) + sex"):
        survey = through_json(code_survey(data, ITEMS, membership=spec))
        column = code_new_rows(survey, data).membership.matrix[:, 0]
        np.testing.assert_allclose(column - column.mean(), people.age - people.age.mean())
        assert str(name) in survey.membership.terms[0]


@pytest.mark.parametrize("name", ["home.region", "Q1.1", "is.near", "a.b.c"])
def test_a_name_with_dots_needs_no_backticks_inside_a_call(people, name):
    data = people.rename(columns={"region": name})
    formula = "C({0}) + I({0} * 1.5):age + np.log({0} + age)"
    survey = through_json(code_survey(data, ITEMS, membership=formula.format(name)))
    plain = code_survey(people, ITEMS, membership=formula.format("region")).membership
    assert survey.membership.terms == tuple(term.replace("region", name) for term in plain.terms)
    np.testing.assert_array_equal(code_new_rows(survey, data).membership.matrix, plain.matrix)


def test_covariate_dtypes_and_labels(people):
    data = people.assign(
        region=people.region.astype(float),
        sex=pd.Categorical(people.sex, ["unused", "m", "f"]),
        old=(people.age > 50).astype("boolean"),
        years=people.age.round().astype("Int64"),
    )
    terms = code_survey(data, ITEMS, membership="C(region) + sex + old + years").membership.terms
    assert terms == ("C(region)[T.2]", "C(region)[T.3]", "sex[T.f]", "old", "years")


def test_rows_with_a_missing_covariate_are_left_out_and_counted(people):
    people.loc[[1, 2], "age"], people.loc[5, "age"], people.loc[2, "sex"] = np.nan, -9, " "
    people.index = ["same"] * 60
    with pytest.warns(UserWarning, match="3 of 60 rows.*'age' in 3.*'sex' in 1"):
        survey = code_survey(people, ITEMS, membership="age", direct="sex", missing=-9)
    assert survey.source_row[:4].tolist() == [0, 3, 4, 6]
    assert survey.index.equals(people.index)
    with pytest.warns(UserWarning, match="1 of 1 rows"):
        assert code_new_rows(survey, people.iloc[[5]]).membership.matrix.shape == (0, 1)


@pytest.mark.parametrize(
    ("values", "cause", "n_terms"),
    [
        (lambda d: 5.0, "Constant.*'x'", 1),
        (lambda d: "a", "Constant.*'x'", 1),
        (lambda d: 12 * d.age + 3, "'age', 'x' in membership= are collinear", 2),
        (lambda d: ["refused", *map(str, np.arange(59) % 15)], "as text.*'refused'", 16),
    ],
)
def test_doubtful_covariates_warn(people, values, cause, n_terms):
    with pytest.warns(UserWarning, match=cause):
        survey = code_survey(people.assign(x=values), ITEMS, membership="age + x")
    assert len(survey.membership.terms) == n_terms
    assert code_new_rows(survey, people.assign(x=values)).membership.matrix.shape == (60, n_terms)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"membership": "agee"}, "Unknown column 'agee'"),
        ({"membership": "log(agee)"}, "Unknown column 'agee'"),
        ({"membership": "age +"}, "Cannot read the formula"),
        ({"membership": "q1 ~ age"}, "right-hand side"),
        ({"membership": ["age", "age"]}, "'age' is repeated"),
        ({"membership": "infinite"}, "'infinite' is infinite in 60"),
        ({"membership": "log(region - 1)"}, r"'log\(region - 1\)' is infinite"),
        ({"membership": "log(sex)"}, r"Cannot evaluate the term 'log\(sex\)'"),
        ({"membership": "I(age * 1e200)"}, "too large"),
        ({"membership": "day"}, "'day' holds dates"),
        ({"membership": "C(age):C(age + 1)"}, "limit is 500"),
        ({"direct": {"age": "sex"}}, "must be items.*'age'"),
    ],
)
def test_bad_covariates(people, arguments, cause):
    data = people.assign(infinite=np.inf, day=pd.Timestamp("2020-01-01"))
    with pytest.raises(ValueError, match=cause):
        code_survey(data, ITEMS, **arguments)


def test_no_complete_row(people):
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"No rows are left.*'age'"):
        code_survey(people.assign(age=np.nan), ITEMS, membership="age")


def test_new_rows_with_partial_answers_and_other_spellings(people):
    people.loc[0, "q1"] = 99
    survey = code_survey(people, ITEMS, membership="sex", missing=99)
    new = pd.DataFrame({"q1": [3.0, 99, None], "sex": ["M ", "f", "f"]}, index=list("abc"))
    with pytest.warns(UserWarning, match="lack the items 'q2'"):
        coded = code_new_rows(survey, new)
    assert coded.answers.tolist() == [[2, -1], [-1, -1], [-1, -1]]
    assert coded.membership.matrix[:, 0].tolist() == [1, 0, 0]
    assert coded.index.equals(new.index)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.assign(q1=8), "'q1' holds '8', a level never seen"),
        (lambda d: d.assign(sex="x"), "'sex' holds 'x', a level never seen"),
        (lambda d: d.assign(age="old"), "'age' must hold numbers"),
        (lambda d: d.drop(columns="age"), "Unknown column 'age'"),
    ],
)
def test_bad_new_rows(people, change, cause):
    survey = code_survey(people, ITEMS, membership="age + sex")
    with pytest.raises(ValueError, match=cause):
        code_new_rows(survey, change(people))


def test_own_functions_fit_but_do_not_predict(people):
    def decades(years):
        return years / 10

    survey = code_survey(people, ITEMS, membership="decades(age) + region.clip(1, 2)")
    np.testing.assert_allclose(survey.membership.matrix[:, 0], people.age / 10)
    with pytest.raises(ValueError, match=r"decades\(age\).*never run"):
        code_new_rows(survey, people)


@pytest.mark.parametrize(
    "code",
    [
        "open({path!r}, 'w')",
        "__import__('pathlib').Path({path!r}).touch()",
        "age.to_csv({path!r})",
        "np.savetxt({path!r}, age)",
        "log(age, out=open({path!r}, 'w'))",
        "C(age, [open({path!r}, 'w')])",
        "I([open({path!r}, 'w') for _ in age])",
        "I((lambda: open({path!r}, 'w'))())",
        "scale(age, _state=1)",
        "np.log.__class__",
        "poly(age, 1000000000)",
        "I(9 ** 9 ** 9 ** 9 * age)",
        "log(",
    ],
)
def test_a_tampered_formula_is_refused_and_never_run(people, tmp_path, code):
    survey = code_survey(people, ITEMS, membership="log(age)")
    factor = survey.membership.recipe["formulas"][0]["factors"][0]
    factor["text"] = code.format(path=str(tmp_path / "ran"))
    with pytest.raises(ValueError, match=r"never run|at most 500|does not give"):
        code_new_rows(survey, people)
    assert not list(tmp_path.iterdir())

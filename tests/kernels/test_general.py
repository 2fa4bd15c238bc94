"""The general kernel against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from pymc_lca.kernels.quadrature import trait_grid
from pymc_lca.kernels.rlca.general.batches import visit_singles
from pymc_lca.kernels.rlca.measurement import routines_for
from pymc_lca.kernels.rlca.surveys import FreeLikelihood, TermsLikelihood, patterns_of
from pymc_lca.kernels.routines import _reached_from, link
from tests.kernels import general_reference as reference

MIXED = [2, "normal", -4, "negative_binomial", 3, "poisson", -4, "negative_binomial"]
TREES = {"pairs": ((0, 2), (1, 2), (2, 4), (3, 5))}
GROUPS = {"groups": ("a", "b", "c"), "free_items": (0, 1, 2, 3)}
COARSE = {"spacing": 1.0, "reach": 4.0}
CASES = {
    "plain": ([2, 3, 1, 4], {}),
    "ordinal": ([-2, -3, -1, -5], {}),
    "one trait": ([2, 3, -4], {"traits": 1}),
    "two traits": ([2, 3, -4], {"traits": 2, "covariates": False, **COARSE}),
    "few gaps": (
        [2, 3, -4, 2],
        {"traits": 2, "covariates": False, "gaps": 0.03, "pairs": ((0, 1),)},
    ),
    "normal with a trait": (["normal", 3, "poisson"], {"traits": 1, "covariates": False}),
    "tilts beside a pair": (
        [2, 3, -4, 2, 2, 3],
        {"gaps": 0, "pairs": ((4, 5),), "acted_on": 4, **GROUPS},
    ),
    "tilts beside a count": ([2, -3, "poisson"], {"traits": 1, "acted_on": 2}),
    "many to a context": ([2, 3, 2, 2, 3], {"traits": 1, "n_people": 400, **COARSE}),
    "three traits": ([2, 3], {"traits": 3, **COARSE}),
    "pairs": ([2, 3, -3, 2, -3, 2, 2], TREES),
    "pairs and a trait": ([2, 3, -3, 2, -3, 2], {"traits": 1, **TREES, **COARSE}),
    "groups": ([2, 3, -4, 2, 2], GROUPS),
    "measured alone": (["normal", "poisson"], {}),
    "families": (MIXED, {"weighted": True, **GROUPS}),
    "everything": (MIXED, {"traits": 1, "pairs": ((2, 6), (0, 6)), **GROUPS, **COARSE}),
}


def set_up(case, n_classes=3, spread=0.8):
    rng = np.random.default_rng(0)
    options = {"n_people": 40, **CASES[case][1]}
    acted_on = options.pop("acted_on", 99)
    survey = reference.random_survey(CASES[case][0], rng=rng, **options)
    survey.direct_mask[acted_on:] = False
    free = FreeLikelihood(survey)
    shapes = [
        (n_classes, len(survey.membership_terms)),
        (n_classes, len(free.layout.own)),
        (len(free.layout.shared),),
    ]
    return survey, free, [rng.normal(0, spread, shape) for shape in shapes]


@pytest.mark.parametrize("n_classes", [1, 3, 8, 11])
@pytest.mark.parametrize("case", CASES)
def test_likelihood_equals_enumeration(case, n_classes):
    survey, free, (beta, own, shared) = set_up(case, n_classes)
    terms = free.layout.terms(own, shared)
    expected, by_terms = reference.log_joint(survey, beta, terms), TermsLikelihood(survey)
    total = logsumexp(expected, axis=0) @ (
        np.ones(survey.n_people) if survey.weights is None else survey.weights
    )
    for likelihood, rest in (free, (own, shared)), (by_terms, (terms,)):
        found = likelihood.log_joint(beta, *rest)[:, likelihood.pattern_of_person]
        matters = expected > expected.max(axis=0) - 200
        np.testing.assert_allclose(found[matters], expected[matters], atol=1e-9)
        assert likelihood.value_and_gradient(beta, *rest)[0] == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize("n_classes", [2, 9])
@pytest.mark.parametrize("case", CASES)
def test_gradient_equals_differences(case, n_classes):
    _, free, point = set_up(case, n_classes)
    for part, slopes in zip(point, free.value_and_gradient(*point)[1:], strict=True):
        for at in np.ndindex(part.shape):
            values = []
            for step in 1e-5, -2e-5, 1e-5:
                part[at] += step
                values.append(free.value_and_gradient(*point)[0])
            assert slopes[at] == pytest.approx((values[0] - values[1]) / 2e-5, abs=2e-6, rel=1e-6)


@pytest.mark.parametrize("case", list(CASES)[1:])
def test_the_force_in_single_precision_is_near_the_gradient(case):
    _, free, point = set_up(case, 9)
    exact = free.value_and_gradient(*point)
    link([visit_singles])
    room = free._kernel.room(9)
    room.tolerance, room.allows_singles = 1e-5, True
    for rough, right in zip(free.value_and_gradient(*point), exact, strict=True):
        np.testing.assert_allclose(rough, right, rtol=1e-3, atol=0.01)


def test_gradient_in_the_terms_equals_differences():
    survey, free, (beta, own, shared) = set_up("everything")
    terms, likelihood = free.layout.terms(own, shared), TermsLikelihood(survey)
    change = free.layout.terms(1e-5 * np.cos(9 * own), 1e-5 * np.cos(9 * shared))
    up, down = (
        likelihood.value_and_gradient(beta, terms._make(map(move, terms, change)))[0]
        for move in (np.add, np.subtract)
    )
    slopes = likelihood.value_and_gradient(beta, terms)[2]
    assert sum(map(np.vdot, slopes, change)) == pytest.approx((up - down) / 2, rel=1e-6)


def test_skipped_nodes_do_not_matter_where_traits_are_known_narrowly():
    rng = np.random.default_rng(1)
    survey = reference.random_survey([-5] * 4, 12, rng, covariates=False, traits=2)
    free = FreeLikelihood(survey)
    beta, own, shared = np.zeros((2, 1)), rng.normal(0, 4, (2, 4)), rng.normal(0, 4, 20)
    expected = reference.log_joint(survey, beta, free.layout.terms(own, shared))
    found = free.log_joint(beta, own, shared)[:, free.pattern_of_person]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    value = free.value_and_gradient(beta, own, shared)[0]
    assert value == pytest.approx(logsumexp(expected, axis=0).sum(), abs=1e-9)


@pytest.mark.parametrize("case", ["plain", "pairs", "two traits", "everything"])
def test_probabilities_of_the_levels(case):
    survey, free, (_, own, shared) = set_up(case)
    terms, likelihood = free.layout.terms(own, shared), TermsLikelihood(survey)
    weights = np.random.default_rng(1).random((3, len(likelihood.weights)))
    each = reference.level_probabilities(survey, terms)[:, likelihood.first_person]
    in_group = np.eye(free.layout.n_groups)[survey.group[likelihood.first_person]]
    expected = np.einsum("kp,kpr,pg->kgr", weights, each, in_group)
    np.testing.assert_allclose(likelihood.answer_probabilities(terms, weights), expected)


@pytest.mark.parametrize("case", ["two traits", "everything"])
def test_moments_of_the_traits(case):
    survey, free, (beta, own, shared) = set_up(case)
    terms, likelihood = free.layout.terms(own, shared), TermsLikelihood(survey)
    members = softmax(reference.log_joint(survey, beta, terms), axis=0)
    chances = (members[..., None] * softmax(reference.log_cells(survey, terms), axis=2)).sum(axis=0)
    nodes = trait_grid(survey.structure.traits, **COARSE)[0].T
    means, variances = (
        m[likelihood.pattern_of_person] for m in likelihood.trait_moments(beta, terms)
    )
    np.testing.assert_allclose(means, chances @ nodes, atol=1e-9)
    np.testing.assert_allclose(variances, chances @ nodes**2 - means**2, atol=1e-9)


def test_candidate_pairs_count_only_when_on_and_may_form_no_cycle():
    survey = reference.random_survey([2, 2, 2], 30, np.random.default_rng(2), covariates=False)
    candidates = survey.with_structure(pairs=((0, 1), (0, 2), (1, 2)), select_pairs=True)
    named = replace(candidates).with_structure(pairs=((0, 1), (1, 2)), select_pairs=False)
    point = np.zeros((1, 1)), np.array([[0.3, -1, 0.5]])
    found = FreeLikelihood(candidates).log_joint(*point, np.array([1.0, 0, -2]))
    np.testing.assert_allclose(found, FreeLikelihood(named).log_joint(*point, np.array([1.0, -2])))
    with pytest.raises(ValueError, match="cycle"):
        FreeLikelihood(candidates).log_joint(*point, np.ones(3))


@pytest.mark.parametrize("n_traits", [1, 2, 3])
def test_the_grid_keeps_its_stated_error(n_traits):
    """A normal likelihood for the traits, whose integral is known."""
    nodes, weights = trait_grid(n_traits, 0.6, 6.0)
    variance = 1 / (1 / 0.35**2 - 1)
    centres = np.random.default_rng(3).normal(size=(50, n_traits, 1))
    found = np.exp(-0.5 * np.square(nodes - centres).sum(axis=1) / variance) @ weights
    exact = np.exp(-0.5 * np.square(centres).sum(axis=(1, 2)) / (1 + variance)) * 0.35**n_traits
    n_directions = {1: 1, 2: 3, 3: 6}[n_traits]
    bound = n_directions * 2 * np.exp(-2 * (np.pi * 0.35 / 0.6) ** 2)
    assert 0.3 * bound < np.abs(found / exact - 1).max() < 1.05 * bound


def test_nominal_items_compile_no_family():
    for items, expected in ([2, -3], set()), ([2, "poisson"], {"families", "poisson"}):
        survey = reference.random_survey(items, 8, np.random.default_rng(0), traits=1)
        needed = _reached_from(tuple(routines_for(patterns_of(survey))))
        modules = {each.function.__module__.rpartition(".")[2] for each in needed}
        assert modules & {"families", "normal", "poisson", "negative_binomial"} == expected

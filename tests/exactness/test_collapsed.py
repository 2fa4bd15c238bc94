"""The collapsed moves against full enumeration, the joint distribution and the prior."""

import dataclasses
import functools
from collections import defaultdict

import numpy as np
import pytest

from pymc_lca.kernels.collapsed import allocation, augmentation, draw, eject_absorb, split_merge
from pymc_lca.kernels.collapsed.sweep import Schedule
from tests.exactness.collapsed_reference import TINY, Problem, partition_of
from tests.exactness.harness import NotExactError, assert_exact, assert_joint_distribution
from tests.exactness.sabotage import sabotaged

NO_JUMPS = Schedule(eject=0.0, absorb=0.0, split=0.0, merge=0.0)
EJECT_ABSORB = NO_JUMPS.replace(allocation=0, eject=3.0, absorb=2.0)
SPLIT_MERGE = NO_JUMPS.replace(allocation=0, split=2.0, merge=5.0)
HYPERPRIOR = dataclasses.replace(TINY, beta_shapes=(1.0, 1.5))
FIXED_COUNT = dataclasses.replace(TINY, count_prior=(0.0, 0.0, 1.0))
REPEATED = dataclasses.replace(TINY, answers=TINY.answers[1:4] + TINY.answers[1:3])
COMPLETE = dataclasses.replace(
    TINY, answers=((0, 0, 2), (0, 0, 1), (1, 2, 0), (1, 2, 0), (0, 1, 1)), n_levels=(3, 3, 3)
)
# Rarer cells are pooled: an error estimated from few visits shrinks when they happen to be fewer.
FEWEST_VISITS = 150

VIEWS = {
    "joint": lambda count, included, labels: (count, included, partition_of(labels)),
    "count and partition": lambda count, included, labels: (count, partition_of(labels)),
    "count and inclusion": lambda count, included, labels: (count, included),
    "occupied": lambda count, included, labels: len(set(labels)),
    "labels": lambda count, included, labels: (count, labels[0], labels[2]),
}


@functools.cache
def enumerated(problem):
    posterior, tables = problem.posterior(), {}
    for name, view in VIEWS.items():
        tables[name] = defaultdict(float)
        for state, probability in posterior.items():
            tables[name][view(*state)] += probability
    return tables


def run(problem, sampler, n_draws, seed=0):
    rng, values = np.random.default_rng(seed), problem.start()
    for number in range(-100, n_draws):
        values = sampler(values, rng)
        if number >= 0:
            yield values


def assert_matches_enumeration(problem, sampler, n_draws=12_000, max_error=0.01):
    states = [
        (int(v["n_classes"]), tuple(v["included"].tolist()), tuple(v["allocation"].tolist()))
        for v in run(problem, sampler, n_draws)
    ]
    for name, table in enumerated(problem).items():
        common = [cell for cell in table if table[cell] * n_draws >= FEWEST_VISITS]
        column = {cell: position for position, cell in enumerate(common)}
        visits = [column.get(VIEWS[name](*state), len(common)) for state in states]
        expected = [table[cell] for cell in common]
        trace = np.eye(len(common) + 1, dtype=bool)[visits]
        n_columns = len(common) + ((1 - sum(expected)) * n_draws >= FEWEST_VISITS)
        expected = [*expected, 1 - sum(expected)][:n_columns]
        assert_exact(trace[:, :n_columns], expected, max_error=max_error)


@pytest.mark.parametrize(
    ("problem", "schedule"),
    [
        pytest.param(TINY, NO_JUMPS, id="allocation"),
        pytest.param(TINY, EJECT_ABSORB, id="eject and absorb"),
        pytest.param(TINY, SPLIT_MERGE, id="split and merge"),
        pytest.param(COMPLETE, SPLIT_MERGE, id="split and merge, complete answers"),
        pytest.param(HYPERPRIOR, Schedule(), id="sweep with the hyperprior"),
        pytest.param(TINY, Schedule(), id="sweep", marks=pytest.mark.slow),
        pytest.param(FIXED_COUNT, Schedule(), id="fixed count", marks=pytest.mark.slow),
        pytest.param(
            TINY,
            Schedule(allocation=0, eject=0.5, absorb=3.0, split=4.0, merge=0.5),
            id="other rates",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_moves_match_enumeration(problem, schedule):
    assert_matches_enumeration(problem, problem.chain(schedule))


@pytest.mark.slow
def test_rare_states_match_enumeration():
    assert_matches_enumeration(HYPERPRIOR, HYPERPRIOR.chain(Schedule()), n_draws=100_000)


@pytest.mark.parametrize("schedule", [NO_JUMPS, SPLIT_MERGE], ids=["allocation", "split and merge"])
def test_the_arithmetic_for_many_items_matches_enumeration(schedule):
    sampler = TINY.chain(schedule)
    sampler.target.run_length = 2
    assert_matches_enumeration(TINY, sampler, n_draws=10_000)


def test_augmentation_matches_enumeration():
    sampler = REPEATED.chain(NO_JUMPS.replace(allocation=0), rounds=2)
    assert_matches_enumeration(REPEATED, sampler, n_draws=4000, max_error=0.02)


def test_inherited_labels_match_enumeration():
    assert_matches_enumeration(TINY, TINY.chain(Schedule(), permute=False), n_draws=10_000)


def test_conjugate_inclusion_probability_matches_enumeration():
    first, second = HYPERPRIOR.beta_shapes
    moments = np.zeros(2)
    for (_, included), probability in enumerated(HYPERPRIOR)["count and inclusion"].items():
        shape, total = first + sum(included), first + second + len(included)
        moments += probability * np.cumprod([shape / total, (shape + 1) / (total + 1)])
    draws = run(HYPERPRIOR, HYPERPRIOR.chain(Schedule()), 5000)
    probability = 1 / (1 + np.exp([-values["inclusion_logit"] for values in draws]))
    assert_exact(np.column_stack([probability, probability**2]), moments, max_error=0.01)


def summarise(values):
    labels, count = values["allocation"], values["n_classes"]
    sizes = np.bincount(labels)
    shape = [np.count_nonzero(sizes), sizes.max(), labels[0] == labels[1], labels[0] == 0]
    return [count, count == 1, *shape, *values["included"]]


def draw_unknowns(problem, rng):
    count = 1 + rng.choice(len(problem.count_prior), p=problem.count_prior)
    shares = rng.dirichlet(np.full(count, problem.weight_concentration))
    return {
        "n_classes": np.array(count),
        "allocation": rng.choice(count, len(problem.answers), p=shares),
        "included": rng.random(len(problem.n_levels)) < rng.beta(*problem.beta_shapes),
    }


def unanswered(n_people):
    return Problem(((-1, -1, -1),) * n_people, (2, 3, 4), (0.2,) * 5, 0.8, 0.6, beta_shapes=(2, 1))


def test_prior_is_recovered_when_every_answer_is_missing():
    problem = unanswered(30)
    draws = list(run(problem, problem.chain(Schedule()), 10_000))
    counts = np.array([values["n_classes"] for values in draws])
    together = [values["allocation"][0] == values["allocation"][1] for values in draws]
    included = [values["included"] for values in draws]
    trace = np.column_stack([counts[:, None] == np.arange(1, 6), together, included])
    expected_together = np.mean((0.8 + 1) / (0.8 * np.arange(1, 6) + 1))
    assert_exact(trace, [*problem.count_prior, expected_together, *[2 / 3] * 3], max_error=0.015)


@pytest.mark.parametrize(
    "schedule",
    [
        pytest.param(Schedule(), id="sweep"),
        pytest.param(NO_JUMPS, id="allocation", marks=pytest.mark.slow),
        pytest.param(EJECT_ABSORB, id="eject and absorb", marks=pytest.mark.slow),
        pytest.param(SPLIT_MERGE, id="split and merge", marks=pytest.mark.slow),
    ],
)
def test_joint_distribution(schedule):
    problem = unanswered(14)
    sampler, n_levels = problem.chain(schedule, sweeps=3), np.array(problem.n_levels)
    observed = np.random.default_rng(1).random((14, 3)) > 0.15

    def redraw_data(values, rng):
        gammas = rng.gamma(problem.item_concentration, size=(5, 3, 4))
        bounds = (gammas * (np.arange(4) < n_levels[:, None])).cumsum(axis=-1)
        bounds = bounds[values["allocation"][:, None] * values["included"], np.arange(3)]
        answers = (bounds < rng.random((14, 3, 1)) * bounds[..., -1:]).sum(axis=-1)
        return {**values, "answers": np.where(observed, answers, n_levels)}

    def move(values, rng):
        sampler.target.responses[:] = values["answers"] + sampler.target.first_response
        return sampler(values, rng)

    def summarise_with_data(values):
        answers, labels = values["answers"], values["allocation"]
        alike = (answers[:, None] == answers) & (labels[:, None] == labels)[..., None]
        return [*summarise(values), *alike.mean(axis=(0, 1)) * values["included"]]

    def draw_joint(rng):
        return redraw_data(draw_unknowns(problem, rng), rng)

    rng = np.random.default_rng(2)
    assert_joint_distribution(draw_joint, move, redraw_data, summarise_with_data, rng, 3000)


@pytest.mark.parametrize(
    ("move", "name", "wrong", "schedule"),
    [
        (split_merge.merge, "log_choice_odds", lambda first, second, odds: 0.0, SPLIT_MERGE),
        (eject_absorb.absorb, "log_eject_odds", lambda ejected, kept, odds: 0.0, EJECT_ABSORB),
        (allocation.update_allocation, "opening_weight", lambda target, k: 0.5 * (k < 4), NO_JUMPS),
    ],
    ids=["merge", "absorb", "allocation"],
)
def test_harness_fails_when_a_ratio_is_broken(move, name, wrong, schedule):
    with sabotaged(move, **{name: wrong}), pytest.raises(NotExactError):
        assert_matches_enumeration(TINY, TINY.chain(schedule))


def test_harness_fails_when_augmentation_takes_means_for_draws():
    wrong = {"log_standard_gamma": lambda shape, stream: np.log(shape)}
    with sabotaged(augmentation._draw_class, **wrong), pytest.raises(NotExactError):
        test_augmentation_matches_enumeration()


def test_harness_fails_when_new_labels_are_not_shuffled_in():
    wrong = {"shuffle_in": lambda labels, first, stream: None}
    with sabotaged(draw._advance, **wrong), pytest.raises(NotExactError):
        test_inherited_labels_match_enumeration()


def test_harness_fails_when_the_labellings_are_miscounted():
    sampler = TINY.chain(SPLIT_MERGE)
    sampler.target.log_occupied_prior[2:] -= np.log(2)
    with pytest.raises(NotExactError):
        assert_matches_enumeration(TINY, sampler, n_draws=10_000)

"""Every RLCA move against the harness: alone with the moves it needs, and in the full sweep."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy.special import log_expit, softmax

from pymc_lca.kernels.rlca import (
    conjugate,
    informed,
    jumps,
    labels,
    metrics,
    regression,
    scans,
    selection,
    sweep,
)
from pymc_lca.kernels.rlca.likelihood import new_scratch
from pymc_lca.kernels.rlca.patterns import build_patterns
from pymc_lca.kernels.rlca.state import State
from pymc_lca.kernels.rlca.sweep import Plan
from tests.exactness.harness import NotExactError, assert_exact
from tests.exactness.rlca_checks import (
    Runner,
    check_brute_force,
    check_joint_distribution,
    check_prior_recovery,
    stack,
)
from tests.exactness.rlca_reference import TinyModel
from tests.exactness.sabotage import recompiled

# Unequal levels, gaps, two equal people, and items with two, one and no direct effects.
SAMPLED = TinyModel(
    answers=np.array([[0, 0, 0], [1, 2, 1], [1, -1, 1], [0, 1, -1], [1, 2, 1], [0, 0, 0]]),
    n_levels=np.array([2, 3, 2]),
    membership=np.column_stack([np.ones(6), [-0.5, 1, 0.3, -0.5, 1, -0.5]]),
    direct=np.array([[0, 0.4], [1, -1], [0, 0.4], [1, 0.7], [0, -0.2], [0, 0.4]]),
    direct_mask=np.array([[True, True], [False, True], [False, False]]),
    count_prior=np.array([0.3, 0.3, 0.25, 0.15]),
)
FIXED = replace(SAMPLED, count_prior=np.array([0, 0, 1.0]))
NO_DIRECT = {"direct": np.zeros((6, 0)), "direct_mask": np.zeros((3, 0), bool)}
PLAIN = replace(FIXED, **NO_DIRECT)
NO_COVARIATES = replace(PLAIN, membership=np.ones((6, 1)))
SELECTING = replace(FIXED, inclusion_prob=0.4)
EVERYTHING = replace(SAMPLED, inclusion_prob=0.6)
EIGHT_PEOPLE = TinyModel(
    answers=np.array(
        [[0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 0, 1, 2, 2, 1, 2], [0, 0, 1, 0, 1, 1, 1, 1]]
    ).T,
    n_levels=np.array([2, 3, 2]),
    membership=np.column_stack([np.ones(8), [0, 0, 1, 0, 1, 1, 0, 1]]),
    direct=np.array([[0.0, 1, 0, 1, 0, 1, 0, 1]]).T,
    direct_mask=np.ones((3, 1), bool),
    count_prior=np.full(4, 0.25),
)

GIBBS = Plan(membership=True, items=True, allocation=True)
BIRTH_DEATH = replace(GIBBS, birth_death_tries=6, reference=True)
SPLIT_MERGE = replace(GIBBS, split_merge_tries=20, split_scale=1.0, reference=True)
INFORMED = replace(GIBBS, informed_tries=2)
FLIPS = replace(GIBBS, select_items=True)
FULL = replace(
    BIRTH_DEATH,
    item_share=0.5,
    scan_rounds=1,
    informed_tries=1,
    split_merge_tries=2,
    max_leapfrog_steps=10,
    max_dense_size=100,
)
MOVES = {
    "allocation and regression": (FIXED, GIBBS),
    "quick scans": (NO_COVARIATES, Plan(allocation=True, scan_rounds=1)),
    "quick scans with slopes": (PLAIN, Plan(membership=True, allocation=True, scan_rounds=1)),
    "plain Hamiltonian": (FIXED, Plan(allocation=True, max_leapfrog_steps=10)),
    "dense Hamiltonian": (FIXED, Plan(allocation=True, max_leapfrog_steps=10, max_dense_size=100)),
    "reference and permutation": (FIXED, replace(GIBBS, reference=True)),
    "birth and death": (SAMPLED, BIRTH_DEATH),
    "split and merge": (SAMPLED, SPLIT_MERGE),
    "informed split and merge": (SAMPLED, INFORMED),
    "item selection": (SELECTING, FLIPS),
    "full sweep": (EVERYTHING, replace(FULL, select_items=True)),
    "full sweep without direct effects": (
        replace(EVERYTHING, **NO_DIRECT),
        replace(FULL, select_items=True),
    ),
}


@pytest.mark.parametrize(
    "check",
    [
        check_brute_force,
        pytest.param(check_prior_recovery, marks=pytest.mark.slow),
        check_joint_distribution,
    ],
)
@pytest.mark.parametrize("move", MOVES)
def test_move_is_exact(move, check):
    check(*MOVES[move])


def test_the_full_sweep_recovers_the_prior():
    check_prior_recovery(*MOVES["full sweep"])


def test_the_dense_metric_is_in_use_in_its_checks():
    runner = Runner(*MOVES["dense Hamiltonian"], np.random.default_rng(2))
    assert runner.sweeper.hamiltonian.anchors[3].is_good


def test_eight_people_match_the_reference_integration():
    rng, reference = np.random.default_rng(4), np.array([0.0321, 0.2315, 0.3371, 0.3994])
    runner = Runner(EIGHT_PEOPLE, FULL, rng)
    counts = stack([runner.advance(rng) for _ in range(6000)])["count"]
    assert_exact(counts[:, None] == [1, 2, 3, 4], reference, 0.004 * reference, max_error=0.01)


@pytest.mark.parametrize(
    "plan",
    [
        replace(BIRTH_DEATH, birth_scale=0.7, inflation=(0.6, 0.6, 0.6)),
        replace(BIRTH_DEATH, birth_scale=1.3, inflation=(2.5, 2.5, 2.5)),
        replace(SPLIT_MERGE, split_scale=0.7),
        replace(SPLIT_MERGE, split_scale=1.4),
    ],
    ids=["narrow", "wide", "small splits", "large splits"],
)
def test_answers_do_not_move_with_proposal_scales_or_inflation(plan):
    check_brute_force(SAMPLED, plan)


def test_a_common_pattern_is_allocated_multinomially():
    many = {
        name: np.repeat(getattr(FIXED, name)[:2], [400, 20], axis=0)
        for name in ("answers", "membership", "direct")
    }
    model, rng = replace(FIXED, **many, sd=0.7), np.random.default_rng(5)
    runner = Runner(model, Plan(allocation=True), rng)
    states = stack([runner.advance(rng) for _ in range(4000)])
    share = softmax(model.joint_logp({name: states[name][:1] for name in states})[0], axis=1)
    is_in = states["allocation"][..., None] == np.arange(3)
    assert_exact(is_in[:, [0, 399, 419]], share[[0, 399, 419]])
    spread = (is_in.sum(axis=1) - share.sum(axis=0)) ** 2
    assert_exact(spread, (share * (1 - share)).sum(axis=0))


@pytest.mark.parametrize("repeats", [[400, 8], [1, 1]], ids=["common patterns", "underflow"])
def test_a_scan_allocates_by_the_class_probabilities(repeats):
    rng, n_items = np.random.default_rng(6), 3 if max(repeats) > 1 else 1500
    answers = np.repeat(rng.integers(2, size=(2, n_items)), repeats, axis=0)
    ones, n_levels = np.ones((len(answers), 1)), np.full(n_items, 2)
    data = build_patterns(answers, n_levels, ones, ones[:, :0], np.zeros((n_items, 0)))
    beta = np.array([[0.5], [-0.3], [0.0]])
    logits = rng.normal(0, n_items**-0.5, (3, n_items))
    gamma = np.stack([logits, 0 * logits], axis=2).reshape(3, -1)
    signs = 1 - 2 * data.answers
    share = softmax(beta + log_expit(logits[..., None] * signs).sum(axis=1), axis=0)
    work, drawn = new_scratch(data.first_response, 3, 2), []
    for _ in range(1000):
        rest = np.zeros((2 * n_items, 0)), np.ones(n_items, bool), np.zeros((3, 2))
        state = State(np.array([3]), beta.copy(), gamma.copy(), *rest)
        scans.run_scans(data, state, 1.5, 1, work, rng)
        drawn.append(state.counts)
    mean = share * data.weights
    assert_exact(drawn, mean)
    assert_exact((drawn - mean) ** 2, mean * (1 - share))


def test_harness_fails_without_the_prior_ratio_of_a_scan(monkeypatch):
    ignored = numba.njit(lambda log_p, concentration, sd: 0.0)
    refresh = recompiled(conjugate.refresh_item, log_prior_ratio=ignored)
    monkeypatch.setattr(sweep, "run_scans", recompiled(scans.run_scans, refresh_item=refresh))
    with pytest.raises(NotExactError):
        check_brute_force(*MOVES["quick scans"])


def test_harness_fails_without_the_kinetic_energy(monkeypatch):
    broken = recompiled(metrics.hamiltonian_move, dot=numba.njit(lambda left, right: 0.0))
    monkeypatch.setattr(metrics, "hamiltonian_move", broken)
    with pytest.raises(NotExactError):
        check_brute_force(*MOVES["plain Hamiltonian"])


def test_harness_fails_if_the_reference_is_drawn_uniformly(monkeypatch):
    uniform = numba.njit(lambda beta, sd, rng: int(rng.random() * len(beta)))
    broken = recompiled(labels.change_reference, draw_reference=uniform)
    monkeypatch.setattr(sweep, "change_reference", broken)
    with pytest.raises(NotExactError):
        check_brute_force(*MOVES["reference and permutation"])


def test_harness_fails_without_the_likelihood_ratio(monkeypatch):
    ignored = numba.njit(lambda data, classes, first, last, work: 0.0)
    monkeypatch.setattr(jumps, "jump", recompiled(jumps.jump, log_likelihood=ignored))
    with pytest.raises(NotExactError):
        check_brute_force(SAMPLED, BIRTH_DEATH)


def test_harness_fails_with_the_printed_jacobian(monkeypatch):
    inverted = numba.njit(lambda size: -size * np.log(2.0))
    weight = recompiled(jumps._log_split_weight, log_jacobian=inverted)
    monkeypatch.setattr(jumps, "jump", recompiled(jumps.jump, _log_split_weight=weight))
    with pytest.raises(NotExactError):
        check_prior_recovery(SAMPLED, SPLIT_MERGE)


@pytest.mark.slow
def test_harness_fails_without_the_metropolis_correction(monkeypatch):
    update = recompiled(regression.update_block, log_correction=numba.njit(lambda new, old: 0.0))
    broken = recompiled(regression.update_membership, update_block=update)
    monkeypatch.setattr(regression, "update_membership", broken)
    with pytest.raises(NotExactError):
        check_brute_force(FIXED, replace(GIBBS, inflation=(0.6, 0.6, 0.6)))


@pytest.mark.slow
def test_harness_fails_if_the_screen_counts_twice(monkeypatch):
    monkeypatch.setattr(informed, "log_screen_correction", lambda screen: screen)
    with pytest.raises(NotExactError):
        check_joint_distribution(SAMPLED, INFORMED)


def test_harness_fails_if_a_split_miscounts_its_labellings(monkeypatch):
    monkeypatch.setattr(informed, "log_labelling_odds", lambda n, reference: np.log(n / (n + 1)))
    with pytest.raises(NotExactError):
        check_brute_force(SAMPLED, INFORMED)


def test_harness_fails_without_the_prior_odds_of_inclusion(monkeypatch):
    monkeypatch.setattr(selection, "log_inclusion_odds", lambda probability: 0.0)
    with pytest.raises(NotExactError):
        check_brute_force(SELECTING, FLIPS)

"""Every RLCA move against the harness: alone with the moves it needs, and in the full sweep."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from pymc_lca.kernels.rlca import (
    births,
    completing,
    dense,
    hamiltonian,
    informed,
    labels,
    regression,
    scans,
    selection,
    splits,
)
from pymc_lca.kernels.rlca.nominal import conjugate
from pymc_lca.kernels.rlca.plan import Plan
from pymc_lca.kernels.rlca.scans import propose_variates
from pymc_lca.kernels.rlca.tuning import Tuning
from pymc_lca.kernels.stream import random_below
from tests.exactness.harness import NotExactError, assert_exact
from tests.exactness.rlca_checks import (
    Runner,
    check_brute_force,
    check_joint_distribution,
    check_prior_recovery,
    stack,
)
from tests.exactness.rlca_reference import TinyModel
from tests.exactness.sabotage import sabotaged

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
SIZED = Plan(allocation=True, leapfrog_steps=10)
BIRTH_DEATH = GIBBS.replace(birth_death_tries=6, reference=True)
SPLIT_MERGE = GIBBS.replace(split_merge_tries=20, split_scale=1.0, reference=True)
INFORMED = GIBBS.replace(informed_tries=2)
FLIPS = GIBBS.replace(select_items=True)
FULL = BIRTH_DEATH.replace(
    rounds=2, informed_tries=1, merges_a_pair=0.5, split_merge_tries=2, leapfrog_steps=5
)
MOVES = {
    "allocation and regression": (FIXED, GIBBS),
    "sized Hamiltonian": (FIXED, SIZED),
    "sized Hamiltonian on tables": (PLAIN, SIZED),
    "sized Hamiltonian without covariates": (NO_COVARIATES, SIZED),
    "dense Hamiltonian": (FIXED, SIZED.replace(dense=True)),
    "reference and permutation": (FIXED, GIBBS.replace(reference=True)),
    "birth and death": (SAMPLED, BIRTH_DEATH),
    "split and merge": (SAMPLED, SPLIT_MERGE),
    "informed split and merge": (SAMPLED, INFORMED),
    "informed split and merge, mostly merges": (
        replace(EVERYTHING, **NO_DIRECT),
        FLIPS.replace(informed_tries=2, merges_a_pair=8.0),
    ),
    "scans": (PLAIN, GIBBS.replace(scans=8)),
    "scans with selection": (replace(SELECTING, **NO_DIRECT), FLIPS.replace(scans=8)),
    "item selection": (SELECTING, FLIPS),
    "full sweep": (EVERYTHING, FULL.replace(select_items=True)),
    "full sweep on tables": (
        replace(EVERYTHING, **NO_DIRECT),
        FULL.replace(select_items=True, scans=1, passes_a_class=0.5),
    ),
    "full sweep at a fixed count": (
        FIXED,
        FULL.without_jumps().replace(dense=True, block_share=0.5),
    ),
}


def inflated(plan, inflation):
    names = "membership_inflation", "item_inflation", "direct_inflation"
    return plan.replace(**dict.fromkeys(names, inflation))


def is_slow(move, check):
    """The quick tests hold every move to brute force, and the full sweeps to the other checks."""
    if check is check_prior_recovery:
        return move != "full sweep"
    return check is check_joint_distribution and not move.startswith("full sweep")


@pytest.mark.parametrize(
    ("move", "check"),
    [
        pytest.param(move, check, marks=[pytest.mark.slow] * is_slow(move, check))
        for move in MOVES
        for check in (check_brute_force, check_prior_recovery, check_joint_distribution)
    ],
)
def test_move_is_exact(move, check):
    check(*MOVES[move])


def test_the_dense_metric_is_in_use_in_its_checks():
    runner = Runner(*MOVES["dense Hamiltonian"], np.random.default_rng(2))
    assert dense.is_good.py_func(Tuning.over(runner.values["tuning"]).anchor)


def test_eight_people_match_the_reference_integration():
    rng, reference = np.random.default_rng(4), np.array([0.0321, 0.2315, 0.3371, 0.3994])
    runner = Runner(EIGHT_PEOPLE, FULL, rng)
    counts = stack([runner.advance() for _ in range(6000)])["count"]
    assert_exact(counts[:, None] == [1, 2, 3, 4], reference, 0.004 * reference, max_error=0.01)


@pytest.mark.parametrize(
    "plan",
    [
        inflated(BIRTH_DEATH.replace(birth_scale=0.7), 0.6),
        inflated(BIRTH_DEATH.replace(birth_scale=1.3), 2.5),
        SPLIT_MERGE.replace(split_scale=0.7),
        SPLIT_MERGE.replace(split_scale=1.4),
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
    states = stack([runner.advance() for _ in range(4000)])
    share = softmax(model.joint_logp({name: states[name][:1] for name in states})[0], axis=1)
    is_in = states["allocation"][..., None] == np.arange(3)
    assert_exact(is_in[:, [0, 399, 419]], share[[0, 399, 419]])
    spread = (is_in.sum(axis=1) - share.sum(axis=0)) ** 2
    assert_exact(spread, (share * (1 - share)).sum(axis=0))


def check_prior_of_the_shares(n_people, plan, n_sweeps):
    """So many people answered nothing, which leaves β its standard normal prior."""
    rows, answers = np.arange(n_people) % 6, np.full((n_people, 3), -1)
    model = replace(PLAIN, answers=answers, membership=PLAIN.membership[rows], sd=1.0)
    model = replace(model, direct=np.zeros((n_people, 0)))
    runner = Runner(model, plan, np.random.default_rng(7))
    beta = stack([runner.advance() for _ in range(n_sweeps)])["beta"][:, :2].reshape(-1, 4)
    assert_exact(np.hstack([beta, beta**2]), [0] * 4 + [1] * 4, max_error=0.1)


def test_the_sized_move_is_exact_where_sizes_set_its_speeds():
    """In a tiny table the prior sets them."""
    check_prior_of_the_shares(400, SIZED.replace(leapfrog_steps=40), 6000)


def ignored(*_):
    return 0.0


def unchanged(steps, joins, urns):
    """The true proposal, with nothing for the acceptance ratio."""
    return 0.0 * propose_variates(steps, joins, urns)


# The routine to break, what it calls instead, and the check that must then fail.
FAULTS = {
    "no kinetic energy": (hamiltonian.sized_move, {"dot": ignored}, "sized Hamiltonian"),
    "no dense kinetic energy": (dense.dense_move, {"dot": ignored}, "dense Hamiltonian"),
    "a uniform reference": (
        labels.change_reference,
        {"draw_reference": lambda beta, sd, stream: random_below(stream, len(beta))},
        "reference and permutation",
    ),
    "no likelihood ratio": (
        births.births_and_deaths,
        {"log_likelihood": ignored},
        "birth and death",
    ),
    "no prior on a newborn's β": (
        births.log_birth_weight,
        {"log_prior_any_reference": ignored},
        "birth and death",
    ),
    "the printed Jacobian": (
        splits._propose,
        {"log_jacobian": lambda size: -size * np.log(2.0)},
        "split and merge",
    ),
    "no chance of the first two members": (
        informed._split_passes,
        {"log_anchor_odds": ignored},
        "informed split and merge",
    ),
    "no odds of trying a merge": (
        informed.informed_splits_and_merges,
        {"log_merge_odds": ignored},
        "informed split and merge, mostly merges",
    ),
    "no prior on a split's β": (
        completing.log_prior_over_normalisers,
        {"log_prior_any_reference": ignored},
        "informed split and merge",
    ),
    "the stand-in for the prior, in a split": (
        conjugate.conjugate_evidence,
        {"log_prior_ratio": ignored},
        "informed split and merge, mostly merges",
    ),
    "the stand-in for the prior, in a scan": (
        scans._moves,
        {"propose_variates": unchanged},
        "scans",
    ),
    "no prior on the shares in a scan": (scans._moves, {"log_share_prior": ignored}, "scans"),
    "no odds of inclusion": (
        selection.flip_items,
        {"log_inclusion_odds": ignored},
        "item selection",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_harness_fails_with(fault):
    routine, wrong, move = FAULTS[fault]
    with pytest.raises(NotExactError):
        check_brute_force(*MOVES[move], fault=sabotaged(routine, **wrong))


def test_harness_fails_without_the_density_of_the_speeds():
    with sabotaged(hamiltonian.sized_move, log_noise_density=ignored), pytest.raises(NotExactError):
        test_the_sized_move_is_exact_where_sizes_set_its_speeds()


def test_scans_recover_the_prior_where_large_classes_trade_nobody():
    check_prior_of_the_shares(200, SIZED.replace(scans=30), 4000)


def test_deaths_that_prefer_small_classes_recover_the_prior():
    """Only with many people do the classes' chances of being chosen differ much."""
    rows = np.arange(300) % 6
    model = replace(SAMPLED, **NO_DIRECT, answers=np.full((300, 3), -1))
    model = replace(model, membership=model.membership[rows], direct=np.zeros((300, 0)))
    plan = Plan(allocation=True, birth_death_tries=20, reference=True)
    runner = Runner(model, plan, np.random.default_rng(8))
    counts = stack([runner.advance() for _ in range(4000)])["count"]
    assert_exact(counts[:, None] == [1, 2, 3, 4], model.count_prior, max_error=0.02)


def test_harness_fails_if_deaths_hide_their_preference():
    with sabotaged(births.log_birth_weight, log_choice_odds=ignored), pytest.raises(NotExactError):
        test_deaths_that_prefer_small_classes_recover_the_prior()


def test_harness_fails_without_the_metropolis_correction():
    with sabotaged(regression.update_block, log_correction=ignored), pytest.raises(NotExactError):
        check_brute_force(FIXED, inflated(GIBBS, 0.6))


def test_harness_fails_if_the_screen_counts_twice():
    wrong = {"log_screen_correction": lambda screen: screen}
    with sabotaged(completing.completes, **wrong), pytest.raises(NotExactError):
        check_joint_distribution(SAMPLED, INFORMED)

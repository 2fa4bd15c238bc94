import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import rel_entr, softmax

from pymc_lca.relabelling.ambiguity import measure_ambiguity
from pymc_lca.relabelling.avp import fit_membership
from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.memberships import class_frequencies, draw_allocation
from pymc_lca.relabelling.methods import DEFAULT_METHOD, find_permutation
from pymc_lca.relabelling.permutations import permute, permute_allocation

ALL_OF_THREE = np.array(list(itertools.permutations(range(3))))


def shuffled(n_draws, n_classes, n_people, noise, seed=0):
    """Draws about one partition, and the permutations that undo their shuffle."""
    rng = np.random.default_rng(seed)
    classes = rng.integers(n_classes, size=n_people, dtype=np.int8)
    strays = rng.integers(n_classes, size=(n_draws, n_people), dtype=np.int8)
    allocation = np.where(rng.random(strays.shape, dtype=np.float32) < noise, strays, classes)
    parameters = np.eye(n_classes) + noise * rng.normal(size=(n_draws, n_classes, n_classes))
    shuffle = rng.permuted(np.tile(np.arange(n_classes), (n_draws, 1)), axis=1)
    draws = Draws(
        permute(parameters, shuffle),
        rng.normal(size=n_draws),
        permute_allocation(allocation, shuffle),
    )
    return draws, np.argsort(shuffle, axis=1)


def run(method, draws, seed=0):
    return find_permutation(method, draws, np.random.default_rng(seed))


def is_restored(found, right):
    given = permute(np.argsort(found, axis=1), right)
    return (given == given[0]).all()


def relabellings(allocation):
    return permute_allocation(np.tile(allocation, (6, 1)), ALL_OF_THREE)


def test_ecr_agrees_best_with_the_pivot():
    draws, _ = shuffled(40, 3, 15, noise=0.8)
    pivot = draws.allocation[draws.score.argmax()]
    relabelled = permute_allocation(draws.allocation, run("ecr", draws))
    for raw, found in zip(draws.allocation, relabelled, strict=True):
        assert (found == pivot).sum() == (relabellings(raw) == pivot).sum(axis=1).max()


def test_allocation_cost_is_least_against_the_earlier_draws():
    draws, _ = shuffled(30, 3, 15, noise=0.8)
    draws = replace(draws, score=-np.arange(30.0))
    relabelled = permute_allocation(draws.allocation, run("allocation", draws))
    for t in range(1, 30):
        costs = (relabellings(draws.allocation[t])[:, None] != relabelled[:t]).sum(axis=(1, 2))
        assert (relabelled[t] != relabelled[:t]).sum() == costs.min()


def test_kl_stops_where_no_draw_can_get_closer_to_the_mean():
    draws, _ = shuffled(40, 3, 12, noise=0.8)
    probabilities = softmax(np.random.default_rng(1).normal(size=(40, 3, 12)), axis=1)
    relabelled = permute(probabilities, run("kl", replace(draws, probabilities=probabilities)))
    divergence = rel_entr(relabelled[:, ALL_OF_THREE], relabelled.mean(axis=0)).sum(axis=(2, 3))
    assert (divergence.argmin(axis=1) == 0).all()


def test_avp_minimises_the_papers_objective():
    rng = np.random.default_rng(0)
    probabilities = softmax(2 * rng.normal(size=(3, 12)) + 0.7 * rng.normal(size=(4000, 3, 12)), 1)
    allocation = draw_allocation(probabilities, rng)
    pairs = np.triu_indices(12, 1)
    together = (allocation[:, :, None] == allocation[:, None]).mean(axis=0)[pairs]

    def objective(membership):
        return np.mean((together - (membership @ membership.T)[pairs]) ** 2)

    frequencies = class_frequencies(allocation, np.tile(np.arange(3), (4000, 1)))
    start = 0.5 * frequencies + 0.5 / 3
    best = minimize(lambda x: 1e4 * objective(softmax(x.reshape(12, 3), 1)), np.log(start).ravel())
    fitted = fit_membership(allocation, start)
    np.testing.assert_allclose(fitted.sum(axis=1), 1)
    assert fitted.min() >= 0
    # What is left to gain is a small part of a coincidence frequency's variance, 0.25 / draws.
    assert objective(fitted) - best.fun / 1e4 < 0.1 * 0.25 / 4000 < 0.01 * objective(start)


def test_avp_takes_12_classes_and_20000_people_in_little_memory():
    draws, right = shuffled(100, 12, 20_000, noise=0.2)
    run("avp", shuffled(5, 2, 5, noise=0.2)[0])  # so that imports are not counted
    tracemalloc.start()
    found = run("avp", draws)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert is_restored(found, right)
    assert peak < 50e6  # one byte for each pair of people would be 400e6


def test_avp_follows_its_seed():
    draws, _ = shuffled(200, 3, 6, noise=0.9)
    np.testing.assert_array_equal(run("avp", draws, 1), run("avp", draws, 1))
    assert (run("avp", draws, 1) != run("avp", draws, 2)).any()


@pytest.mark.parametrize("method", ["avp", "sjw"])
def test_too_many_classes_are_refused_with_an_alternative(method):
    with pytest.raises(ValueError, match=r"at most 16 classes.*'ecr_iterative'"):
        run(method, shuffled(2, 17, 5, noise=0.1)[0])


@pytest.mark.parametrize("method", [DEFAULT_METHOD, "ecr_iterative", "ecr", "online"])
def test_many_classes(method):
    draws, right = shuffled(130, 40, 800, noise=0.05)
    assert is_restored(run(method, draws), right)


def test_a_lacking_input_is_named():
    with pytest.raises(ValueError, match="'kl' needs probabilities"):
        run("kl", shuffled(2, 2, 5, noise=0.1)[0])


@pytest.mark.parametrize("n_parameters", [1, 500])
def test_ambiguity_finds_the_identical_pair(n_parameters):
    values = np.random.default_rng(0).normal(size=(300, 3, n_parameters))
    values[:, 0] += 8
    values = permute(values, np.argsort(-values[:, :, 0], axis=1))
    ambiguity = measure_ambiguity(values)
    assert ambiguity.indistinct_pairs == [(1, 2)]
    assert ambiguity.by_pair[0].max() < 1e-3

"""The steps inside PyMC: being picked, composing, and repeating themselves."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import halfnorm

import pymc_lca as lca
from tests.exactness.harness import assert_exact

pytestmark = [
    pytest.mark.usefixtures("uncompiled_graphs"),
    pytest.mark.filterwarnings("ignore:.*at max_classes"),
]
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
EIGHT = pd.DataFrame(
    {
        "a": [0, 0, 0, 0, 1, 1, 1, 1],
        "b": [0, 0, 0, 1, 2, 2, 1, 2],
        "c": [0, 0, 1, 0, 1, 1, 1, 1],
        "x": [0, 0, 1, 0, 1, 1, 0, 1],
        "z": [0, 1, 0, 1, 0, 1, 0, 1],
    }
)
EIGHT_POSTERIOR = np.array([0.0321, 0.2315, 0.3371, 0.3994])


def eight_people(table=EIGHT, **arguments):
    settings = {"prior_sd": 1.5, "count_prior": "uniform", "max_classes": 4, **arguments}
    return lca.RLCA(table, membership="x", direct="z", **settings)


def assert_eight_people_posterior(idata):
    visits = idata.posterior["n_classes"].values.reshape(-1, 1) == [1, 2, 3, 4]
    assert_exact(visits, EIGHT_POSTERIOR, 0.004 * EIGHT_POSTERIOR, max_error=0.02)


def test_plain_sample_picks_the_whole_sweep():
    with pm.Model():
        eight_people()
        idata = pm.sample(2000, tune=100, chains=1, rlca={"sweeps": 1}, **QUIET)
    assert_eight_people_posterior(idata)
    assert idata.posterior["allocation"].dtype == np.int8
    expected = {"score", "accept_birth_death", "accept_hamiltonian", "envelope_violations"}
    assert expected <= set(idata.sample_stats)


def test_the_three_single_steps_compose():
    with pm.Model():
        eight_people()
        steps = [lca.AllocationStep(), lca.RegressionStep(), lca.ReversibleJumpStep()]
        idata = lca.sample(2000, 100, 1, step=steps, **QUIET)
    assert_eight_people_posterior(idata)
    assert idata.sample_stats["score"].dims == ("chain", "draw")


def test_a_pattern_table_gives_the_posterior_of_the_shuffled_people():
    shuffled = EIGHT.sample(frac=1, random_state=0)[["c", "z", "b", "x", "a"]]
    with pm.Model():
        eight_people(shuffled.rename(columns={"a": "q 1/é"}).assign(n=1), counts="n")
        assert_eight_people_posterior(lca.sample(1500, 100, 1, 1, **QUIET))


def test_hyperpriors_are_recovered_when_nobody_answered():
    nobody = pd.DataFrame({name: pd.Categorical([None] * 3, [0, 1]) for name in "ab"})
    with pm.Model():
        sd, share = pm.HalfNormal("sd", 2), pm.Beta("share", 2, 3)
        lca.RLCA(nobody, prior_sd=sd, max_classes=2, select_items=True, inclusion_prob=share)
        slices = pm.Slice([sd, share], blocked=True, compile_kwargs={"mode": "FAST_RUN"})
        draws = lca.sample(2500, 100, 1, 1, step=slices, **QUIET).posterior.isel(chain=0)
    trace = [draws["sd"] < 2, draws["share"], draws["included"][:, 0], draws["n_classes"] == 1]
    assert_exact(np.column_stack(trace), [halfnorm.cdf(1), 0.4, 0.4, 2 / 3], max_error=0.04)


def test_the_same_seed_gives_the_same_draws_on_any_workers():
    design = lca.get_design("three_class")
    with pm.Model():
        lca.RLCA(lca.simulate(design, 150, random_seed=1), **design.model_kwargs)
        single, *others = (
            lca.sample(15, 40, 2, **workers, **QUIET).posterior
            for workers in (
                {"cores": 1},
                {"cores": 2, "mp_ctx": "fork"},
                {"cores": 2, "mp_ctx": "spawn"},
            )
        )
    assert not single["raw_item_logit"][0].equals(single["raw_item_logit"][1])
    for other in others:
        for name in single.data_vars:
            np.testing.assert_array_equal(single[name], other[name])


def test_chains_start_apart_unless_told_where():
    with pm.Model() as model:
        eight_people()
        assert {int(model.initial_point(seed)["n_classes"]) for seed in range(20)} == {1, 2, 3, 4}
        with pytest.raises(ValueError, match="n_classes=9, which the prior rules out"):
            lca.sample(5, 0, 1, initvals={"n_classes": 9}, **QUIET)


def test_a_step_leaves_its_input_untouched_and_serves_a_copied_model():
    with pm.Model() as model:
        eight_people()
    copy = model.copy()
    point = copy.initial_point(random_seed=1)
    before = {name: value.copy() for name, value in point.items()}
    after, _ = lca.RLCAStep(model=copy, rng=1).step(point)
    np.testing.assert_equal(point, before)
    assert (after["raw_item_logit"] != before["raw_item_logit"]).all()


def test_steps_refuse_what_they_cannot_update():
    with pm.Model():
        with pytest.raises(ValueError, match=r"needs an lca\.RLCA"):
            lca.RLCAStep()
        block = eight_people()
        with pytest.raises(ValueError, match="cannot update n_classes"):
            lca.AllocationStep([block.n_classes])
        with pytest.raises(ValueError, match="only together with"):
            lca.RLCAStep([block.n_classes])
        with pytest.raises(ValueError, match="inflation must be positive"):
            lca.RLCAStep(inflation=0)
        with pytest.raises(ValueError, match="to the steps themselves"):
            lca.sample(step=lca.RLCAStep(), sweeps=3)

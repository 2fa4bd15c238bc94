import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numba.core import event
from pymc.sampling.mcmc import assign_step_methods

import pymc_lca as lca
from tests.collapsed.fitting import QUIET, sample_lca
from tests.exactness.harness import assert_exact, mean_and_error

DATA = pd.DataFrame({f"q{item}": [0] * 20 + [1] * 10 for item in range(8)})


@pytest.fixture(autouse=True)
def python_graphs():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def picked(model):
    with model:
        chosen = assign_step_methods(model)[1]
    return {
        model.values_to_rvs[value].name: step.name
        for step, values in chosen.items()
        for value in values
    }


def test_plain_sample_picks_the_step_and_records_its_statistics():
    with pm.Model():
        lca.LCA(DATA, select_items=True)
        idata = pm.sample(20, tune=10, chains=2, random_seed=0, **QUIET)
    moves = ["allocation", "eject", "absorb", "split", "merge", "inclusion"]
    assert {"score", "n_occupied", *(f"accept_{move}" for move in moves)} <= set(idata.sample_stats)
    assert idata.posterior["allocation"].dtype == np.int8
    assert lca.class_count(idata)["probability"].idxmax() == 2


@pytest.mark.parametrize(
    ("prior", "step"),
    [
        (lambda: pm.Beta("pi", 1, 1.5), "collapsed"),
        (lambda: pm.Beta("pi", mu=0.3, sigma=0.1), "collapsed"),
        (lambda: pm.Beta("pi", 1, pm.HalfNormal("shape")), "nuts"),
        (lambda: pm.Beta("pi", 1, 1.5) / 2, "nuts"),
        (lambda: pm.Uniform("pi"), "nuts"),
    ],
)
def test_only_a_plain_beta_is_drawn_conjugately(prior, step):
    with pm.Model() as model:
        lca.LCA(DATA, select_items=True, inclusion_prob=prior())
    assert picked(model)["pi"] == step


def test_a_beta_that_another_term_uses_is_left_to_nuts():
    with pm.Model() as model:
        probability = pm.Beta("pi", 1, 1.5)
        lca.LCA(DATA, select_items=True, inclusion_prob=probability)
        pm.Binomial("earlier_study", 10, probability, observed=3)
    assert picked(model)["pi"] == "nuts"


@pytest.mark.slow
def test_nuts_and_the_conjugate_draw_agree():
    data, traces = DATA.assign(noise=[0, 1] * 15).iloc[:, 6:], []
    for prior in (lambda: pm.Beta("pi", 1, 1), lambda: pm.Uniform("pi")):
        with pm.Model():
            lca.LCA(data, select_items=True, inclusion_prob=prior())
            draws = lca.sample(3000, 300, 1, random_seed=0, **QUIET).posterior
        traces.append(np.column_stack([draws["pi"].values[0], draws["included"].values[0, :, -1]]))
    assert_exact(traces[0], *mean_and_error(traces[1]))


@pytest.mark.parametrize("name", ["n_classes", "allocation", "included"])
def test_a_term_that_depends_on_our_variables_is_refused(name):
    with pm.Model():
        block = lca.LCA(DATA, select_items=True)
        pm.Potential("penalty", -1.0 * getattr(block, name).sum())
        with pytest.raises(ValueError, match=f"'penalty' depends on '{name}'"):
            lca.CollapsedStep()


def test_the_count_cannot_be_left_to_another_step():
    with pm.Model():
        block = lca.LCA(DATA)
        with pytest.raises(ValueError, match="must update 'n_classes' too"):
            lca.CollapsedStep([block.allocation])


def test_two_blocks_share_a_model():
    with pm.Model():
        with pm.Model(name="first"):
            lca.LCA(DATA, select_items=True, inclusion_prob=pm.Beta("pi", 1, 1))
        with pm.Model(name="second"):
            lca.LCA(DATA.iloc[:25, :3], n_classes=3)
        idata = lca.sample(30, 20, 1, random_seed=0, **QUIET)
    assert lca.class_count(idata, block="first")["probability"].idxmax() == 2
    assert idata.posterior["first::pi"].values.mean() > 0.7
    assert idata.posterior["second::allocation"].values.max() == 2


@pytest.mark.parametrize("permute", [True, False])
def test_labels_switch_only_when_permuted(permute):
    with pm.Model():
        lca.LCA(DATA, n_classes=2)
        idata = lca.sample(40, 20, 1, random_seed=0, permute=permute, **QUIET)
    assert len(np.unique(idata.posterior["allocation"].values[0, :, 0])) == 1 + permute


@pytest.mark.parametrize("start", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_workers_give_the_draws_of_one_core(start):
    with pm.Model():
        lca.LCA(DATA.iloc[:, :2], select_items=True)
        alone = lca.sample(20, 5, 2, random_seed=3, **QUIET)
        shared = lca.sample(20, 5, 2, random_seed=3, mp_ctx=start, **{**QUIET, "cores": 2})
    np.testing.assert_array_equal(alone.posterior["allocation"], shared.posterior["allocation"])


def test_a_new_shape_compiles_nothing():
    sample_lca(DATA, draws=2, chains=1, select_items=True)
    with event.install_recorder("numba:compile") as compiled:
        sample_lca(DATA.iloc[15:, :1], draws=2, chains=1, n_classes=2, select_items=True)
    assert not compiled.buffer

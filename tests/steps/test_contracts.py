"""What PyMC expects of a step: its state restores it, and it follows a transformed model."""

import contextlib

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_lca as lca

pytestmark = pytest.mark.usefixtures("uncompiled_graphs")
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1, "chains": 1}
STEPS = {"RLCA": lca.RLCAStep, "LCA": lca.CollapsedStep}
TABLE = lca.simulate("three_class", 80, random_seed=1)[["y1", "y2", "y3"]]


def model_of(kind, table=TABLE, **options):
    with pm.Model() as model:
        getattr(lca, kind)(table, **options)
    return model


@pytest.mark.parametrize("tuning", [True, False], ids=["while tuning", "afterwards"])
@pytest.mark.parametrize(
    ("kind", "options"), [("RLCA", {}), ("RLCA", {"n_classes": 2}), ("LCA", {"select_items": True})]
)
def test_a_restored_step_makes_the_same_next_draws(kind, options, tuning):
    model = model_of(kind, **options)
    step, point = STEPS[kind](model=model, rng=1), model.initial_point(random_seed=1)
    point = step.advance(point, 60)[0]
    if not tuning:
        step.stop_tuning()
    state, pickled = step.sampling_state, cloudpickle.dumps(step)

    def next_draws(step):
        return step.advance(step.step(point)[0], 30)

    expected, fresh = next_draws(step), STEPS[kind](model=model, rng=2)
    step.sampling_state = fresh.sampling_state = state
    for restored in step, fresh, cloudpickle.loads(pickled):
        np.testing.assert_equal(next_draws(restored), expected)


def test_nothing_is_tuned_after_tuning_and_a_new_chain_starts_untuned():
    model = model_of("RLCA", n_classes=2)
    step = lca.RLCAStep(model=model, rng=1)
    untuned, point = step.tuned, step.advance(model.initial_point(random_seed=1), 60)[0]
    step.stop_tuning()
    tuned = step.tuned
    step.advance(point, 60)
    np.testing.assert_equal(step.tuned, tuned)
    assert tuned["anchor.factor"].any() and not untuned["anchor.factor"].any()
    np.testing.assert_equal(step.for_chain(2).tuned, untuned)
    with pytest.raises(ValueError, match="belongs to another model"):
        lca.RLCAStep(model=model_of("RLCA", n_classes=3)).tuned = tuned


@pytest.mark.parametrize("sample", [pm.sample, lca.sample])
@pytest.mark.parametrize("kind", STEPS)
def test_observing_new_answers_gives_the_draws_of_a_model_built_on_them(kind, sample):
    other = lca.simulate("three_class", 80, random_seed=2)[["y1", "y2", "y3"]]
    built = model_of(kind, other)
    observed = pm.observe(model_of(kind), {"answers": built.rvs_to_values[built["answers"]].data})
    start = {"initvals": built.initial_point(1)}
    with pytest.warns(match="predictive") if kind == "LCA" else contextlib.nullcontext():
        scores = [
            sample(20, tune=5, model=model, **start, **QUIET).sample_stats["score"]
            for model in (built, observed, model_of(kind))
        ]
    assert scores[0].equals(scores[1]) and not scores[0].equals(scores[2])


@pytest.mark.parametrize("kind", STEPS)
def test_observed_answers_that_the_model_cannot_hold_are_refused(kind):
    answers = np.zeros((80, 3), np.int8)
    answers[5, 1] = 3
    with pytest.raises(ValueError, match=r"from 0 to 3 for the item 'y2'.*coded 0 to 2"):
        STEPS[kind](model=pm.observe(model_of(kind), {"answers": answers}))


@pytest.mark.parametrize("sample", [pm.sample, lca.sample])
@pytest.mark.parametrize("kind", STEPS)
@pytest.mark.parametrize(
    ("transform", "name", "value"),
    [
        (pm.do, "answers", np.zeros((80, 3), np.int8)),
        (pm.do, "allocation", np.zeros(80, np.int8)),
        (pm.do, "n_classes", np.int64(2)),
        (pm.do, "included", np.ones(3, np.int8)),
        (pm.observe, "n_classes", np.int64(2)),
        (pm.observe, "included", np.ones(3, np.int8)),
    ],
)
def test_what_the_steps_cannot_follow_is_refused_by_name(kind, sample, transform, name, value):
    model = transform(model_of(kind, select_items=True), {name: value})
    with pytest.raises(ValueError, match=f"`pm.{transform.__name__}` on '{name}'"):
        sample(5, tune=0, model=model, **QUIET)


def test_observed_classes_give_the_regression_on_them():
    table = pd.DataFrame({"a": [0] * 180 + [1] * 20 + [0] * 10 + [1] * 90})
    model = model_of("RLCA", table, n_classes=2)
    model = pm.observe(model, {"allocation": np.repeat([0, 1], [200, 100]).astype(np.int8)})
    draws = pm.sample(300, tune=5, model=model, **QUIET).posterior.mean(["chain", "draw"])
    np.testing.assert_allclose(draws["raw_item_logit"][:, 0], np.log([9, 1 / 9]), atol=0.1)
    np.testing.assert_allclose(draws["raw_membership_coef"], np.log(2), atol=0.05)


def test_an_intervention_on_a_hyperparameter_reaches_the_draw():
    nobody = pd.DataFrame({name: pd.Categorical([None] * 3, [0, 1]) for name in "ab"})
    with pm.Model() as model:
        lca.RLCA(nobody, prior_sd=pm.HalfNormal("sd"), n_classes=2)
    draws = pm.sample(500, tune=20, model=pm.do(model, {"sd": 0.01}), **QUIET).posterior
    assert draws["raw_item_logit"].std() == pytest.approx(0.01, rel=0.1)

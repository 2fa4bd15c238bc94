"""The three checks that every RLCA move passes, run on the compiled draw."""

import contextlib
import dataclasses
import functools

import numpy as np

from pymc_lca.kernels.rlca.chain import rlca_program
from pymc_lca.kernels.rlca.measurement import prepared
from pymc_lca.kernels.rlca.nominal.products import find_products
from pymc_lca.kernels.rlca.patterns import build_patterns
from pymc_lca.kernels.stream import seed_stream
from tests.exactness.harness import assert_exact, mean_and_error

N_TUNE = 300


class Runner:
    """A tuned chain on a `TinyModel`, whose states are batches of one."""

    def __init__(self, model, plan, rng, merge=True):
        arrays = model.answers, model.n_levels, model.membership, model.direct, model.direct_mask
        self.data = data = prepared(build_patterns(*arrays, merge=merge))
        if not merge and len(data.products.factors):  # for `answer`
            self.data = data = data.replace(products=find_products(data, share=False))
        self.program = rlca_program(data, model.count_prior, plan.replace(permute=plan.reference))
        self.contrasts, self.effects = data.is_contrast, data.is_direct_effect
        start = {name: values[0] for name, values in model.draw_prior(rng, 1).items()}
        self.values = {
            "sd": model.sd,
            "inclusion_prob": model.inclusion_prob,
            "stream": seed_stream(rng),
            "n_classes": start["count"],
            "beta": start["beta"][:-1],
            "gamma": start["gamma"][:, self.contrasts],
            "alpha": start["alpha"][self.effects],
            "included": start["included"],
            "allocation": np.zeros(len(model.answers)),
        }
        for n_draws in 0, N_TUNE:
            self.values |= self.program({**self.values, "n_draws": n_draws, "tune": True})

    def advance(self):
        self.values |= self.program(self.values)
        values, count = self.values, int(self.values["n_classes"])
        included, n_slots = values["included"] > 0, len(values["gamma"])
        beta, gamma = (
            np.zeros((n_slots, values["beta"].shape[1])),
            np.zeros((n_slots, len(self.effects))),
        )
        beta[: count - 1], gamma[:, self.contrasts] = values["beta"][: count - 1], values["gamma"]
        alpha = np.zeros(self.effects.shape)
        alpha[self.effects] = values["alpha"]
        return {
            "count": count,
            "included": included,
            "beta": beta,
            "gamma": np.where(included[self.data.item_of], gamma, gamma[0]),
            "alpha": alpha,
            "allocation": values["allocation"],
        }

    def answer(self, answers):
        """Replace the answers of a chain whose people were not merged."""
        data = self.data
        data.answers[:] = answers.T
        if len(data.products.factors):
            responses = data.first_response[:-1] + answers
            data.products.factors[:, :-1] = np.where(answers < 0, len(data.item_of), responses)
        else:
            data.batches.answers[0, :, : len(answers)] = answers.T


def stack(states):
    return {name: np.array([state[name] for state in states]) for name in states[0]}


@functools.cache
def integral(model):
    return model.integrate(np.random.default_rng(1), 300_000)


@functools.cache
def unanswered(model):
    return dataclasses.replace(model, answers=np.full_like(model.answers, -1))


def check_brute_force(model, plan, n_sweeps=6000, fault=None):
    """The chain's means equal integrals over the prior. A ``fault`` sets in after tuning."""
    rng = np.random.default_rng(2)
    runner = Runner(model, plan, rng)
    with fault or contextlib.nullcontext():
        trace = model.summarise(stack([runner.advance() for _ in range(n_sweeps)]))
    mean, error = integral(model)
    counts = slice(len(model.count_prior))
    assert_exact(trace, mean, error)
    assert_exact(trace[:, counts], mean[counts], error[counts], max_error=0.02)


def check_prior_recovery(model, plan, n_sweeps=4000):
    check_brute_force(unanswered(model), plan, n_sweeps)


def check_joint_distribution(model, plan, n_sweeps=8000):
    """Geweke (2004): alternating sweeps with fresh answers keeps the joint distribution."""
    rng = np.random.default_rng(3)
    runner = Runner(model, plan, rng, merge=False)

    def with_answers(states, answers):
        own = np.take_along_axis(states["gamma"], states["allocation"][..., None], axis=1)
        first = answers[..., 0] == 0
        fit = [(first * own[..., 0]).mean(axis=1), first.mean(axis=1), answers[:, 0]]
        return np.column_stack([model.summarise(states), *fit])

    direct = model.draw_prior(rng, 100_000)
    logp = model.class_logp(direct)
    direct["allocation"] = (logp + rng.gumbel(size=logp.shape)).argmax(axis=2)
    own = np.take_along_axis(direct["gamma"], direct["allocation"][..., None], axis=1)
    expected = with_answers(direct, model.draw_answers(own, direct["alpha"], rng))

    states, seen = [], []
    for _ in range(n_sweeps):
        states.append(state := runner.advance())
        seen.append(runner.data.answers.T.copy())
        answers = model.draw_answers(state["gamma"][state["allocation"]], state["alpha"], rng)
        runner.answer(answers)
    assert_exact(with_answers(stack(states), np.array(seen)), *mean_and_error(expected))

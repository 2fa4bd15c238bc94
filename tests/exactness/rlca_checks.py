"""The three checks that every RLCA move passes, run on a `Sweeper`."""

import dataclasses
import functools

import numpy as np

from pymc_lca.kernels.rlca.allocation import draw_counts, spread
from pymc_lca.kernels.rlca.labels import shuffle_labels
from pymc_lca.kernels.rlca.patterns import build_patterns
from pymc_lca.kernels.rlca.state import Prior, State
from pymc_lca.kernels.rlca.sweep import Record, Sweeper
from tests.exactness.harness import assert_exact, mean_and_error

N_TUNE = 300


class Runner:
    """A tuned chain on a `TinyModel`, whose states are batches of one."""

    def __init__(self, model, plan, rng, merge=True):
        arrays = model.answers, model.n_levels, model.membership, model.direct, model.direct_mask
        self.data, self.plan = build_patterns(*arrays, merge=merge), plan
        n_slots, start = len(model.count_prior), model.draw_prior(rng, 1)
        with np.errstate(divide="ignore"):
            self.prior = Prior(model.sd, model.inclusion_prob, np.log(np.pad(model.count_prior, 1)))
        parts = [start[name][0].copy() for name in ("beta", "gamma", "alpha", "included")]
        self.state = State(start["count"], *parts, np.zeros((n_slots, len(self.data.weights))))
        self.sweeper, self.record = Sweeper(self.data, n_slots, plan), Record()
        draw_counts(self.data, self.state, self.sweeper.work, rng)
        for _ in range(N_TUNE):
            self.sweeper.sweep(self.state, self.prior, Record(), rng, tune=True)

    def advance(self, rng):
        state = self.state
        self.sweeper.sweep(state, self.prior, self.record, rng)
        if self.plan.reference:
            shuffle_labels(state, rng)
        count = state.n_classes[0]
        live = (np.arange(len(state.beta)) < count)[:, None]
        return {
            "count": count,
            "included": state.included.copy(),
            "beta": state.beta * live,
            "gamma": state.gamma.copy(),
            "alpha": state.alpha.copy(),
            "allocation": spread(self.data, state.counts[:count], rng),
        }


def stack(states):
    return {name: np.array([state[name] for state in states]) for name in states[0]}


@functools.cache
def integral(model):
    return model.integrate(np.random.default_rng(1), 300_000)


@functools.cache
def unanswered(model):
    return dataclasses.replace(model, answers=np.full_like(model.answers, -1))


def check_brute_force(model, plan, n_sweeps=6000):
    """The chain's means equal integrals over the prior. Returns the runner."""
    rng = np.random.default_rng(2)
    runner = Runner(model, plan, rng)
    trace = model.summarise(stack([runner.advance(rng) for _ in range(n_sweeps)]))
    mean, error = integral(model)
    counts = slice(len(model.count_prior))
    assert_exact(trace, mean, error)
    assert_exact(trace[:, counts], mean[counts], error[counts], max_error=0.02)
    return runner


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
        states.append(state := runner.advance(rng))
        seen.append(runner.data.answers.T.copy())
        answers = model.draw_answers(state["gamma"][state["allocation"]], state["alpha"], rng)
        runner.data.answers[:] = answers.T
    assert_exact(with_answers(stack(states), np.array(seen)), *mean_and_error(expected))

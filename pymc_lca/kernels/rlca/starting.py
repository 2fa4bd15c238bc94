"""Turning a random start into one worth tuning from. None of this needs to be exact."""

import dataclasses

import numpy as np

from pymc_lca.kernels.rlca.allocation import draw_counts
from pymc_lca.kernels.rlca.patterns import Patterns, build_patterns
from pymc_lca.kernels.rlca.planning import full_plan
from pymc_lca.kernels.rlca.state import Prior, State
from pymc_lca.kernels.rlca.sweep import Record, Sweeper

# The starting classes are fitted for this many sweeps before any may be removed.
_SETTLING_SWEEPS = 15
# At a fixed count no jump can mend a poor local mode, so the best of several starts is kept.
_STARTS = 5
_GROWTH_FAILURES = 2
# With many people, surplus classes take too long to drain. The count is first found on a
# subsample, which then grows.
_FIRST_SUBSAMPLE, _GROWTH = 1500, 3
_FIRST_SWEEPS, _LATER_SWEEPS = 120, 10


def settle(sweeper: Sweeper, state: State, prior: Prior, rng: np.random.Generator) -> None:
    """Fit the starting classes and allocate everyone, as far as the sweeper's plan allows."""
    data, plan = sweeper.data, sweeper.plan
    if plan.allocation and plan.items and plan.membership:
        updated = {"beta", "gamma", "alpha", "allocation", *["n_classes"] * plan.jumps}
        for stage, subsample in enumerate(_subsamples(data, rng) or [data]):
            part = state._replace(counts=np.empty((len(state.beta), len(subsample.weights))))
            moves = full_plan(subsample, updated, move_labels=plan.reference)
            moves = dataclasses.replace(moves, max_dense_size=0, max_leapfrog_steps=10)
            fitter = Sweeper(subsample, len(state.beta), moves.without_jumps())
            _fit_best_start(fitter, part, prior, 1 if plan.jumps or stage else _STARTS, rng)
            if plan.jumps:
                _add_missing_classes(fitter, part, prior, rng)
            if plan.jumps and subsample is not data:
                fitter.plan = moves
                _run(fitter, part, prior, _LATER_SWEEPS if stage else _FIRST_SWEEPS, rng)
    if plan.allocation:
        draw_counts(data, state, sweeper.work, rng)


def _run(
    sweeper: Sweeper, state: State, prior: Prior, n_sweeps: int, rng: np.random.Generator
) -> float:
    """Allocate, then sweep; returns the mean log-likelihood of the last few sweeps."""
    draw_counts(sweeper.data, state, sweeper.work, rng)
    scores = [sweeper.sweep(state, prior, Record(), rng, tune=True) for _ in range(n_sweeps)]
    return float(np.mean(scores[-5:]))


def _fit_best_start(
    sweeper: Sweeper, state: State, prior: Prior, n_starts: int, rng: np.random.Generator
) -> None:
    """The state as given is the first candidate, so good initial values are kept."""
    fits = []
    for start in range(n_starts):
        if start:
            state.beta[:] = 0.0
            _draw_intercepts(sweeper.data, state, state.gamma, rng)
        fits.append((_run(sweeper, state, prior, _SETTLING_SWEEPS, rng), _snapshot(state)))
    _restore(state, max(fits, key=lambda fit: fit[0])[1])


def _add_missing_classes(
    sweeper: Sweeper, state: State, prior: Prior, rng: np.random.Generator
) -> None:
    """Add random classes while they pay their way by BIC; a birth can take long to grow."""
    data, failures = sweeper.data, 0
    penalty = 0.5 * (data.is_contrast.sum() + len(data.membership)) * np.log(data.weights.sum())
    best = _run(sweeper, state, prior, 5, rng)
    while failures < _GROWTH_FAILURES and prior.log_count[(n := state.n_classes[0]) + 1] > -np.inf:
        before = _snapshot(state)
        state.n_classes[0], state.beta[n], state.gamma[n] = n + 1, 0.0, state.gamma[0]
        _draw_intercepts(data, state, state.gamma[n : n + 1], rng)
        score = _run(sweeper, state, prior, _SETTLING_SWEEPS, rng)
        if score > best + penalty:
            best, failures = score, 0
        else:
            _restore(state, before)
            failures += 1


def _draw_intercepts(
    data: Patterns, state: State, gamma: np.ndarray, rng: np.random.Generator
) -> None:
    varies = data.is_contrast & np.repeat(state.included, np.diff(data.first_response))
    gamma[:, varies] = rng.standard_normal((len(gamma), varies.sum()))


def _snapshot(state: State) -> list[np.ndarray]:
    """All but the allocation, which is drawn again before any use."""
    return [part.copy() for part in state[:-1]]


def _restore(state: State, snapshot: list[np.ndarray]) -> None:
    for part, values in zip(state[:-1], snapshot, strict=True):
        part[:] = values


def _subsamples(data: Patterns, rng: np.random.Generator) -> list[Patterns]:
    """Nested random subsamples, each at most a third of the people; none for small data."""
    subsamples, size = [], _FIRST_SUBSAMPLE
    patterns = rng.permutation(data.of_person)
    while size * _GROWTH <= len(patterns) and not len(data.outside):
        answers, membership, direct = (
            rows[:, patterns[:size]].T for rows in (data.answers, data.membership, data.direct)
        )
        n_levels = np.diff(data.first_response)
        subsamples.append(build_patterns(answers, n_levels, membership, direct, data.direct_mask))
        size *= _GROWTH
    return subsamples

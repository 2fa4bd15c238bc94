"""One RLCA draw: from the padded values of a posterior, through some sweeps, and back."""

import dataclasses

import numpy as np

from pymc_lca.kernels.rlca.allocation import draw_counts, spread, tally
from pymc_lca.kernels.rlca.labels import shuffle_labels
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Prior, State
from pymc_lca.kernels.rlca.sweep import Plan, Record, Sweeper

Values = dict[str, np.ndarray]

# A fresh chain fits its starting classes for this many sweeps before any may be removed.
_SETTLING_SWEEPS = 20


class Chain:
    """Sweeps on values named as in `State` and `Prior`, laid out as a raw posterior holds them.

    ``beta`` lacks the last slot, ``gamma`` the reference levels, and ``alpha`` is flat. Each of
    these and ``included`` may be absent; ``outside`` (class, person) may be present.
    """

    def __init__(
        self, data: Patterns, count_prior: np.ndarray, plan: Plan, sweeps: int, permute: bool
    ) -> None:
        self.sweeper, self.sweeps = Sweeper(data, len(count_prior), plan), sweeps
        self.permute = permute and plan.reference
        self.statistics = plan.statistics
        with np.errstate(divide="ignore"):
            self._log_count = np.log(np.pad(count_prior, 1))
        self._contrasts = np.flatnonzero(data.is_contrast)
        self._effects = data.is_direct_effect
        self._n_levels = np.diff(data.first_response)

    def __call__(
        self, values: Values, rng: np.random.Generator, first: bool, tune: bool
    ) -> tuple[Values, dict[str, float]]:
        sweeper, record = self.sweeper, Record()
        if "outside" in values:
            sweeper.data = sweeper.data._replace(outside=values["outside"])
        state, prior = self._unpack(values), self._prior(values)
        if first:
            sweeper.reset()
            if tune and not values["allocation"].any():
                self._settle(state, prior, rng)
        for _ in range(self.sweeps):
            score = sweeper.sweep(state, prior, record, rng, tune=tune)
        if self.permute:
            shuffle_labels(state, rng)
        statistics = {
            **record.statistics(),
            "score": score,
            "n_occupied": state.counts[: state.n_classes[0]].any(axis=1).sum(),
        }
        return self._pack(state, rng), statistics

    def _settle(self, state: State, prior: Prior, rng: np.random.Generator) -> None:
        """Replace the default allocation, everyone in class 0, and fit the starting classes."""
        sweeper, plan = self.sweeper, self.sweeper.plan
        if plan.allocation:
            draw_counts(sweeper.data, state, sweeper.work, rng)
        sweeper.plan = dataclasses.replace(
            plan, select_items=False, informed_tries=0, birth_death_tries=0, split_merge_tries=0
        )
        for _ in range(_SETTLING_SWEEPS):
            sweeper.sweep(state, prior, Record(), rng, tune=True)
        sweeper.plan = plan

    def _prior(self, values: Values) -> Prior:
        sd, inclusion_prob = float(values["sd"]), float(values.get("inclusion_prob", 0.5))
        if not 0 < sd < np.inf:
            raise ValueError(f"prior_sd must be positive, but took the value {sd}.")
        if not 0 <= inclusion_prob <= 1:
            raise ValueError(f"inclusion_prob must be a probability, but was {inclusion_prob}.")
        return Prior(sd, inclusion_prob, self._log_count)

    def _included_contrasts(self, state: State) -> np.ndarray:
        return np.repeat(state.included, self._n_levels - 1)

    def _unpack(self, values: Values) -> State:
        data, n, n_slots = self.sweeper.data, int(values["n_classes"]), len(self._log_count) - 2
        allocation = values["allocation"]
        if not (0 < n <= n_slots and self._log_count[n] > -np.inf):
            raise ValueError(f"The chain starts at n_classes={n}, which the prior rules out.")
        if allocation.min() < 0 or allocation.max() >= n:
            raise ValueError(f"The starting allocation must lie in 0..{n - 1} for {n} classes.")
        state = State(
            n_classes=np.array([n]),
            beta=np.zeros((n_slots, len(data.membership))),
            gamma=np.zeros((n_slots, len(self._effects))),
            alpha=np.zeros(self._effects.shape),
            included=np.array(values.get("included", np.ones(len(data.answers))), dtype=bool),
            counts=np.empty((n_slots, len(data.weights))),
        )
        if "beta" in values:
            state.beta[: n - 1] = values["beta"][: n - 1]
        if "gamma" in values:
            gamma = values["gamma"][:n]
            state.gamma[:n, self._contrasts] = np.where(
                self._included_contrasts(state), gamma, gamma[0]
            )
        if "alpha" in values:
            state.alpha[self._effects] = values["alpha"]
        tally(data.of_person, allocation.astype(np.int8), state.counts[:n])
        return state

    def _pack(self, state: State, rng: np.random.Generator) -> Values:
        """Unused slots are drawn afresh from their standard normal prior."""
        n, n_slots = state.n_classes[0], len(state.beta)
        beta = rng.standard_normal((n_slots - 1, state.beta.shape[1]))
        beta[: n - 1] = state.beta[: n - 1]
        gamma = rng.standard_normal((n_slots, len(self._contrasts)))
        live = state.gamma[:n, self._contrasts]
        gamma[:n] = np.where(self._included_contrasts(state), live, gamma[:n])
        gamma[0] = live[0]
        return {
            "n_classes": n,
            "beta": beta,
            "gamma": gamma,
            "alpha": state.alpha[self._effects],
            "included": state.included,
            "allocation": spread(self.sweeper.data, state.counts[:n], rng),
        }

"""One RLCA draw: from the padded values of a posterior, through some sweeps, and back."""

import numpy as np

from pymc_lca.kernels.rlca.allocation import spread, tally
from pymc_lca.kernels.rlca.labels import shuffle_labels
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.starting import settle
from pymc_lca.kernels.rlca.state import Prior, State
from pymc_lca.kernels.rlca.sweep import Plan, Record, Sweeper

Values = dict[str, np.ndarray]

_FIRST_REVIEW, _REVIEW_INTERVAL = 200, 50  # in tuning draws
_TOLERATED_AUTOCORRELATION_TIME = 3.5  # in draws


class Chain:
    """Sweeps on values named as in `State` and `Prior`, laid out as a raw posterior holds them.

    ``beta`` lacks the last slot, ``gamma`` the reference levels, and ``alpha`` is flat. Each of
    these and ``included`` may be absent; ``outside`` (class, person) may be present. Tuning may
    raise the number of sweeps in a draw by a factor of up to ``boost``.
    """

    def __init__(
        self,
        data: Patterns,
        count_prior: np.ndarray,
        plan: Plan,
        sweeps: int,
        permute: bool,
        boost: int = 1,
    ) -> None:
        self.sweeper, self.sweeps = Sweeper(data, len(count_prior), plan), sweeps
        self._boost, self._tuned_sweeps = boost, sweeps
        self._counts: list[int] = []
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
            self._counts, self._tuned_sweeps = [], self.sweeps
            if tune and not values["allocation"].any():  # the default start
                settle(sweeper, state, prior, rng)
        for _ in range(self.sweeps if tune else self._tuned_sweeps):
            score = sweeper.sweep(state, prior, record, rng, tune=tune)
        if tune and self._boost > 1:
            self._tune_sweeps(state.n_classes[0])
        if self.permute:
            shuffle_labels(state, rng)
        statistics = {
            **record.statistics(),
            "score": score,
            "n_occupied": state.counts[: state.n_classes[0]].any(axis=1).sum(),
        }
        return self._pack(state, rng), statistics

    def _tune_sweeps(self, n_classes: int) -> None:
        """Give each draw more sweeps if the count has been moving slowly."""
        self._counts.append(n_classes)
        n_seen = len(self._counts)
        if n_seen >= _FIRST_REVIEW and n_seen % _REVIEW_INTERVAL == 0:
            slowness = _autocorrelation_time(np.array(self._counts[n_seen // 4 :], dtype=float))
            factor = np.clip(round(slowness / _TOLERATED_AUTOCORRELATION_TIME), 1, self._boost)
            self._tuned_sweeps = self.sweeps * int(factor)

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


def _autocorrelation_time(trace: np.ndarray) -> float:
    """Summed up to the first negative autocorrelation (Geyer 1992); 1 for a constant trace."""
    centred = trace - trace.mean()
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * len(trace))) ** 2)[: len(trace)]
    if not centred.any():
        return 1.0
    return float(2 * covariances[: np.argmax(covariances < 0)].sum() / covariances[0] - 1)

"""Choosing and tuning the metric of the Hamiltonian move while labels and count keep changing.

The plain metric treats all classes alike, so it serves any state. For each count that tuning
visits often there is also an *anchor*: typical classes, and the curvature around them. The
current classes are matched to the anchor's, which orders its dense metric. A move that would
change the matching is rejected, so forward and reverse use the same metric. Nothing adapts
after tuning.
"""

import functools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import ThreadpoolController

from pymc_lca.kernels.rlca.hamiltonian import (
    Metric,
    hamiltonian_move,
    likelihood_curvature,
)
from pymc_lca.kernels.rlca.likelihood import Scratch
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import State

_TARGET_ACCEPTANCE = 0.75
# Mean trajectory lengths. Under the plain metric the slowest directions are logits that the data
# bound on one side only, so that length is in prior standard deviations.
_PLAIN_LENGTH = 0.9
_DENSE_LENGTH = 2.8
# A dense metric that needs smaller steps than this does not fit the posterior, and is not used.
_SMALLEST_DENSE_STEP = 0.15
_MOST_TRAJECTORIES = 8
_FORGETTING = 0.15
_IDENTITY = np.empty((0, 0))


@dataclass
class StepSize:
    """Tuned by stochastic approximation."""

    value: float
    n_updates: int = 0

    def adapt(self, acceptance: float, largest: float) -> None:
        self.n_updates += 1
        change = (self.n_updates + 4) ** -0.6 * (acceptance - _TARGET_ACCEPTANCE)
        self.value = min(self.value * np.exp(change), largest)


@dataclass
class Anchor:
    visits: int = 0
    n_measured: int = 0
    gamma: np.ndarray = field(default_factory=lambda: _IDENTITY)  # (class, contrast)
    precision: np.ndarray = field(default_factory=lambda: _IDENTITY)  # of ``gamma``
    curvature: np.ndarray = field(default_factory=lambda: _IDENTITY)
    factor: np.ndarray = field(default_factory=lambda: _IDENTITY)
    step: StepSize = field(default_factory=lambda: StepSize(0.25))

    @property
    def is_due(self) -> bool:
        """Curvature is measured at ever longer intervals."""
        return self.visits >= 4 + 2 * self.n_measured + self.n_measured**2 // 2

    @property
    def is_good(self) -> bool:
        return self.step.n_updates >= 15 and self.step.value >= _SMALLEST_DENSE_STEP

    def match(self, gamma: np.ndarray) -> np.ndarray:
        """The current class that stands for each of the anchor's."""
        if not self.n_measured:
            return np.arange(len(gamma))
        distance = self.precision[:, None] * (self.gamma[:, None] - gamma) ** 2
        return linear_sum_assignment(distance.sum(axis=2))[1]

    def learn(self, gamma: np.ndarray, curvature: np.ndarray, first_gamma: int, sd: float) -> None:
        self.n_measured += 1
        if self.n_measured > 1:
            weight = max(1 / self.n_measured, _FORGETTING)
            gamma = self.gamma + weight * (gamma - self.gamma)
            curvature = self.curvature + weight * (curvature - self.curvature)
        self.gamma, self.curvature = gamma, curvature
        # One thread, or the rounding and so the draws would depend on the number of cores.
        with _thread_pools().limit(limits=1):
            values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        self.factor = np.array((vectors / np.sqrt(abs(values) + sd**-2)).T, order="C")
        variance = (self.factor**2).sum(axis=0)[first_gamma : first_gamma + gamma.size]
        self.precision = 1 / variance.reshape(gamma.shape)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class Hamiltonian:
    """The Hamiltonian move of one chain, with all that it has tuned."""

    def __init__(
        self, data: Patterns, max_steps: int, max_dense_size: int, plain_share: float
    ) -> None:
        self._max_steps, self._max_dense_size = max_steps, max_dense_size
        self._plain_share = plain_share
        self.step = StepSize(1.0 / np.sqrt(1.0 + data.weights.sum() / 4))
        self._visits: Counter[int] = Counter()  # of each count, during tuning
        self.anchors: dict[int, Anchor] = {}
        self._contrasts = np.flatnonzero(data.is_contrast)
        self._beta_scales = _inverse_size(data.membership, data.weights)
        effects = data.is_direct_effect
        self._effects = np.flatnonzero(effects)
        # A direct effect is informed by all classes at once, so it is the better determined.
        self._alpha_scales = 0.6 * _inverse_size(data.direct, data.weights)[np.nonzero(effects)[1]]

    def __call__(
        self,
        data: Patterns,
        state: State,
        sd: float,
        work: Scratch,
        rng: np.random.Generator,
        tune: bool,
    ) -> float:
        """Update ``state``; returns the mean acceptance probability.

        A newborn class must grow, and a dying one shrink, at a count above the usual one. Such
        counts get more trajectories, which costs little because they are rare. The move keeps
        the count, so its length may depend on it. Where tuning found no usual count, the larger
        ones may not be rare, and get no more.
        """
        n = state.n_classes[0]
        self._visits[n] += tune
        usual, most = self._visits.most_common(1)[0]
        passing = usual < n <= usual + 2 and 2 * most > self._visits.total()
        repeats = most // (self._visits[n] + 1) if passing else 1
        rates = [
            self._trajectory(data, state, sd, work, rng, tune)
            for _ in range(min(max(repeats, 1), _MOST_TRAJECTORIES))
        ]
        return sum(rates) / len(rates)

    def has_good_metric(self, n_classes: int) -> bool:
        return n_classes in self.anchors and self.anchors[n_classes].is_good

    def _trajectory(
        self,
        data: Patterns,
        state: State,
        sd: float,
        work: Scratch,
        rng: np.random.Generator,
        tune: bool,
    ) -> float:
        n = state.n_classes[0]
        flat = np.concatenate([state.beta[:n], state.gamma[:n], state.alpha], axis=None)
        gamma = flat[state.beta[:n].size : flat.size - state.alpha.size].reshape(n, -1)
        anchor = self._anchor(data, state, flat, sd, work, tune)
        plain_share = self._plain_share if anchor and anchor.is_good else 0.5 if tune else 1.0
        if anchor is None or rng.random() < plain_share:
            anchor, order, step, largest = None, np.arange(n), self.step, sd
            length, factor = _PLAIN_LENGTH * sd, _IDENTITY
        else:
            order, step, largest = anchor.match(gamma[:, self._contrasts]), anchor.step, 1.5
            length, factor = _DENSE_LENGTH, anchor.factor
        size = float(min(step.value, largest)) * (0.7 + 0.5 * rng.random())
        n_steps = 1 + int(min(length / size, self._max_steps) * (0.5 + rng.random()))
        metric = self._metric(state, order, factor)
        acceptance = hamiltonian_move(
            data, flat, state.included, n, sd, metric, size, n_steps, work, rng
        )
        if tune:
            step.adapt(acceptance, largest)
        if anchor and (anchor.match(gamma[:, self._contrasts]) != order).any():
            return 0.0
        beta = flat[: state.beta[:n].size].reshape(n, -1)
        state.beta[:n], state.gamma[:n] = beta - beta[-1], gamma
        state.alpha[:] = flat[flat.size - state.alpha.size :].reshape(state.alpha.shape)
        return acceptance

    def _anchor(
        self, data: Patterns, state: State, flat: np.ndarray, sd: float, work: Scratch, tune: bool
    ) -> Anchor | None:
        """The anchor of the current count, if there is one; tuning also improves it."""
        n = state.n_classes[0]
        size = n * (len(self._beta_scales) + len(self._contrasts)) + len(self._effects)
        if size > self._max_dense_size or not state.included.all():
            return None
        anchor = self.anchors.setdefault(n, Anchor())
        anchor.visits += tune
        if tune and anchor.is_due:
            gamma = state.gamma[:n, self._contrasts]
            order = anchor.match(gamma)
            metric = self._metric(state, order, _IDENTITY)
            curvature = likelihood_curvature(data, flat, n, metric, work)
            if np.isfinite(curvature).all():
                anchor.learn(gamma[order], curvature, n * len(self._beta_scales), sd)
        return anchor if anchor.n_measured else None

    def _metric(self, state: State, order: np.ndarray, factor: np.ndarray) -> Metric:
        n, n_terms, n_responses = len(order), state.beta.shape[1], state.gamma.shape[1]
        beta = order[:, None] * n_terms + np.arange(n_terms)
        gamma = n * n_terms + order[:, None] * n_responses + self._contrasts
        alpha = n * (n_terms + n_responses) + self._effects
        scales = [*[self._beta_scales] * n, np.ones(gamma.size), self._alpha_scales]
        return Metric(
            np.concatenate([beta, gamma, alpha], axis=None), np.concatenate(scales), factor
        )


def _inverse_size(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Coefficients of covariates with large values move on a smaller scale."""
    return 1.0 / np.sqrt(np.maximum((design**2 * weights).sum(axis=1) / weights.sum(), 1.0))

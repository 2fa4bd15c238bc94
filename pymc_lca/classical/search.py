"""The highest of many climbs of the likelihood."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_lca.classical.categories import softmax
from pymc_lca.classical.problem import Problem, join
from pymc_lca.kernels.em import Effort, climb, new_climber
from pymc_lca.kernels.rlca.likelihood import Coefficients
from pymc_lca.progress import stage, tracked

SAME_MAXIMUM = 0.01  # starts that end this close in log-likelihood found the same solution
_FROM_A_START = Effort(10, 2000, tolerance=1e-5, to_beat=-np.inf, patience=1e3)
_POLISH = Effort(0, 10_000, tolerance=1e-10, to_beat=-np.inf, patience=0.0)
_START_SPREAD = (0.5, 2.0)  # range of the standard deviation of a start's item logits
_INTERIOR = 4.0  # coefficients within this of 0 leave the gradient something to work with


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best point found, its classes largest first unless reordered."""

    problem: Problem
    at: Coefficients
    log_likelihood: float
    start_values: np.ndarray  # the log-likelihood at which each start ended
    converged: bool = False  # known once polished

    @property
    def n_classes(self) -> int:
        return len(self.at.beta)

    @property
    def n_best(self) -> int:
        return int((self.start_values > self.log_likelihood - SAME_MAXIMUM).sum())

    @functools.cached_property
    def memberships(self) -> np.ndarray:
        """P(class | answers, covariates), as (class, pattern)."""
        return softmax(self.problem.likelihood.log_joint(*self.at))

    @property
    def class_share(self) -> np.ndarray:
        weights = self.problem.likelihood.weights
        return self.memberships @ weights / weights.sum()

    def reordered(self, order: np.ndarray) -> "Maximum":
        at = Coefficients(self.at.beta[order], self.at.gamma[order], self.at.alpha)
        return dataclasses.replace(self, at=at)

    def largest_first(self) -> "Maximum":
        return self.reordered(np.argsort(-self.class_share, kind="stable"))

    def polished(self) -> "Maximum":
        """Climbed on until it is good enough to differentiate at, not only to compare models."""
        stage(f"Refining the best fit with {self.n_classes} classes")
        data, point = self.problem.patterns, join(self.at)
        value, iterations = climb(
            data, point, _POLISH, new_climber(data, self.n_classes, len(point))
        )
        start_values = self.start_values.copy()
        start_values[start_values.argmax()] = value
        at, converged = (
            self.problem.split(point, self.n_classes),
            iterations < _POLISH.max_iterations,
        )
        return Maximum(self.problem, at, value, start_values, converged).largest_first()


def maximise(
    problem: Problem,
    n_classes: int,
    n_starts: int,
    rng: np.random.Generator,
    smaller: Coefficients | None = None,
) -> Maximum:
    """Climb from random starts, and from splits of the classes of a ``smaller`` model."""
    climber = new_climber(problem.patterns, n_classes, problem.point_size(n_classes))

    def ascend(point: np.ndarray, to_beat: float) -> float:
        return climb(problem.patterns, point, _FROM_A_START._replace(to_beat=to_beat), climber)[0]

    # With one class the log-likelihood is concave.
    n_random = n_starts if n_classes > 1 else 1
    total = n_random + (0 if smaller is None else len(smaller.beta) + 1)
    starts = _starts(problem, n_classes, n_random, smaller, rng)
    starts = tracked(starts, f"Fitting {n_classes} class{'es' * (n_classes > 1)}", total, "starts")
    best = next(starts)
    values = [ascend(best, -np.inf)]
    for point in starts:
        highest = max(values)
        values.append(ascend(point, highest))
        best = point if values[-1] > highest else best
    # Near the boundary the gradient vanishes even if the maximum is inside, so step back in once.
    inside, winner = best.clip(-_INTERIOR, _INTERIOR), int(np.argmax(values))
    if (again := ascend(inside, values[winner])) > values[winner]:
        best, values[winner] = inside, again
    at = problem.split(best, n_classes)
    return Maximum(problem, at, values[winner], np.array(values)).largest_first()


def maximise_each(
    problem: Problem, counts: list[int], n_starts: int, rng: np.random.Generator
) -> list[Maximum]:
    """A maximum for each of increasing class counts, each helping to start the next."""
    maxima: list[Maximum] = []
    for count in counts:
        maxima.append(maximise(problem, count, n_starts, rng, maxima[-1].at if maxima else None))
    return maxima


def _starts(
    problem: Problem,
    n_classes: int,
    n_random: int,
    smaller: Coefficients | None,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    data = problem.patterns
    frequencies = [
        np.bincount(answers + 1, data.weights, minlength=n_levels + 1)[1:] + 0.5
        for answers, n_levels in zip(data.answers, problem.survey.n_levels, strict=True)
    ]
    marginal = np.concatenate([np.log(counts / counts.mean()) for counts in frequencies])
    for _ in range(n_random):
        point = np.zeros(problem.point_size(n_classes))
        gamma = problem.split(point, n_classes).gamma
        gamma[:] = rng.normal(marginal, rng.uniform(*_START_SPREAD), gamma.shape)
        yield point
    if smaller is not None:
        for parent in range(len(smaller.beta)):
            yield _split_class(smaller, parent, n_classes, rng, spread=0.5)
        # The smaller model itself, so that more classes never fit worse.
        yield _split_class(smaller, 0, n_classes, rng, spread=0.0)


def _split_class(
    smaller: Coefficients, parent: int, n_classes: int, rng: np.random.Generator, spread: float
) -> np.ndarray:
    source = np.append(np.arange(len(smaller.beta)), [parent] * (n_classes - len(smaller.beta)))
    beta, gamma, children = smaller.beta[source], smaller.gamma[source], source == parent
    beta[children, 0] -= np.log(children.sum())
    gamma[children] += rng.normal(0.0, spread, gamma[children].shape)
    return join((beta, gamma, smaller.alpha))

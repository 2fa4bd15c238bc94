"""Equation (1) of White, Wyse & Murphy (2016) in plain Python, and its full enumeration."""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from pymc_lca.kernels.collapsed.chain import collapsed_program
from pymc_lca.kernels.collapsed.draw import Plan
from pymc_lca.kernels.collapsed.target import build_target
from pymc_lca.kernels.stream import seed_stream


def log_dirichlet_multinomial(values, n_categories, concentration):
    total = math.lgamma(n_categories * concentration)
    total -= math.lgamma(n_categories * concentration + len(values))
    for count in Counter(values).values():
        total += math.lgamma(concentration + count) - math.lgamma(concentration)
    return total


def partition_of(allocation):
    """Labels renumbered in order of first appearance."""
    seen = {}
    return tuple(seen.setdefault(label, len(seen)) for label in allocation)


class Sampler:
    """The compiled draw. Changes to ``target`` reach it."""

    def __init__(self, target, plan):
        self.target, self.program = target, collapsed_program(target, plan)

    def __call__(self, values, rng):
        return {**values, **self.program({**values, "stream": seed_stream(rng)})}


@dataclass(frozen=True)
class Problem:
    answers: tuple
    n_levels: tuple
    count_prior: tuple
    weight_concentration: float = 0.5
    item_concentration: float = 1.0
    inclusion_prob: float = 0.5
    beta_shapes: tuple | None = None

    def log_joint(self, count, included, allocation):
        total = math.log(self.count_prior[count - 1]) + self.log_inclusion_prior(included)
        total += log_dirichlet_multinomial(allocation, count, self.weight_concentration)
        for item, column in enumerate(zip(*self.answers, strict=True)):
            groups = defaultdict(list)
            for label, answer in zip(allocation, column, strict=True):
                if answer >= 0:
                    groups[label if included[item] else 0].append(answer)
            for values in groups.values():
                total += log_dirichlet_multinomial(
                    values, self.n_levels[item], self.item_concentration
                )
        return total

    def log_inclusion_prior(self, included):
        inside, outside = int(sum(included)), len(included) - int(sum(included))
        if self.beta_shapes is None:
            probability = self.inclusion_prob
            return inside * math.log(probability) + outside * math.log1p(-probability)
        first, second = self.beta_shapes
        log_beta = lambda a, b: math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)  # noqa: E731
        return log_beta(first + inside, second + outside) - log_beta(first, second)

    def posterior(self):
        """The probability of every (count, included, allocation)."""
        weights = {
            (count, included, allocation): math.exp(self.log_joint(count, included, allocation))
            for count in range(1, len(self.count_prior) + 1)
            if self.count_prior[count - 1]
            for included in itertools.product((0, 1), repeat=len(self.n_levels))
            for allocation in itertools.product(range(count), repeat=len(self.answers))
        }
        total = sum(weights.values())
        return {state: weight / total for state, weight in weights.items()}

    def target(self):
        return build_target(
            np.array(self.answers),
            np.array(self.n_levels),
            np.array(self.count_prior),
            self.weight_concentration,
            self.item_concentration,
        )

    def chain(self, schedule, **options):
        first, second = self.beta_shapes or (0.0, 0.0)
        plan = Plan(schedule=schedule, first_shape=first, second_shape=second, **options)
        return Sampler(self.target(), plan)

    def start(self):
        return {
            "n_classes": np.array(np.flatnonzero(self.count_prior)[0] + 1),
            "allocation": np.zeros(len(self.answers), np.int8),
            "included": np.ones(len(self.n_levels), np.int8),
            "inclusion_prob": np.array(self.inclusion_prob),
        }


TINY = Problem(
    answers=((0, 0, 3), (0, 0, -1), (1, 2, 0), (1, -1, 0), (0, 1, 1)),
    n_levels=(2, 3, 4),
    count_prior=(0.2, 0.3, 0.3, 0.2),
    weight_concentration=0.7,
    item_concentration=0.4,
    inclusion_prob=0.65,
)

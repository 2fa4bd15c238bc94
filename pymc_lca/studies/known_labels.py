"""Mixtures whose right labels are known (Pan, Liu, Hwu & Huang 2015, scenarios 3 to 5).

Their weights are fixed and unequal, so a Gibbs sampler has no symmetric modes and its labels are
the right ones. Arrays over observations and components are (..., observation, component).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

N_BURN_IN = 500
RATE_SHAPE, RATE_RATE = 1.2, 0.2  # the gamma prior of a Poisson mean
PRECISION_SHAPE = 2.0

Point = dict[str, np.ndarray]  # "weight", "mean" and, for normal components, "variance"


@dataclass(frozen=True)
class Scenario:
    """A Poisson mixture, or a normal one if it has variances."""

    n: int
    weight: tuple[float, ...]
    mean: tuple[float, ...]
    variance: tuple[float, ...] = ()

    @property
    def truth(self) -> Point:
        point = {"weight": self.weight, "mean": self.mean, "variance": self.variance}
        return {name: np.array(values) for name, values in point.items() if values}

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        component = rng.choice(len(self.weight), self.n, p=self.weight)
        mean = self.truth["mean"][component]
        if self.variance:
            return rng.normal(mean, np.sqrt(self.truth["variance"][component]))
        return rng.poisson(mean).astype(float)


SCENARIOS = {
    "scenario_3": Scenario(10, (0.3, 0.7), (5.0, 5.5)),
    "scenario_4": Scenario(100, (0.3, 0.7), (5.0, 5.5)),
    "scenario_5": Scenario(160, (0.1, 0.25, 0.65), (-20.0, 21.0, 20.0), (1.0, 0.5, 3.0)),
}


def log_joint(y: np.ndarray, point: Point) -> np.ndarray:
    """The log of weight times density, less terms that are the same for all components."""
    weight, mean = point["weight"][..., None, :], point["mean"][..., None, :]
    if "variance" not in point:
        return np.log(weight) + y[:, None] * np.log(mean) - mean
    variance = point["variance"][..., None, :]
    return np.log(weight / np.sqrt(variance)) - (y[:, None] - mean) ** 2 / (2 * variance)


def gibbs(scenario: Scenario, y: np.ndarray, n_draws: int, rng: np.random.Generator) -> Point:
    """Draws of the parameters and of the allocation ``z``, from a start at the truth."""
    point, labels, states = scenario.truth, np.arange(len(scenario.weight)), []
    for _ in range(N_BURN_IN + n_draws):
        joint = log_joint(y, point)
        z = (joint + rng.gumbel(size=joint.shape)).argmax(axis=1)
        states.append({**point, "z": z})
        point = {**point, **_draw_parameters(y, z[:, None] == labels, point, rng)}
    return {name: np.array([state[name] for state in states[N_BURN_IN:]]) for name in states[0]}


def em_step(scenario: Scenario, y: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """One step towards a posterior mode. The weights are free, as they are to a relabeller."""
    size, total = probabilities.sum(axis=-2) + 1e-9, y @ probabilities
    point = {"weight": size / len(y)}
    if scenario.variance:
        point["mean"] = total / size
        squares = y**2 @ probabilities - total**2 / size
        point["variance"] = (_precision_rate(y) + squares / 2) / (PRECISION_SHAPE - 1 + size / 2)
    else:
        point["mean"] = (RATE_SHAPE - 1 + total) / (RATE_RATE + size)
    return softmax(log_joint(y, point), axis=-1)


def _draw_parameters(
    y: np.ndarray, members: np.ndarray, point: Point, rng: np.random.Generator
) -> Point:
    size, total = members.sum(axis=0), y @ members
    if "variance" not in point:
        return {"mean": rng.gamma(RATE_SHAPE + total, 1 / (RATE_RATE + size))}
    prior_precision = 1 / np.ptp(y) ** 2
    precision = prior_precision + size / point["variance"]
    centre = (prior_precision * y.mean() + total / point["variance"]) / precision
    mean = rng.normal(centre, 1 / np.sqrt(precision))
    rate = _precision_rate(y) + (members * (y[:, None] - mean) ** 2).sum(axis=0) / 2
    return {"mean": mean, "variance": rate / rng.gamma(PRECISION_SHAPE + size / 2)}


def _precision_rate(y: np.ndarray) -> float:
    return float(np.ptp(y)) ** 2 / 200

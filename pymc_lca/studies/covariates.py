"""The covariate distributions of a simulation design."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_FAMILIES = {
    "bernoulli": lambda rng, n, probability: rng.binomial(1, probability, n),
    "normal": lambda rng, n, mean, sd: rng.normal(mean, sd, n),
    "uniform": lambda rng, n, low, high: rng.uniform(low, high, n),
}


def draw_covariates(
    distributions: Mapping[str, Any],
    copies: Mapping[str, tuple[str, float]],
    n: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    columns = {name: _draw(name, law, n, rng) for name, law in distributions.items()}
    for name, (source, share) in copies.items():
        columns[name] = np.where(rng.random(n) < share, columns[source], columns[name])
    return columns


def check_covariates(
    distributions: Mapping[str, Any], copies: Mapping[str, tuple[str, float]]
) -> None:
    for name, (source, share) in copies.items():
        if name not in distributions or source not in distributions:
            raise ValueError(f"copies needs both {name!r} and {source!r} to be in covariates.")
        if not 0 <= share <= 1:
            raise ValueError(f"The share that {name!r} copies must be in [0, 1], got {share!r}.")
    draw_covariates(distributions, copies, 2, np.random.default_rng(0))


def _draw(name: str, distribution: Any, n: int, rng: np.random.Generator) -> np.ndarray:
    try:
        if hasattr(distribution, "rvs"):
            values = np.asarray(distribution.rvs(size=n, random_state=rng))
        else:
            family, *numbers = re.split(r"[(,]", distribution.strip().removesuffix(")"))
            values = _FAMILIES[family.strip().lower()](rng, n, *map(float, numbers))  # type: ignore[operator]
        if values.shape != (n,) or not np.isfinite(values).all():
            raise ValueError("it does not give one finite number a person")
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(
            f"Covariate {name!r} cannot be drawn from {distribution!r}. Use 'bernoulli(p)', "
            "'normal(mean, sd)', 'uniform(low, high)' or a frozen SciPy distribution."
        ) from error
    return values

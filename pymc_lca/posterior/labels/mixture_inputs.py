"""What a relabelling method needs, read from the result of a user's own mixture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_lca.posterior.labels.permuting import follows_posterior, permute_groups
from pymc_lca.posterior.parameters import flat_draws
from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.hpd import climb_by_em
from pymc_lca.relabelling.memberships import draw_allocation
from pymc_lca.relabelling.methods import METHODS

# For each field of `Draws`: the arguments that can supply it, and how to ask for them.
_SOURCES = {
    "allocation": (
        ("allocation", "probabilities", "log_joint"),
        "`allocation=`, each observation's component (or `probabilities=` to draw it from)",
    ),
    "probabilities": (
        ("probabilities", "log_joint"),
        "`probabilities=`, each observation's component probabilities (or `log_joint=`)",
    ),
    "log_joint": (("log_joint",), "`log_joint=`, a function for the log of weight times density"),
    "modes": (("em_step",), "`em_step=`, a function for one step of EM"),
    "data": (("data",), "`data=`, the observations"),
}


class Given(NamedTuple):
    """The arguments of `relabel_mixture` that describe the mixture."""

    allocation: Any
    probabilities: Any
    var_names: Sequence[str] | None
    data: Any
    log_joint: Callable[[dict[str, Any]], np.ndarray] | None
    em_step: Callable[[np.ndarray], np.ndarray] | None


@dataclass(frozen=True)
class Mixture:
    groups: dict[str, xr.Dataset]
    dims: list[str]

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def n_classes(self) -> int:
        return self.posterior.sizes[self.dims[0]]

    def per_draw(self, source: Any, role: str) -> np.ndarray:
        """A named variable or an array, chains end to end and any component dimension last."""
        if isinstance(source, str):
            holders = [
                group
                for name, group in {"posterior": self.posterior, **self.groups}.items()
                if source in group.data_vars and follows_posterior(name, group)
            ]
            if not holders:
                raise ValueError(
                    f"{role}: the result has no draws of {source!r}. Its posterior has "
                    f"{list(self.posterior.data_vars)}."
                )
            source = holders[0][source]
        if isinstance(source, xr.DataArray):
            last = [dim for dim in self.dims if dim in source.dims]
            source = source.transpose("chain", "draw", ..., *last, missing_dims="ignore")
        values = np.asarray(source)
        shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        if values.shape[:2] != shape:
            raise ValueError(
                f"{role} must start with the posterior's chains and draws, {shape}, and has the "
                f"shape {values.shape}."
            )
        return values.reshape(shape[0] * shape[1], *values.shape[2:])


def mixture_inputs(method: str, mixture: Mixture, given: Given, rng: np.random.Generator) -> Draws:
    """Checked inputs; what ``method`` needs and was not given is derived where possible."""
    needs, observed = METHODS[method].needs, mixture.groups.get("observed_data", xr.Dataset())
    if given.data is None and len(observed.data_vars) == 1:
        given = given._replace(data=next(iter(observed.data_vars)))
    _check_given(method, given)
    allocation = None if given.allocation is None else _allocation(mixture, given.allocation)
    must_draw = allocation is None and "allocation" in needs
    probabilities = None
    if given.probabilities is not None or "probabilities" in needs or must_draw:
        probabilities = _probabilities(mixture, given)
        allocation = draw_allocation(probabilities, rng) if must_draw else allocation
    stats = mixture.groups.get("sample_stats", xr.Dataset())
    score = flat_draws(stats, "lp" if "lp" in stats else "logp")
    score = None if score is None else score.reshape(len(score), -1)[:, -1]
    draws = Draws(_parameters(mixture, given), score, allocation, probabilities)
    if "data" in needs:
        draws = replace(draws, data=_data(mixture, given.data))
    if "log_joint" in needs:
        draws = replace(draws, log_joint=lambda labels: _log_joint_at_mean(mixture, given, labels))
    if "modes" in needs and probabilities is not None and (step := given.em_step) is not None:
        draws = replace(draws, modes=climb_by_em(probabilities, lambda p: step(p.mT).mT))
    _check_sizes(draws)
    return draws


def _check_given(method: str, given: Given) -> None:
    lacking = [
        request
        for arguments, request in map(_SOURCES.__getitem__, METHODS[method].needs)
        if all(getattr(given, argument) is None for argument in arguments)
    ]
    if lacking:
        raise ValueError(
            f"method={method!r} needs {', and '.join(lacking)}. method='online' needs only the "
            "parameters."
        )


def _check_sizes(draws: Draws) -> None:
    axes = {"allocation": 1, "probabilities": 2, "data": 0}
    arrays = {name: getattr(draws, name) for name in axes}
    sizes = {name: array.shape[axes[name]] for name, array in arrays.items() if array is not None}
    if len(set(sizes.values())) > 1:
        raise ValueError(f"The inputs differ in their number of observations: {sizes}.")


def _allocation(mixture: Mixture, source: Any) -> np.ndarray:
    values = mixture.per_draw(source, "allocation")
    if values.dtype.kind not in "iu" or values.min() < 0 or values.max() >= mixture.n_classes:
        raise ValueError(
            f"allocation must hold integers from 0 to {mixture.n_classes - 1}, and has "
            f"{values.dtype} values from {values.min()} to {values.max()}."
        )
    return values.reshape(len(values), -1)


def _probabilities(mixture: Mixture, given: Given) -> np.ndarray:
    """(draw, class, observation)."""
    if given.probabilities is None:
        flat = {name: np.asarray(flat_draws(mixture.posterior, name)) for name in mixture.posterior}
        points = (dict(zip(flat, row, strict=True)) for row in zip(*flat.values(), strict=True))
        joint = np.array([_log_joint(mixture, given, point) for point in points])
        odds = np.exp(joint - joint.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)
    values = mixture.per_draw(given.probabilities, "probabilities")
    if values.ndim < 3 or values.shape[-1] != mixture.n_classes:
        raise ValueError(
            f"probabilities needs one value for each observation and each of {mixture.n_classes} "
            f"components, and one draw of it has the shape {values.shape[1:]}."
        )
    if not (values.min() >= 0 and np.allclose(values.sum(axis=-1), 1, atol=1e-3)):
        raise ValueError("probabilities must be non-negative and add up to 1 over the components.")
    return np.ascontiguousarray(values.reshape(len(values), -1, mixture.n_classes).mT, dtype=float)


def _log_joint(mixture: Mixture, given: Given, point: dict[str, Any]) -> np.ndarray:
    """The user's function at one point, as (class, observation)."""
    assert given.log_joint is not None
    joint = np.asarray(given.log_joint(point), dtype=float)
    if joint.ndim != 2 or joint.shape[1] != mixture.n_classes:
        raise ValueError(
            f"log_joint must return an (observation, {mixture.n_classes}) array, and returned "
            f"the shape {joint.shape}."
        )
    if not np.isfinite(joint.max(axis=1)).all():
        raise ValueError("log_joint returned NaN, or no finite value for some observation.")
    return joint.T


def _log_joint_at_mean(mixture: Mixture, given: Given, permutation: np.ndarray) -> np.ndarray:
    relabelled = permute_groups({"posterior": mixture.posterior}, permutation, mixture.dims, [])
    mean = relabelled["posterior"].mean(("chain", "draw"), skipna=False)
    return _log_joint(mixture, given, {str(name): mean[name].values for name in mean})


def _parameters(mixture: Mixture, given: Given) -> np.ndarray:
    """(draw, class, parameter) from the variables that have one component dimension."""
    variables = mixture.posterior.data_vars
    usable = [
        str(n) for n, v in variables.items() if sum(dim in v.dims for dim in mixture.dims) == 1
    ]
    names = given.var_names
    if names is None:
        skipped = given.probabilities if isinstance(given.probabilities, str) else None
        names = [name for name in usable if name != skipped] or usable
    if not names or any(name not in usable for name in names):
        raise ValueError(
            f"var_names must name variables with the component dimension, got {list(names)}. "
            f"The posterior has {usable}."
        )
    columns = []
    for name in names:
        values = mixture.per_draw(name, "var_names").astype(float)
        if not np.isfinite(values).all():
            raise ValueError(f"{name!r} has values that are not finite: leave it out of var_names.")
        columns.append(values.reshape(len(values), -1, mixture.n_classes).mT)
    return np.concatenate(columns, axis=2)


def _data(mixture: Mixture, source: Any) -> np.ndarray:
    if isinstance(source, str):
        groups = (mixture.groups.get(name, {}) for name in ("observed_data", "constant_data"))
        holders = [group for group in groups if source in group]
        if not holders:
            raise ValueError(f"data: the result has no observed or constant variable {source!r}.")
        source = holders[0][source]
    values = np.atleast_1d(np.asarray(source, dtype=float))
    return values.reshape(len(values), -1)

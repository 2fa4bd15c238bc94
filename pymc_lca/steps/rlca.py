"""Step methods for `RLCA`: the whole sweep, and its parts one at a time."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_lca.kernels.rlca.chain import Chain
from pymc_lca.kernels.rlca.patterns import Patterns, build_patterns
from pymc_lca.kernels.rlca.planning import compile_moves, default_sweeps, full_plan, largest_boost
from pymc_lca.kernels.rlca.sweep import Plan
from pymc_lca.models.block import parameter_of
from pymc_lca.results.stored import (
    ALLOCATION,
    INCLUDED,
    N_CLASSES,
    RAW_DIRECT,
    RAW_ITEM_LOGIT,
    RAW_MEMBERSHIP,
    StoredModel,
)
from pymc_lca.steps.base import LatentClassStep, outside_terms, refuse_outside_terms
from pymc_lca.steps.compat import register
from pymc_lca.steps.compiled import CompiledUpdate, Update
from pymc_lca.steps.joint import JointUpdate, LabelSwap, OutsideLikelihood

# The model's variables, by the names that the kernels use.
_VARIABLES = {
    "n_classes": N_CLASSES,
    "beta": RAW_MEMBERSHIP,
    "gamma": RAW_ITEM_LOGIT,
    "alpha": RAW_DIRECT,
    "included": INCLUDED,
    "allocation": ALLOCATION,
}
# What else a step must update along with each.
_COMPANIONS = {
    "n_classes": ("beta", "gamma", "allocation"),
    "included": ("gamma", "alpha"),
    "alpha": ("gamma",),
}


class RLCAStep(LatentClassStep):
    """The whole RLCA sweep in one compiled call; ``pm.sample()`` picks it by itself.

    Parameters
    ----------
    vars : list of variables, optional
        By default all that it can update. With fewer, it runs the moves that change only those.
    sweeps : int, optional
        Sweeps in each draw. By default, more for small data than for large, and up to five
        times that if the count mixes slowly during tuning.
    permute : bool
        Permute the labels at random in each draw (the permutation sampler), so that generic
        diagnostics of the raw draws are not misled by label switching.
    inflation : float or three floats
        The variance inflation c of the rejection envelopes for β, γ and α.
    birth_scale : float
        The spread of a newborn class's coefficients, as a multiple of ``prior_sd``.
    split_scale : float
        The standard deviation of the perturbation in a random split.
    **kwargs
        ``model``, ``rng`` and the other arguments of PyMC's steps.

    Notes
    -----
    No setting changes the posterior, only how quickly it is explored.
    """

    name = "rlca"
    kind = "RLCA"
    updates: ClassVar[tuple[str, ...]] = tuple(_VARIABLES.values())

    def __init__(
        self,
        vars: Variable | Sequence[Variable] | None = None,
        *,
        sweeps: int | None = None,
        permute: bool = True,
        inflation: float | Sequence[float] = Plan.inflation,
        birth_scale: float = Plan.birth_scale,
        split_scale: float = Plan.split_scale,
        **kwargs: Any,
    ) -> None:
        if np.shape(inflation) not in ((), (3,)):
            raise ValueError(f"inflation must be one number or three, not {inflation!r}.")
        self._proposals: dict[str, Any] = {
            "inflation": tuple(np.full(3, inflation, dtype=float).tolist()),
            "birth_scale": float(birth_scale),
            "split_scale": float(split_scale),
        }
        for name, value in self._proposals.items():
            if not (np.min(value) > 0 and np.max(value) < np.inf):
                raise ValueError(f"{name} must be positive and finite, not {value}.")
        super().__init__(vars, sweeps=sweeps, permute=permute, **kwargs)

    def build_update(self, model: pm.Model, stored: StoredModel, owned: list[Variable]) -> Update:
        variables = _variables_of(model, stored)
        outputs = [name for name, variable in variables.items() if variable in owned]
        # A part of the state that has no entries stands in no move's way.
        updated = {*outputs, *({"beta", "gamma", "alpha"} - set(variables))}
        self._check_companions(variables, outputs, updated)
        terms = _allocation_terms(model, stored, variables, outputs)
        outside = OutsideLikelihood(model, stored, terms, self.compile_kwargs) if terms else None
        data = _patterns_of(stored, merge=not terms)
        # Labels that the rest of the model refers to must change there too.
        tied = bool(outside_terms(model, stored, variables.values()))
        plan = self._plan(data, updated, move_labels=not tied)
        plan = dataclasses.replace(plan, **self._proposals)
        compile_moves(plan)
        fixed, sweeps = stored.settings["n_classes"], self.sweeps or self._sweeps(data, plan)
        count_prior = np.ones(fixed) if fixed else np.array(stored.settings["count_prior"])
        boost = largest_boost(data, plan) if plan.items and not self.sweeps else 1
        chain = Chain(data, count_prior, plan, sweeps, self.permute, boost)
        inputs = {**variables, **_hyperparameters(variables)}
        if outside is None:
            return CompiledUpdate(model, stored, chain, inputs, outputs)
        update = CompiledUpdate(model, stored, chain, inputs, outputs, [pt.dmatrix("outside")])
        swaps = self.permute and plan.membership and plan.items and fixed > 1
        swap = LabelSwap(model, stored, self.compile_kwargs) if swaps else None
        return JointUpdate(update, outside, swap, stored)

    def _plan(self, data: Patterns, updated: set[str], move_labels: bool) -> Plan:
        return full_plan(data, updated, move_labels=move_labels)

    def _sweeps(self, data: Patterns, plan: Plan) -> int:
        return default_sweeps(data, plan)

    def _check_companions(
        self, variables: dict[str, Variable], outputs: list[str], updated: set[str]
    ) -> None:
        companions = dict(_COMPANIONS)
        if RAW_DIRECT in self.updates:  # the step samples the item blocks, which hold both
            companions["gamma"] = ("alpha",)
        for name in outputs:
            for other in companions.get(name, ()):
                if other not in updated:
                    raise ValueError(
                        f"{type(self).__name__} can update {variables[name].name!r} only together "
                        f"with {variables[other].name!r}."
                    )


class AllocationStep(RLCAStep):
    """Draws each person's class. At a fixed count, NUTS can take the coefficients.

    Takes the arguments of `RLCAStep`.
    """

    name = "allocation"
    updates = (ALLOCATION,)

    def _plan(self, data: Patterns, updated: set[str], move_labels: bool) -> Plan:
        return Plan(allocation=True)

    def _sweeps(self, data: Patterns, plan: Plan) -> int:
        return 1


class RegressionStep(RLCAStep):
    """Draws β, γ and α given the allocation by rejection sampling, and selects items if asked.

    Takes the arguments of `RLCAStep`.
    """

    name = "regression"
    updates = (RAW_MEMBERSHIP, RAW_ITEM_LOGIT, RAW_DIRECT, INCLUDED)

    def _sweeps(self, data: Patterns, plan: Plan) -> int:
        return 1


class ReversibleJumpStep(RLCAStep):
    """Birth and death, split and merge, and the change of reference class; then reallocates.

    Takes the arguments of `RLCAStep`.
    """

    name = "reversible_jump"
    updates = (N_CLASSES, RAW_MEMBERSHIP, RAW_ITEM_LOGIT, ALLOCATION)

    def _plan(self, data: Patterns, updated: set[str], move_labels: bool) -> Plan:
        if not {"beta", "gamma", "allocation"} <= updated:
            raise ValueError("ReversibleJumpStep must update β, γ and the allocation together.")
        plan = full_plan(data, {*updated, "alpha"}, move_labels=move_labels)
        return dataclasses.replace(
            plan, membership=False, items=False, scan_rounds=0, max_leapfrog_steps=0, scores=False
        )

    def _sweeps(self, data: Patterns, plan: Plan) -> int:
        return 1


def _variables_of(model: pm.Model, stored: StoredModel) -> dict[str, Variable]:
    names = {name: stored.name(local) for name, local in _VARIABLES.items()}
    return {name: model[full] for name, full in names.items() if full in model.named_vars}


def _hyperparameters(variables: dict[str, Variable]) -> dict[str, Variable]:
    coefficients = [variables[name] for name in ("gamma", "beta", "alpha") if name in variables]
    random = [variable for variable in coefficients if variable.owner]
    # Without any coefficient, the prior's scale is never used.
    found = {"sd": parameter_of(random[0]).squeeze() if random else pt.constant(1.0)}
    if "included" in variables and variables["included"].owner:
        found["inclusion_prob"] = parameter_of(variables["included"]).squeeze()
    return found


def _allocation_terms(
    model: pm.Model, stored: StoredModel, variables: dict[str, Variable], outputs: list[str]
) -> list[Variable]:
    """The user's terms that the allocation must allow for; any other dependence is refused."""
    others = [variables[name] for name in outputs if name != "allocation"]
    remedy = "At a fixed count, pass `step=[lca.AllocationStep(), pm.NUTS(...)]` instead."
    refuse_outside_terms(model, stored, others, remedy)
    if "allocation" not in outputs:
        return []
    if stored.settings["n_classes"] is None:
        remedy = "A joint model needs a fixed count, and this one is sampled: set `n_classes=`."
        refuse_outside_terms(model, stored, [variables["allocation"]], remedy)
    return outside_terms(model, stored, [variables["allocation"]])


def _patterns_of(stored: StoredModel, merge: bool) -> Patterns:
    survey = stored.survey
    membership = np.column_stack([np.ones(survey.n_people), survey.membership.standardized])
    direct = survey.direct.standardized
    return build_patterns(
        survey.answers, survey.n_levels, membership, direct, survey.direct_mask, merge=merge
    )


register(RLCAStep)

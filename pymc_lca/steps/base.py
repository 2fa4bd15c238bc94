"""What the latent class steps share: being picked, owning variables, and refusing other terms."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence, StepMethodState
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_lca.models.arguments import whole_number
from pymc_lca.models.block import block_of, blocks_in
from pymc_lca.results.stored import StoredModel
from pymc_lca.steps.compat import ChainStep
from pymc_lca.steps.compiled import Point, Update, announce_compilation


class LatentClassStep(ChainStep):
    """Updates its variables in each latent class block of one kind."""

    kind: ClassVar[str]  # of the blocks it serves
    updates: ClassVar[tuple[str, ...]]  # local names of the variables it can update
    _state_class = StepMethodState

    def __new__(cls, *args: Any, **kwargs: Any) -> "LatentClassStep":
        # PyMC's own version would keep the whole model, and send it to every worker.
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(
        self,
        vars: Variable | Sequence[Variable] | None = None,
        *,
        sweeps: int | None = None,
        permute: bool = True,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        model = pm.modelcontext(model).root
        self.sweeps = None if sweeps is None else whole_number(sweeps, "sweeps")
        self.permute, self.compile_kwargs = bool(permute), compile_kwargs or {}
        variables = self._choose_variables(model, vars)
        self.vars = [model.rvs_to_values[variable] for variable in variables]
        self.var_names = [value.name for value in self.vars]
        self._updates = []
        with announce_compilation():
            for stored in blocks_in(model):
                owned = [v for v in variables if self.block_served(v) is stored]
                if owned:
                    self._updates.append(self.build_update(model, stored, owned))
        names = [name for update in self._updates for name in update.statistics]
        self.stats_dtypes = [dict.fromkeys(names, np.float64)]
        self.stats_dtypes_shapes: dict[str, Any] = {name: (np.float64, []) for name in names}
        self.set_rng(rng)

    def build_update(self, model: pm.Model, stored: StoredModel, owned: list[Variable]) -> Update:
        """Check the model, then compile the update of ``owned``, before any worker starts."""
        raise NotImplementedError

    @classmethod
    def block_served(cls, variable: Variable) -> StoredModel | None:
        """The block in which this kind of step would update a free variable."""
        stored = block_of(variable)
        if stored is None or stored.kind != cls.kind:
            return None
        return stored if variable.name.removeprefix(stored.prefix) in cls.updates else None

    @classmethod
    def competence(cls, var: Variable, has_grad: bool = False) -> Competence:
        return Competence.IDEAL if cls.block_served(var) else Competence.INCOMPATIBLE

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        statistics: dict[str, float] = {}
        for update in self._updates:
            point, part = update(point, self.rng, self.first_draw, self.tune)
            statistics.update(part)
        self.first_draw = False
        return point, [statistics]

    def _choose_variables(self, model: pm.Model, chosen: Any) -> list[Variable]:
        served, step = [v for v in model.free_RVs if self.block_served(v)], type(self).__name__
        if chosen is not None:
            chosen = chosen if isinstance(chosen, list | tuple) else [chosen]
            chosen = [model.values_to_rvs.get(v, v) for v in chosen if v is not None]
            if others := [str(variable) for variable in chosen if variable not in served]:
                raise ValueError(f"{step} cannot update {', '.join(others)}.")
            served = [variable for variable in served if variable in chosen]
        if not served:
            raise ValueError(f"{step} has nothing to update here: it needs an lca.{self.kind}.")
        return served


def outside_terms(
    model: pm.Model, stored: StoredModel, variables: Iterable[Variable]
) -> list[Variable]:
    """The terms of the model, other than the block's own, that depend on any of ``variables``."""
    variables, random = set(variables), model.basic_RVs

    def depends(term: Variable) -> bool:
        sources = term.owner.inputs if term in random else [term]
        return not variables.isdisjoint(ancestors(sources, blockers=random))

    terms = [term for term in random if block_of(term) is not stored] + model.potentials
    return [term for term in terms if depends(term)]


def refuse_outside_terms(
    model: pm.Model, stored: StoredModel, variables: Iterable[Variable], remedy: str
) -> None:
    for variable in variables:
        for term in outside_terms(model, stored, [variable]):
            raise ValueError(
                f"The term {term.name!r} depends on {variable.name!r}, and the latent class step "
                f"cannot allow for that exactly. {remedy}"
            )

"""Letting a model that was built again go on with the scaling of a saved result.

Format 1 scaled products and powers otherwise, and its draws mean nothing on another scale.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_lca.data.survey import Design
from pymc_lca.models.block import blocks_in
from pymc_lca.results.stored import StoredModel

_ROLES = ("membership", "direct")


def standardized_columns(stored: StoredModel, role: str) -> Variable:
    """A design as the model's graph holds it, under a name by which it can be found again."""
    design = getattr(stored.survey, role)
    return pt.constant(design.standardized, name=stored.name(f"{role}_standardized"))


@contextlib.contextmanager
def scaled_like(model: pm.Model, saved: Sequence[StoredModel]) -> Iterator[None]:
    """For the time being, give the model's covariates the scaling that they have in ``saved``."""
    earlier = {block.prefix: block.survey for block in saved}
    with contextlib.ExitStack() as stack:
        for stored in blocks_in(model):
            for role in _ROLES:
                own = getattr(stored.survey, role)
                old = getattr(earlier.get(stored.prefix), role, own)
                if old.matrix.shape == own.matrix.shape and old.terms == own.terms:
                    new = replace(own, center=old.center, scale=old.scale, mixing=old.mixing)
                    if not np.array_equal(new.standardized, own.standardized):
                        stack.callback(_put, model, stored, role, own)
                        _put(model, stored, role, new)
        yield


def _put(model: pm.Model, stored: StoredModel, role: str, design: Design) -> None:
    change: dict[str, Any] = {role: design}
    # The variables and the steps share this one object, so it is changed in place.
    object.__setattr__(stored, "survey", replace(stored.survey, **change))
    for variable in ancestors(model.basic_RVs):
        if variable.name == stored.name(f"{role}_standardized"):
            variable.data = design.standardized

"""Where PyMC 5 and PyMC 6 differ for a step method."""

from typing import Any

import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator

from pymc_lca.steps.workers import end_with_parent


def register(step: type) -> None:
    """Let ``pm.sample()`` pick ``step``. The list is changed in place, since PyMC holds it."""
    registry = getattr(pm.sampling.mcmc, "STEP_METHODS", None) or pm.STEP_METHODS
    registry.append(step)


class ChainStep(BlockedStep):
    """A step that is told when a chain starts; one instance may serve several in turn."""

    def set_rng(self, rng: Any) -> None:  # PyMC 5
        end_with_parent()
        self.rng = get_random_generator(rng, copy=False)
        self.tune = self.first_draw = True

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:  # PyMC 6
        self.set_rng(rng)

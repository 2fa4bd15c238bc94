"""What tables, checks and plots may ask of a fit, whichever model and method made it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pymc_lca.classical.arguments import check_whole
from pymc_lca.data.notices import listing
from pymc_lca.posterior.intervals import CI_PROB, Summary
from pymc_lca.posterior.parameters import CLASS_DIM, Parameters


class Fit(ABC):
    """The parameters of a fit with one number of classes, in the user's own units."""

    # Whether outcomes of the user's own helped to define the classes.
    is_joint = False
    # (draw, person) classes, where they were sampled and kept.
    allocation: np.ndarray | None = None

    def __init__(self, parameters: Parameters, class_names: Sequence[str] | None) -> None:
        # What predictions average over: the posterior's draws, or the maximum as a single draw.
        self.parameters = parameters
        self.survey = parameters.survey
        self.classes = pd.Index(class_names or range(parameters.n_classes), name=CLASS_DIM)

    @abstractmethod
    def draws(self, max_draws: int | None, n_rows: int, rng: np.random.Generator) -> Parameters:
        """Draws that vary as the parameters are uncertain; each will cost a pass over the rows."""

    @abstractmethod
    def linear(self, function: Callable[[Parameters], np.ndarray], ci_prob: float) -> Summary:
        """Of a linear function from the coefficients to (draw, ...) values."""

    @abstractmethod
    def class_share(self, ci_prob: float) -> Summary:
        """(class,) shares of the population."""

    @abstractmethod
    def item_prob(self, ci_prob: float, among_members: bool = False) -> Summary:
        """(class, response) probabilities at everybody's covariates, or at the members' own."""

    def averaged(self, function: Callable[["Fit"], np.ndarray]) -> np.ndarray:
        """(class, ...) values that go by people's covariates; a pooled fit has several sets."""
        return function(self)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and the standard deviations of the shares, then of the probabilities."""
        parts = self.class_share(CI_PROB), self.item_prob(CI_PROB)
        return np.append(*(part.mean for part in parts)), np.append(*(part.sd for part in parts))

    def position(self, reference: int | str, role: str = "reference") -> int:
        """Of the class with this number or name."""
        if not isinstance(reference, str):
            check_whole(reference, role, 0, len(self.classes) - 1)
            return int(reference)
        if reference not in list(self.classes):
            raise ValueError(
                f"{role} must be a class's number, or a name given with name_classes; got "
                f"{reference!r}. The classes are {listing(self.classes)}."
            )
        return list(self.classes).index(reference)

    def others(self, reference: int | str) -> list[int]:
        """The positions of all classes but this one."""
        return [klass for klass in range(len(self.classes)) if klass != self.position(reference)]

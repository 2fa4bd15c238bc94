"""What tables, checks and plots may ask of a fit, whichever model and method made it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pymc_lca.classical.arguments import check_whole
from pymc_lca.data.notices import listing
from pymc_lca.posterior.averages import Rng, average_item_mean
from pymc_lca.posterior.intervals import CI_PROB, Summary, summarise_estimate
from pymc_lca.posterior.parameters import CLASS_DIM, Parameters

# A smooth function to (draw, ...) values. Given a generator, it also resamples the people.
Derived = Callable[[Parameters, Rng], np.ndarray]
_EDGE = 1e-15  # keeps the logit of a probability finite


class Fit(ABC):
    """The parameters of a fit with one number of classes, in the user's own units."""

    # Whether outcomes of the user's own helped to define the classes.
    is_joint = False
    # (draw, person) classes, where they were sampled and kept.
    allocation: np.ndarray | None = None
    # The fits that were pooled, each to its own imputation of the covariates.
    n_imputations = 1

    def __init__(self, parameters: Parameters, class_names: Sequence[str] | None) -> None:
        # What predictions average over: the posterior's draws, or the maximum as a single draw.
        self.parameters = parameters
        self.survey = parameters.survey
        self.classes = pd.Index(class_names or range(parameters.n_classes), name=CLASS_DIM)

    @abstractmethod
    def draws(self, max_draws: int | None, n_rows: int, rng: np.random.Generator) -> Parameters:
        """Draws that vary as the parameters are uncertain; each will cost a pass over the rows."""

    def draws_under(
        self, imputation: int, max_draws: int | None, n_rows: int, rng: np.random.Generator
    ) -> Parameters:
        """Likewise, with one imputation's covariates. A single fit is the same under all."""
        return self.draws(max_draws, n_rows, rng)

    @abstractmethod
    def linear(self, function: Callable[[Parameters], np.ndarray], ci_prob: float) -> Summary:
        """Of a linear function from the coefficients to (draw, ...) values."""

    def derived(self, function: Derived, ci_prob: float) -> Summary:
        """Of any smooth function of the coefficients."""
        rng = np.random.default_rng(0)
        spread = function(self.draws(None, 1, rng), rng).std(axis=0)
        return summarise_estimate(function(self.parameters, None).mean(axis=0), spread, ci_prob)

    def derived_probability(self, function: Derived, ci_prob: float) -> Summary:
        """Likewise, with the interval of the logit, which keeps it between 0 and 1."""

        def both(at: Parameters, rng: Rng) -> np.ndarray:
            values = function(at, rng)
            return np.stack([values, logit(values.clip(_EDGE, 1 - _EDGE))], axis=1)

        plain, logits = map(Summary._make, zip(*self.derived(both, ci_prob), strict=True))
        return plain._replace(lower=expit(logits.lower), upper=expit(logits.upper))

    @abstractmethod
    def class_share(self, ci_prob: float) -> Summary:
        """(class,) shares of the population."""

    @abstractmethod
    def item_prob(self, ci_prob: float, among_members: bool = False) -> Summary:
        """(class, response) probabilities at everybody's covariates, or at the members' own."""

    def item_mean(self, ci_prob: float, among_members: bool = False) -> Summary:
        """(class, item that is not nominal) means, likewise."""
        return self.derived(partial(average_item_mean, among_members=among_members), ci_prob)

    @property
    def members_differ(self) -> bool:
        """Whether the profiles among a class's members can differ from those among everybody."""
        survey = self.survey
        return bool(
            survey.membership.terms and (survey.direct.terms or survey.structure.free_items)
        )

    def averaged(self, function: Callable[["Fit"], np.ndarray]) -> np.ndarray:
        """(class, ...) values that go by people's covariates; a pooled fit has several sets."""
        return function(self)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and the standard deviations of the shares, probabilities and item means."""
        parts = [self.class_share(CI_PROB), self.item_prob(CI_PROB)]
        if set(self.survey.family) != {"nominal"}:
            parts.append(self.item_mean(CI_PROB))
        means, sds = zip(*((part.mean.ravel(), part.sd.ravel()) for part in parts), strict=True)
        return np.concatenate(means), np.concatenate(sds)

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

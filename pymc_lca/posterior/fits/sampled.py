"""What the relabelled results of both models share."""

import json
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import xarray as xr

from pymc_lca.posterior.averages import average_item_prob
from pymc_lca.posterior.fits.base import Fit
from pymc_lca.posterior.intervals import Summary, summarise_draws
from pymc_lca.posterior.labels.deoutlier import outside_fences
from pymc_lca.posterior.parameters import (
    ANSWERS,
    CLASS_NAMES,
    OUTLIERS,
    RELABELLING,
    Parameters,
    flat_draws,
    original_draws,
)
from pymc_lca.posterior.streaming import thin
from pymc_lca.results.stored import ALLOCATION, INCLUDED, StoredModel, block_prefixes
from pymc_lca.results.trees import Result, groups_of

_JOINT_STATISTIC = "accept_label_swap"  # only the step of a joint model records it


class SampledFit(Fit):
    """One block of a relabelled result. A subclass also says how its model's draws are stored."""

    title: ClassVar[str]  # the model, with its source

    def __init__(self, result: Result, stored: StoredModel) -> None:
        groups = groups_of(result)
        self.stored, self.posterior = stored, groups["posterior"]
        self._original = original_draws(result, stored)
        names = groups[RELABELLING].attrs.get(stored.name(CLASS_NAMES))
        super().__init__(self._read_parameters(), names and json.loads(names))
        self._fences = groups.get(OUTLIERS, xr.Dataset()).attrs.get(stored.name("k"))
        self.allocation = flat_draws(self.posterior, stored.name(ALLOCATION))
        ours = {prefix + ANSWERS for prefix in block_prefixes(result)}
        has_outcome = any(name not in ours for name in groups.get("observed_data", ()))
        statistics = groups.get("sample_stats", ())
        self.is_joint = has_outcome or stored.name(_JOINT_STATISTIC) in statistics

    @staticmethod
    @abstractmethod
    def raw_parameters(
        stored: StoredModel, posterior: xr.Dataset, n_classes: int, rng: np.random.Generator
    ) -> Parameters:
        """Of raw draws at one count, under their raw labels and on the scale of the prior."""

    @staticmethod
    def variables(
        stored: StoredModel, posterior: xr.Dataset, aligned: Parameters, reference: int
    ) -> dict[str, np.ndarray]:
        """What the relabelled posterior holds besides shares and probabilities, by local name."""
        return {}

    @staticmethod
    def pivot_score(score: np.ndarray, raw: Parameters) -> np.ndarray:
        """How well each draw would serve to align the others with."""
        return score

    @abstractmethod
    def _read_parameters(self) -> Parameters: ...

    def original(self, local_name: str) -> np.ndarray:
        """The (draw, ...) values of a parameter, with what `deoutlier` replaced put back."""
        return required_draws(self.stored, self._original, local_name)

    def draws(self, max_draws: int | None, n_rows: int, rng: np.random.Generator) -> Parameters:
        return thin(self.parameters, max_draws, n_rows)

    def linear(self, function: Callable[[Parameters], np.ndarray], ci_prob: float) -> Summary:
        # Whole draws go in: de-outliered values of two coefficients do not belong together.
        return self._summarise(function(self.parameters), ci_prob)

    def class_share(self, ci_prob: float) -> Summary:
        return summarise_draws(required_draws(self.stored, self.posterior, "class_share"), ci_prob)

    def item_prob(self, ci_prob: float, among_members: bool = False) -> Summary:
        if among_members and self.survey.direct.terms and self.survey.membership.terms:
            values = average_item_prob(self.parameters, np.random.default_rng(0), among_members)
            return self._summarise(values, ci_prob)
        return summarise_draws(required_draws(self.stored, self.posterior, "item_prob"), ci_prob)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        shares = self.original("class_share")
        draws = np.hstack([shares, self.original("item_prob").reshape(len(shares), -1)])
        return draws.mean(axis=0), draws.std(axis=0)

    def _summarise(self, draws: np.ndarray, ci_prob: float) -> Summary:
        if self._fences is not None and draws.size:
            draws = np.where(outside_fences(draws[None], float(self._fences))[0], np.nan, draws)
        return summarise_draws(draws, ci_prob)


def required_draws(stored: StoredModel, posterior: xr.Dataset, local_name: str) -> np.ndarray:
    values = flat_draws(posterior, stored.name(local_name))
    if values is None:
        raise ValueError(
            f"The posterior lacks {stored.name(local_name)!r}, without which its draws cannot be "
            "read. Sample again, and do not leave it out of var_names."
        )
    return values


def response_is_included(stored: StoredModel, posterior: xr.Dataset) -> np.ndarray:
    """Whether each response's item is included; broadcasts against (draw, class, response)."""
    if not stored.settings.get("select_items") and stored.name(INCLUDED) not in posterior:
        return np.array(True)
    included = required_draws(stored, posterior, INCLUDED)
    return included.astype(bool)[:, None, stored.survey.response_item]

"""Draws as full coefficient arrays, the same for every model, and where a result keeps them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_lca.data.survey import Survey
from pymc_lca.kernels.rlca.likelihood import Likelihood
from pymc_lca.relabelling.permutations import permute
from pymc_lca.results.stored import StoredModel
from pymc_lca.results.trees import Result, groups_of

RELABELLING = "relabelling"  # the group that records how a fit was labelled
OUTLIERS = "outliers"  # the group that keeps the values `deoutlier` replaced
PERMUTATION = "permutation"
CLASS_NAMES = "class_names"  # an attribute of the first group: a list, as JSON
ANSWERS = "answers"  # the observed variable of a block
CLASS_DIM = "latent_class"
# The variables of a relabelled posterior, with their dimensions after chain and draw.
PARAMETER_DIMS = {
    "class_share": (CLASS_DIM,),
    "item_prob": (CLASS_DIM, "response"),
    "membership_coef": (CLASS_DIM, "membership_term"),
    "item_logit": (CLASS_DIM, "contrast"),
    "direct_coef": ("direct_effect",),
}


@dataclass(frozen=True, eq=False)
class Parameters:
    """Coefficients that go with ``[1, survey.membership.matrix]`` and ``survey.direct.matrix``."""

    survey: Survey
    beta: np.ndarray  # (draw, class, membership term)
    gamma: np.ndarray  # (draw, class, response)
    alpha: np.ndarray  # (draw, response, direct term)

    def __len__(self) -> int:
        return len(self.beta)

    @property
    def n_classes(self) -> int:
        return self.beta.shape[1]

    def take(self, draws: np.ndarray) -> "Parameters":
        """The draws at these positions."""
        return Parameters(self.survey, self.beta[draws], self.gamma[draws], self.alpha[draws])

    def mean(self) -> "Parameters":
        """The mean of the draws, as a single draw."""
        parts = self.beta, self.gamma, self.alpha
        return Parameters(self.survey, *(part.mean(axis=0, keepdims=True) for part in parts))

    def permuted(self, permutation: np.ndarray) -> "Parameters":
        beta, gamma = permute(self.beta, permutation), permute(self.gamma, permutation)
        return replace(self, beta=beta, gamma=gamma)

    def in_user_units(self, survey: Survey) -> "Parameters":
        """From the standardised designs of ``survey`` to its own."""
        slopes, gain = survey.membership.in_user_units(self.beta[:, :, 1:])
        beta = np.concatenate([(self.beta[:, :, 0] + gain)[:, :, None], slopes], axis=2)
        alpha, gain = survey.direct.in_user_units(self.alpha)
        return Parameters(survey, beta, self.gamma + gain[:, None], alpha)

    def log_joints(self, likelihood: Likelihood) -> Iterator[np.ndarray]:
        """Each draw's log P(class, answers | covariates), as (class, pattern)."""
        return map(likelihood.log_joint, self.beta, self.gamma, self.alpha)


def likelihood_of(survey: Survey) -> Likelihood:
    """The likelihood that goes with `Parameters` of this survey."""
    return Likelihood(
        survey.answers,
        survey.n_levels,
        membership_rows(survey),
        survey.direct.matrix,
        survey.direct_mask,
    )


def membership_rows(survey: Survey) -> np.ndarray:
    """(person, membership term), the intercept first."""
    return np.column_stack([np.ones(survey.n_people), survey.membership.matrix])


def is_relabelled(groups: dict[str, xr.Dataset], stored: StoredModel) -> bool:
    return stored.name(PERMUTATION) in groups.get(RELABELLING, ())


def original_draws(fit: Result, stored: StoredModel) -> xr.Dataset:
    """The block's relabelled parameters, with any values that `deoutlier` replaced put back."""
    groups = groups_of(fit)
    if not is_relabelled(groups, stored):
        raise ValueError(
            "This needs a relabelled fit, because class labels mean nothing in a raw result. "
            "Call fit = lca.relabel(idata) first."
        )
    names = [name for name in map(stored.name, PARAMETER_DIMS) if name in groups["posterior"]]
    draws = groups["posterior"][names]
    for name in names:
        if name in groups.get(OUTLIERS, ()):
            removed = groups[OUTLIERS][name].reindex_like(draws[name])
            draws[name] = draws[name].where(removed.isnull(), removed)
    return draws


def flat_draws(group: xr.Dataset, name: str) -> np.ndarray | None:
    """A variable with its chains laid end to end, or None if the group lacks it."""
    if name not in group:
        return None
    values = group[name].transpose("chain", "draw", ...).values
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def spread_over(values: np.ndarray | None, mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array of ``shape + mask.shape`` with ``values`` in the true cells and 0 elsewhere."""
    full = np.zeros((*shape, *mask.shape))
    if values is not None:
        full[..., mask] = values
    return full


def response_indicators(survey: Survey) -> np.ndarray:
    """(person, response) bool; a missing answer has no true cell."""
    level = np.arange(len(survey.response_item)) - survey.first_response[survey.response_item]
    return survey.answers[:, survey.response_item] == level


def sum_within_items(survey: Survey, values: np.ndarray) -> np.ndarray:
    """For each response of a (..., response) array, the total over the levels of its item."""
    return np.add.reduceat(values, survey.first_response[:-1], axis=-1)[..., survey.response_item]


def log_softmax_within_items(survey: Survey, logits: np.ndarray) -> np.ndarray:
    """Log-probabilities from (..., response) logits."""
    top = np.maximum.reduceat(logits, survey.first_response[:-1], axis=-1)
    shifted = logits - top[..., survey.response_item]
    return shifted - np.log(sum_within_items(survey, np.exp(shifted)))

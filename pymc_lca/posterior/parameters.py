"""The draws of a fit as full coefficient arrays, the same for both models."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_lca.data.survey import Survey
from pymc_lca.kernels.rlca.likelihood import Likelihood
from pymc_lca.results.stored import StoredModel, read_model
from pymc_lca.results.trees import Result, groups_of

RELABELLING = "relabelling"  # the group that records how a fit was labelled
OUTLIERS = "outliers"  # the group that keeps the values `deoutlier` replaced
PERMUTATION = "permutation"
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

    stored: StoredModel
    beta: np.ndarray  # (draw, class, membership term)
    gamma: np.ndarray  # (draw, class, response)
    alpha: np.ndarray  # (draw, response, direct term)
    shape: tuple[int, int]  # (chains, draws), which the first axis flattens

    def take(self, draws: np.ndarray) -> "Parameters":
        """The draws at these positions, as one chain."""
        beta, gamma, alpha = self.beta[draws], self.gamma[draws], self.alpha[draws]
        return replace(self, beta=beta, gamma=gamma, alpha=alpha, shape=(1, len(beta)))

    def mean(self) -> "Parameters":
        """The mean of the draws, as a single draw."""
        beta, gamma, alpha = (
            values.mean(axis=0, keepdims=True) for values in (self.beta, self.gamma, self.alpha)
        )
        return replace(self, beta=beta, gamma=gamma, alpha=alpha, shape=(1, 1))


def read_parameters(fit: Result, block: str | None = None) -> Parameters:
    """The parameters of a relabelled fit in the user's own units, de-outliering undone."""
    stored = read_model(fit, block)
    draws = original_draws(fit, stored)
    shape = draws.sizes["chain"], draws.sizes["draw"]
    survey, n_draws = stored.survey, shape[0] * shape[1]

    def flat(local_name: str) -> np.ndarray | None:
        return flat_draws(draws, stored.name(local_name))

    alpha = spread_over(flat("direct_coef"), survey.is_direct_effect, (n_draws,))
    beta = flat("membership_coef")
    if beta is not None:
        gamma = spread_over(flat("item_logit"), survey.is_contrast, beta.shape[:2])
        return Parameters(stored, beta, gamma, alpha, shape)
    log_share, gamma = (
        np.log(np.maximum(np.asarray(flat(name)), np.finfo(float).tiny))
        for name in ("class_share", "item_prob")
    )
    return Parameters(stored, log_share[:, :, None], gamma, alpha, shape)


def likelihood_of(survey: Survey) -> Likelihood:
    """The likelihood that goes with `read_parameters`."""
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

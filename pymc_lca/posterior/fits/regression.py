"""From raw draws at one count to full coefficient arrays, on the scale of the prior."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_lca.posterior.fits.collapsed import concentrations, draw_log_gamma, response_is_included
from pymc_lca.posterior.parameters import (
    Parameters,
    flat_draws,
    log_softmax_within_items,
    spread_over,
)
from pymc_lca.results.stored import RAW_DIRECT, RAW_ITEM_LOGIT, RAW_MEMBERSHIP, StoredModel


def raw_parameters(
    stored: StoredModel, posterior: xr.Dataset, n_classes: int, rng: np.random.Generator
) -> Parameters:
    """The parameters under raw labels. Their survey has the standardised designs.

    An LCA stores none, so each draw gets one exact draw given its partition.
    """
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    survey, n_draws = stored.survey, shape[0] * shape[1]
    if stored.kind == "LCA":
        given = concentrations(stored, posterior, n_classes)
        beta = draw_log_gamma(given.share, rng)[:, :, None]
        beta -= beta.max(axis=1, keepdims=True)
        gamma = log_softmax_within_items(survey, draw_log_gamma(given.item, rng))
    else:
        beta = np.zeros((n_draws, n_classes, len(survey.membership_terms)))
        if n_classes > 1:
            beta[:, :-1] = _required(stored, posterior, RAW_MEMBERSHIP)[:, : n_classes - 1]
        gamma = np.zeros((n_draws, n_classes, len(survey.is_contrast)))
        if survey.is_contrast.any():
            logits = _required(stored, posterior, RAW_ITEM_LOGIT)
            gamma[:, :, survey.is_contrast] = logits[:, :n_classes]
    gamma = np.where(response_is_included(stored, posterior), gamma, gamma[:, :1])
    direct = _required(stored, posterior, RAW_DIRECT) if survey.is_direct_effect.any() else None
    alpha = spread_over(direct, survey.is_direct_effect, (n_draws,))
    survey = replace(
        survey, membership=survey.membership.on_prior_scale(), direct=survey.direct.on_prior_scale()
    )
    return Parameters(replace(stored, survey=survey), beta, gamma, alpha, shape)


def in_user_units(parameters: Parameters, stored: StoredModel) -> Parameters:
    """Undo the centring and scaling of the designs in ``stored``."""
    membership, direct = stored.survey.membership, stored.survey.direct
    slopes, gain = membership.in_user_units(parameters.beta[:, :, 1:])
    beta = np.concatenate([(parameters.beta[:, :, 0] + gain)[:, :, None], slopes], axis=2)
    alpha, gain = direct.in_user_units(parameters.alpha)
    gamma = parameters.gamma + gain[:, None]
    return Parameters(stored, beta, gamma, alpha, parameters.shape)


def _required(stored: StoredModel, posterior: xr.Dataset, local_name: str) -> np.ndarray:
    values = flat_draws(posterior, stored.name(local_name))
    if values is None:
        raise ValueError(
            f"The posterior lacks {stored.name(local_name)!r}. Sample without leaving it out."
        )
    return values

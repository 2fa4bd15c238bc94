"""The draws of an `RLCA`, raw and relabelled."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_lca.posterior.fits.sampled import SampledFit, required_draws, response_is_included
from pymc_lca.posterior.parameters import Parameters, flat_draws, spread_over
from pymc_lca.results.stored import RAW_DIRECT, RAW_ITEM_LOGIT, RAW_MEMBERSHIP, StoredModel


class RegressionFit(SampledFit):
    title = "Regression latent class model (Pan & Huang, 2014)"

    @staticmethod
    def raw_parameters(
        stored: StoredModel, posterior: xr.Dataset, n_classes: int, rng: np.random.Generator
    ) -> Parameters:
        survey, n_draws = stored.survey, posterior.sizes["chain"] * posterior.sizes["draw"]
        beta = np.zeros((n_draws, n_classes, len(survey.membership_terms)))
        if n_classes > 1:
            beta[:, :-1] = required_draws(stored, posterior, RAW_MEMBERSHIP)[:, : n_classes - 1]
        gamma = np.zeros((n_draws, n_classes, len(survey.is_contrast)))
        if survey.is_contrast.any():
            logits = required_draws(stored, posterior, RAW_ITEM_LOGIT)
            gamma[:, :, survey.is_contrast] = logits[:, :n_classes]
        gamma = np.where(response_is_included(stored, posterior), gamma, gamma[:, :1])
        effects = survey.is_direct_effect
        direct = required_draws(stored, posterior, RAW_DIRECT) if effects.any() else None
        membership, covariates = survey.membership.on_prior_scale(), survey.direct.on_prior_scale()
        survey = replace(survey, membership=membership, direct=covariates)
        return Parameters(survey, beta, gamma, spread_over(direct, effects, (n_draws,)))

    @staticmethod
    def variables(
        stored: StoredModel, posterior: xr.Dataset, aligned: Parameters, reference: int
    ) -> dict[str, np.ndarray]:
        survey, own = stored.survey, aligned.in_user_units(stored.survey)
        values = {
            "membership_coef": own.beta - own.beta[:, [reference]],
            "item_logit": own.gamma[:, :, survey.is_contrast],
            "direct_coef": own.alpha[:, survey.is_direct_effect],
        }
        # PyMC's predictive sampling reads the model's own variables, and draws any that it does
        # not find from the prior. So they stay, under the new labels.
        live = {
            RAW_MEMBERSHIP: (aligned.beta - aligned.beta[:, -1:])[:, :-1],
            RAW_ITEM_LOGIT: aligned.gamma[:, :, survey.is_contrast],
        }
        for name, rows in live.items():
            if stored.name(name) in posterior:
                values[name] = np.zeros(required_draws(stored, posterior, name).shape)
                values[name][:, : rows.shape[1]] = rows
        return values

    def _read_parameters(self) -> Parameters:
        survey, beta = self.stored.survey, self.original("membership_coef")
        logits, effects = (
            flat_draws(self._original, self.stored.name(name))
            for name in ("item_logit", "direct_coef")
        )
        gamma = spread_over(logits, survey.is_contrast, beta.shape[:2])
        alpha = spread_over(effects, survey.is_direct_effect, beta.shape[:1])
        return Parameters(survey, beta, gamma, alpha)

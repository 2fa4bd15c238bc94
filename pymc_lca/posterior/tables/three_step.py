"""Covariates of membership, estimated without changing the classes (Bakk & Kuha 2018).

Each class's answer probabilities are held at a draw of the fit, and only the multinomial logit of
membership is fitted, by the likelihood of the answers. Nobody is assigned to a class, so there is
no misclassification to correct. The spread between draws adds to the logit's own error.
"""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from pymc_lca.classical.categories import softmax
from pymc_lca.data.clusters import Clusters, has_design
from pymc_lca.data.notices import listing, warn
from pymc_lca.posterior.fits.reading import AnyFit, read_fit
from pymc_lca.posterior.imputations import check_same_labels, imputed_copies, pooled_draws
from pymc_lca.posterior.intervals import (
    CI_PROB,
    check_ci_prob,
    labelled_rows,
    odds_ratio_table,
    summarise_draws,
)
from pymc_lca.posterior.outside import read_design
from pymc_lca.posterior.parameters import CLASS_DIM, Parameters, likelihood_of, weights_of

# A normal prior on the standardised coefficients, too wide to matter unless they are infinite.
_PRIOR_SD = 5.0
_VAGUE = 1.5  # with a larger error on that scale, the normal approximation fails
_NOISE_DRAWS = 25  # of the coefficients, for each draw of the classes
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 200, 2.0, 1e-4


def three_step_odds_ratios(
    fit: AnyFit,
    covariates: Any,
    reference: int | str = 0,
    *,
    against: Any = None,
    ci_prob: float = CI_PROB,
    missing: Any = None,
    max_draws: int = 400,
    random_seed: int | np.random.Generator | None = 0,
    block: str | None = None,
) -> pd.DataFrame:
    """Odds ratios of class membership for covariates that do not change the classes.

    Regressing people's likeliest class on covariates pulls the odds ratios towards 1. This keeps
    the fit's classes and uses everybody's answers instead (Bakk & Kuha 2018), which does what the
    corrected three-step methods do. Within a class, a covariate must be unrelated to the answers,
    unless it is one of the fit's direct effects; `local_dependence` checks that.

    Parameters
    ----------
    fit : InferenceData, DataTree or MaximumLikelihoodFit
        A result of `relabel`, `deoutlier`, `fit_ml` or `pool`. Its own membership covariates are
        set aside.
    covariates : DataFrame or Series, or a list of them
        Matched to the model's data as in `distal_means`, and adjusted for each other. People with
        a missing value are left out, with a warning. To keep them, pass a list of imputed copies.
    reference : int or str, default 0
        The class to compare with.
    against : dict, optional
        For text or a Categorical, the level that its others are compared with, as in
        ``{"region": "North"}``. By default its first.
    ci_prob : float, default 0.95
        The probability of the equal-tailed interval.
    missing : value, list or dict, optional
        Codes that stand for a missing value in ``covariates``; by default the model's.
    max_draws : int, default 400
        Use at most this many draws, evenly spaced, for each imputation.
    random_seed : int, Generator or None, default 0
        With the default, repeated calls agree.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    pandas.DataFrame
        As of `membership_odds_ratios`. ``attrs["n_people"]`` counts those with all covariates.
    """
    check_ci_prob(ci_prob)
    fitted, rng = read_fit(fit, block), np.random.default_rng(random_seed)
    base, others = fitted.position(reference), fitted.others(reference)
    designs = [
        read_design(fitted.survey, table, "covariates", missing, against)
        for (table,) in imputed_copies(fitted.n_imputations, covariates=covariates)
    ]
    check_same_labels([terms for terms, _ in designs], "covariates")
    terms, parts, errors, sizes = designs[0][0], [], [], []
    for imputation, (_, values) in enumerate(designs):
        known = np.isfinite(values).all(axis=1)
        centred, scale = values[known] - values[known].mean(axis=0), values[known].std(axis=0)
        design = np.vstack([np.ones(len(centred)), (centred / scale).T])
        draws = fitted.draws_under(imputation, max_draws, len(centred), rng)
        slopes = _draw_coefficients(draws, known, design, rng)[:, :, 1:]
        contrasts = (slopes[:, others] - slopes[:, [base]]).swapaxes(1, 2)
        parts.append(contrasts / scale[:, None])
        errors.append(contrasts.std(axis=0))
        sizes.append(int((known & fitted.survey.has_answers).sum()))
    if vague := list(compress(terms, np.max(errors, axis=(0, 2), initial=0) > _VAGUE)):
        warn(
            f"The odds ratios of {listing(vague)} and their intervals are unreliable: a class is "
            "too small, or has nobody at some values. Merge categories, or try fewer classes."
        )
    rows = [(term, klass) for term in terms for klass in fitted.classes[others]]
    index = labelled_rows(rows, ["term", CLASS_DIM])
    table = odds_ratio_table(summarise_draws(pooled_draws(parts, rng), ci_prob), index)
    table.attrs["n_people"] = min(sizes)
    return table


def _draw_coefficients(
    draws: Parameters, known: np.ndarray, design: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draw, class, term) coefficients of a (term, person) design."""
    likelihood = likelihood_of(draws.survey)
    patterns, drawn = likelihood.pattern_of_person[known], []
    best = np.zeros((draws.n_classes, len(design)))
    # With equal shares, the joint probability is that of the answers in each class.
    equal = replace(draws, beta=np.zeros_like(draws.beta))
    weights = weights_of(draws.survey)[known]
    clusters = Clusters(draws.survey) if has_design(draws.survey) else None
    for joint in equal.log_joints(likelihood):
        best, root, residuals = _maximise(best, design, joint[:, patterns], weights)
        noise = rng.standard_normal((_NOISE_DRAWS, best.size))
        if clusters is not None:  # the sandwich, in which the prior has a score too
            scores = (residuals[:, None] * design).reshape(best.size, -1)
            meat = np.vstack([clusters.deviations(scores.T, known), np.eye(best.size) / _PRIOR_SD])
            noise = noise @ np.linalg.qr(meat, mode="r") @ root
            noise *= clusters.tail_factors(_NOISE_DRAWS, rng)[:, None]
        noise = noise @ root.T
        drawn.append(best + noise.reshape(-1, *best.shape))
    return np.concatenate(drawn)


def _maximise(
    beta: np.ndarray, design: np.ndarray, log_answers: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By Newton's method: the maximum, a root of the covariance, and (class, person) residuals."""

    def value(at: np.ndarray) -> float:
        joint = log_softmax(at @ design, axis=0) + log_answers
        top = joint.max(axis=0)
        total = (top + np.log(np.exp(joint - top).sum(axis=0))) @ weights
        return total - np.square(at / _PRIOR_SD).sum() / 2

    scaled = design * np.sqrt(weights)
    for _ in range(_MOST_STEPS):
        before, after = softmax(beta @ design), softmax(beta @ design + log_answers)
        gradient = ((after - before) * weights @ design.T - beta / _PRIOR_SD**2).ravel()
        # What the answers leave unknown of the classes is missing from the information.
        sizes, axes = np.linalg.eigh(_information(before, scaled) - _information(after, scaled))
        root = axes / np.sqrt(np.abs(sizes) + _PRIOR_SD**-2)
        step = root @ (gradient @ root)
        if step @ gradient < _SETTLED:
            break
        step, reached = step.reshape(beta.shape), value(beta)
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        while value(beta + step) < reached:
            step /= 2
        beta = beta + step
    return beta, root, after - before


def _information(probabilities: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Of a multinomial logit, over (class, term) pairs."""
    from scipy.linalg import block_diag

    rows = (probabilities[:, None] * design).reshape(-1, design.shape[1])
    return block_diag(*np.split(rows @ design.T, len(probabilities))) - rows @ rows.T

"""Cheap updates of intercepts given the allocation, proposed from conjugate posteriors.

Each proposal is the posterior under a Dirichlet or Gamma prior. The likelihood cancels, and the
Metropolis ratio is that of the normal prior on the logits to this stand-in.
"""

import math

import numpy as np

from pymc_lca.kernels.jit import inline, inner_kernel
from pymc_lca.kernels.rlca.state import log_normal
from pymc_lca.kernels.vector import dot, log, mix_rows

_SHARE_CONCENTRATION = 0.3
_TINY = 1e-300


@inline
def matching_concentration(sd: float) -> float:
    """The a for which the logit of a Beta(a, a) variable has roughly this standard deviation."""
    return max(1.41 / sd + 0.6 / sd**2, 0.1)


@inline
def log_prior_ratio(log_p: np.ndarray, concentration: float, sd: float) -> float:
    """The normal over the Dirichlet density of one item's logits, up to a constant."""
    value = 0.0
    for level in range(len(log_p)):
        value -= 0.5 * ((log_p[level] - log_p[-1]) / sd) ** 2 + concentration * log_p[level]
    return value


@inline
def log_prior_ratio_constant(n_levels: int, concentration: float, sd: float) -> float:
    dirichlet = math.lgamma(n_levels * concentration) - n_levels * math.lgamma(concentration)
    return (n_levels - 1) * log_normal(0.0, sd) - dirichlet


@inner_kernel
def refresh_item(
    tallies: np.ndarray, log_p: np.ndarray, trial: np.ndarray, sd: float, rng: np.random.Generator
) -> None:
    """Update ``log_p`` (class, level), given the answers' ``tallies`` of the same shape."""
    concentration, n_levels = matching_concentration(sd), len(trial)
    for klass in range(len(log_p)):
        total = 0.0
        for level in range(n_levels):
            trial[level] = max(rng.standard_gamma(tallies[klass, level] + concentration), _TINY)
            total += trial[level]
        for level in range(n_levels):
            trial[level] = log(trial[level] / total)
        ratio = log_prior_ratio(trial, concentration, sd)
        ratio -= log_prior_ratio(log_p[klass], concentration, sd)
        if -rng.standard_exponential() < ratio:
            for level in range(n_levels):
                log_p[klass, level] = trial[level]


@inner_kernel
def refresh_shares(
    sizes: np.ndarray,
    tilts: np.ndarray,
    group_sizes: np.ndarray,
    intercepts: np.ndarray,
    odds: np.ndarray,
    rates: np.ndarray,
    sd: float,
    rng: np.random.Generator,
) -> None:
    """Update the membership ``intercepts`` at fixed slopes, and multiply ``odds`` to match.

    P(class | group) is proportional to ``odds[class] * tilts[class, group]``. A Gamma variable
    for each group takes the place of its normaliser, and given those the classes have Poisson
    likelihoods. The reference's intercept moves too; only the differences matter.
    """
    last = len(odds) - 1
    mix_rows(rates, odds, tilts, 0)
    for group in range(len(rates)):
        rates[group] = rng.standard_gamma(group_sizes[group]) / rates[group]
    for klass in range(last + 1):
        drawn = rng.standard_gamma(sizes[klass] + _SHARE_CONCENTRATION) / dot(rates, tilts[klass])
        if not _TINY < drawn < 1 / _TINY:
            continue
        old = intercepts[klass]
        new = old + log(drawn) - log(odds[klass])
        ratio = _SHARE_CONCENTRATION * (old - new)
        for other in range(last) if klass == last else range(last, last + 1):
            ratio += 0.5 * ((old - intercepts[other]) ** 2 - (new - intercepts[other]) ** 2) / sd**2
        if -rng.standard_exponential() < ratio:
            intercepts[klass], odds[klass] = new, drawn

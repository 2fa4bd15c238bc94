"""Class means of an outside outcome, with the weights of Bolck, Croon and Hagenaars (BCH).

A person's *score* is their vector of class probabilities from the answers alone. Its mean in each
true class is a row of the error matrix D, so ``score @ inverse(D)`` has the mean 1 in the entry of
the person's own class and 0 in the others. Weighting by it undoes misclassification.
"""

from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.classical.arguments import check_whole
from pymc_lca.classical.categories import softmax
from pymc_lca.data.notices import listing, warn
from pymc_lca.kernels.rlca.likelihood import Likelihood
from pymc_lca.posterior.intervals import (
    CI_PROB,
    check_ci_prob,
    labelled_rows,
    quantile_table,
)
from pymc_lca.posterior.outside import OutsideVariable, read_outside
from pymc_lca.posterior.parameters import CLASS_DIM, Parameters, likelihood_of, read_parameters
from pymc_lca.posterior.streaming import log_joints, thin
from pymc_lca.results.trees import Result

_TINY = np.finfo(float).tiny
_SINGULAR = 1e10  # the condition number beyond which an error matrix has no useful inverse
# A class is reported as unreliable if its weights are worth fewer people than this in more than
# this share of the draws.
_FEWEST_PEOPLE = 2.0
_SHARE_OF_DRAWS = 0.05


def distal_means(
    fit: Result,
    outcome: Any,
    *,
    reference: int | None = None,
    ci_prob: float = CI_PROB,
    missing: Any = None,
    max_draws: int | None = None,
    random_seed: int | np.random.Generator | None = 0,
    block: str | None = None,
) -> pd.DataFrame:
    """The mean of an outside (distal) outcome in each class, allowing for misclassification.

    Grouping people by their likeliest class pulls the means together. This weights people by
    the BCH method in every draw instead, and adds the outcome's own sampling error by a Bayesian
    bootstrap. The outcome does not change the classes. Within a class it must be unrelated to
    the answers; it may depend on membership covariates, and the means are not adjusted for them.

    Parameters
    ----------
    fit : InferenceData or DataTree
        A result of `relabel` or `deoutlier`.
    outcome : Series or 1-D array
        One value for each row of the model's data. A pandas Series is matched by its index,
        anything else by position. Numbers and booleans give means; text or a Categorical gives
        the share of each level. People with a missing outcome are left out of the means.
    reference : int, optional
        Report each other class's difference from this one.
    ci_prob : float, default 0.95
        The probability of the equal-tailed interval.
    missing : value or list, optional
        Codes that stand for a missing outcome.
    max_draws : int, optional
        Use at most this many draws, evenly spaced. By default all, thinned where draws times
        people would exceed 100 million, but not below 100 draws.
    random_seed : int, Generator or None, default 0
        For the bootstrap. With the default, repeated calls agree.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    pandas.DataFrame
        ``estimate`` (the median over draws), ``lower`` and ``upper``, indexed by
        ``latent_class``, after ``level`` for a categorical outcome. Weights can be negative, so
        a share near 0 or 1 can fall outside them. ``attrs["n_people"]`` counts those with an
        outcome.
    """
    check_ci_prob(ci_prob)
    parameters = read_parameters(fit, block)
    survey, classes = parameters.stored.survey, list(range(parameters.beta.shape[1]))
    if reference is not None:
        check_whole(reference, "reference", 0, classes[-1])
    variables = read_outside(survey, outcome, "outcome", missing)
    if len(variables) != 1:
        raise ValueError(f"outcome must be one column, got {len(variables)}. Pass each in turn.")
    variable, rng = variables[0], np.random.default_rng(random_seed)
    means = _draw_means(thin(parameters, max_draws, survey.n_people), variable, rng)
    if reference is not None:
        classes.remove(reference)
        means = means[:, :, classes] - means[:, :, [reference]]
    index = pd.Index(classes, name=CLASS_DIM, dtype=np.int64)
    if variable.levels:
        rows = [(level, klass) for level in variable.levels for klass in classes]
        index = labelled_rows(rows, ["level", CLASS_DIM])
    table = quantile_table(means, index, ci_prob).rename(columns={"median": "estimate"})
    table.attrs["n_people"] = int(np.isfinite(variable.values).sum())
    return table


def _draw_means(
    parameters: Parameters, outcome: OutsideVariable, rng: np.random.Generator
) -> np.ndarray:
    """(draw, level, class) means; a numeric outcome has one level."""
    likelihood = likelihood_of(parameters.stored.survey)
    known = np.isfinite(outcome.values)
    patterns, values = likelihood.pattern_of_person[known], outcome.values[known]
    means, n_effective = [], []
    for beta, joint in zip(parameters.beta, log_joints(parameters, likelihood), strict=True):
        # The same bootstrap weights serve the error matrix and the means. What is then left of
        # the outcome's error is unrelated to the answers, and so adds to that of the parameters.
        bootstrap = rng.standard_exponential(len(known))
        mass = np.bincount(likelihood.pattern_of_person, bootstrap)
        weights = _bch_weights(likelihood, beta, joint, mass)[:, patterns]
        n_effective.append(_effective_size(weights))
        weights *= bootstrap[known]
        with np.errstate(divide="ignore", invalid="ignore"):
            means.append(_totals(weights, values, len(outcome.levels)) / weights.sum(axis=1))
    _warn_if_unreliable(np.array(n_effective), outcome.name)
    return np.array(means)


def _bch_weights(
    likelihood: Likelihood, beta: np.ndarray, joint: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """(class, pattern) weights; all 0 if the answers cannot tell the classes apart."""
    members = softmax(joint) * mass
    sizes = np.maximum(members.sum(axis=1, keepdims=True), _TINY)
    # Membership covariates are taken out of the score: they may act on the outcome as well.
    score = softmax(joint - beta @ likelihood.patterns.membership + np.log(sizes))
    score /= np.maximum(score.max(axis=1, keepdims=True), _TINY)  # keeps a tiny class in scale
    errors = score @ (members / sizes).T
    if np.linalg.cond(errors) > _SINGULAR:
        return np.zeros_like(score)
    return np.linalg.inv(errors) @ score


def _totals(weights: np.ndarray, values: np.ndarray, n_levels: int) -> np.ndarray:
    if not n_levels:
        return (weights @ values)[None]
    return np.array([np.bincount(values.astype(np.intp), row, n_levels) for row in weights]).T


def _effective_size(weights: np.ndarray) -> np.ndarray:
    """The number of equally weighted people that each row of weights is worth."""
    squares = np.maximum(np.einsum("kp,kp->k", weights, weights), _TINY)
    return np.maximum(weights.sum(axis=1), 0) ** 2 / squares


def _warn_if_unreliable(n_effective: np.ndarray, name: str) -> None:
    weak = np.flatnonzero((n_effective < _FEWEST_PEOPLE).mean(axis=0) > _SHARE_OF_DRAWS)
    if len(weak):
        warn(
            f"The means of {name!r} are unreliable in the classes {listing(weak)}, which are too "
            "small or too like another class among the people with an outcome. Try fewer "
            "classes, or put the outcome in a joint model."
        )

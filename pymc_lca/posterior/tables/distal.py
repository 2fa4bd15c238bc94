"""Class means of an outside outcome, with the weights of Bolck, Croon and Hagenaars (BCH).

A person's *score* is their vector of class probabilities from the answers alone. Its mean in each
true class is a row of the error matrix D, so ``score @ inverse(D)`` has the mean 1 in the entry of
the person's own class and 0 in the others. Weighting by it undoes misclassification.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_lca.classical.categories import softmax
from pymc_lca.data.clusters import Clusters, degrees_of_freedom, has_design
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.survey import Survey
from pymc_lca.posterior.fits.reading import AnyFit, read_fit
from pymc_lca.posterior.imputations import check_same_labels, imputed_copies, pooled_draws
from pymc_lca.posterior.intervals import CI_PROB, check_ci_prob, labelled_rows, summarise_draws
from pymc_lca.posterior.outside import OutsideVariable, read_design, read_outside
from pymc_lca.posterior.parameters import (
    CLASS_DIM,
    Parameters,
    TermsLikelihood,
    likelihood_of,
    weights_of,
)

_TINY = np.finfo(float).tiny
_SINGULAR = 1e10  # the condition number beyond which an error matrix has no useful inverse
# A class is reported as unreliable if its weights are worth fewer people than this in more than
# this share of the draws.
_FEWEST_PEOPLE = 2.0
_SHARE_OF_DRAWS = 0.05
_DRAWS_PER_DIFFERENCE = 10  # the fewest from which the overall test estimates their covariance


def distal_means(
    fit: AnyFit,
    outcome: Any,
    *,
    reference: int | str | None = None,
    adjust: Any = None,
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
    the answers; it may depend on membership covariates.

    Parameters
    ----------
    fit : InferenceData, DataTree or MaximumLikelihoodFit
        A result of `relabel`, `deoutlier`, `fit_ml` or `pool`.
    outcome : Series or 1-D array, or a list of Series
        One value for each row of the model's data. A pandas Series is matched by its index,
        anything else by position. Numbers and booleans give means; text or a Categorical gives
        the share of each level. People with a missing outcome are left out of the means.
        A list holds imputed copies, and the results are pooled.
    reference : int or str, optional
        Report each other class's difference from this one.
    adjust : DataFrame or Series, or a list of them, optional
        Covariates, matched like ``outcome``. Each class's mean is then taken at everybody's
        average covariates, by a linear regression whose slopes all classes share. People with a
        missing value are left out, with a warning. To keep them, pass a list of imputed copies.
    ci_prob : float, default 0.95
        The probability of the equal-tailed interval.
    missing : value, list or dict, optional
        Codes that stand for a missing value; by default the model's.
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
        outcome. ``attrs`` also has ``chi2``, ``df`` and ``p_value``: the Wald test that all
        classes have the same mean, or the same shares. Under a survey's design, the errors are
        linearised, and the p-value is that of an F test on the design's degrees of freedom.
    """
    check_ci_prob(ci_prob)
    fitted, rng = read_fit(fit, block), np.random.default_rng(random_seed)
    survey, classes = fitted.survey, fitted.classes
    base = None if reference is None else fitted.position(reference)
    copies = [
        _read(survey, values, columns, missing)
        for values, columns in imputed_copies(fitted.n_imputations, outcome=outcome, adjust=adjust)
    ]
    check_same_labels([copy.outcome.levels for copy in copies], "outcome")
    check_same_labels([copy.terms for copy in copies], "adjust")
    drawn = [
        _draw_means(fitted.draws_under(at, max_draws, survey.n_people, rng), copy, rng)
        for at, copy in enumerate(copies)
    ]
    parts, n_effective = zip(*drawn, strict=True)
    variable, means = copies[0].outcome, pooled_draws(parts, rng)
    _warn_if_unreliable(np.concatenate(n_effective), variable.name, classes)
    test = _wald_test(means[:, :-1] if variable.levels else means, degrees_of_freedom(survey))
    if base is not None:
        others = fitted.others(base)
        classes, means = classes[others], means[:, :, others] - means[:, :, [base]]
    rows = [(level, klass) for level in variable.levels for klass in classes]
    index = labelled_rows(rows, ["level", CLASS_DIM]) if variable.levels else classes
    table = summarise_draws(means, ci_prob).table(index, "median", "lower", "upper")
    table = table.rename(columns={"median": "estimate"})
    table.attrs = {"n_people": min(int(copy.known.sum()) for copy in copies), **test}
    return table


class _Given(NamedTuple):
    outcome: OutsideVariable
    terms: list[str]
    covariates: np.ndarray  # (person, term)
    known: np.ndarray  # (person,): who has all of these


def _read(survey: Survey, outcome: Any, adjust: Any, missing: Any) -> _Given:
    variables = read_outside(survey, outcome, "outcome", missing)
    if len(variables) != 1:
        raise ValueError(f"outcome must be one column, got {len(variables)}. Pass each in turn.")
    terms: list[str] = []
    covariates = np.empty((survey.n_people, 0))
    if adjust is not None:
        terms, covariates = read_design(survey, adjust, "adjust", missing)
    known = np.isfinite(variables[0].values) & np.isfinite(covariates).all(axis=1)
    if not known.any():
        raise ValueError("Nobody has both the outcome and every column of adjust.")
    return _Given(variables[0], terms, covariates, known)


def _draw_means(
    parameters: Parameters, given: _Given, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, level, class) means, and the (draw, class) people that the weights are worth.

    A numeric outcome has one level.
    """
    likelihood, (outcome, _, covariates, known) = likelihood_of(parameters.survey), given
    patterns, values = likelihood.pattern_of_person[known], outcome.values[known]
    spread = covariates[known].std(axis=0)
    columns = (covariates[known] - covariates[known].mean(axis=0)) / np.where(spread, spread, 1)
    means, n_effective, survey = [], [], parameters.survey
    clusters = Clusters(survey) if has_design(survey) else None

    def class_means(beta: np.ndarray, joint: np.ndarray, resampled: np.ndarray) -> np.ndarray:
        # The same resampled weights serve the error matrix and the means. What is then left of
        # the outcome's error is unrelated to the answers, and so adds to that of the parameters.
        mass = np.bincount(likelihood.pattern_of_person, resampled)
        weights = _bch_weights(likelihood, beta, joint, mass)[:, patterns]
        n_effective.append(_effective_size(weights * weights_of(survey)[known]))
        with np.errstate(divide="ignore", invalid="ignore"):
            return _adjusted_means(weights * resampled[known], values, len(outcome.levels), columns)

    for beta, joint in zip(parameters.beta, parameters.log_joints(likelihood), strict=True):
        if clusters is None:
            means.append(class_means(beta, joint, rng.standard_exponential(len(known))))
        else:
            means.append(clusters.resampled(partial(class_means, beta, joint), rng))
    return np.array(means), np.array(n_effective)


def _adjusted_means(
    weights: np.ndarray, values: np.ndarray, n_levels: int, covariates: np.ndarray
) -> np.ndarray:
    """(level, class) by weighted least squares on the classes and (person, term) covariates."""
    sizes = weights.sum(axis=1)
    means = _totals(weights, values, n_levels) / sizes
    if not covariates.size or not np.isfinite(means).all():
        return means
    totals, weighted = weights @ covariates, covariates.T * weights.sum(axis=0)
    centres = totals / sizes[:, None]
    squares = weighted @ covariates - centres.T @ totals
    products = _totals(weighted, values, n_levels) - means @ totals
    slopes = products @ np.linalg.pinv(squares)
    return means - slopes @ (centres - totals.sum(axis=0) / sizes.sum()).T


def _wald_test(means: np.ndarray, degrees: float) -> dict[str, float]:
    """That (draw, level, class) means are the same in all classes."""
    from scipy.special import chdtrc, fdtrc

    differences = (means[:, :, 1:] - means[:, :, :1]).reshape(len(means), -1)
    differences, df = differences[np.isfinite(differences).all(axis=1)], differences.shape[1]
    chi2 = np.nan
    if df and len(differences) >= _DRAWS_PER_DIFFERENCE * df:
        # A difference that is only rounding, as of a constant outcome, is none.
        differences = differences * (np.abs(differences) > 1e-12 * np.nanmax(np.abs(means)))
        centre, covariance = np.median(differences, axis=0), np.atleast_2d(np.cov(differences.T))
        chi2 = float(centre @ np.linalg.pinv(covariance) @ centre)
    if np.isinf(degrees) or not df:
        return {"chi2": chi2, "df": df, "p_value": float(chdtrc(df, chi2))}
    if degrees < max(df, 3):
        warn(
            f"The Wald test of distal_means is left out: it has {df} dimension(s), and the design "
            f"only {degrees} degree(s) of freedom. The intervals hold."
        )
        return {"chi2": np.nan, "df": df, "p_value": np.nan}
    # The draws have the variance of Student's t, and the statistic is Hotelling's.
    chi2, left = chi2 * degrees / (degrees - 2), degrees - df + 1
    return {"chi2": chi2, "df": df, "p_value": float(fdtrc(df, left, chi2 * left / (df * degrees)))}


def _bch_weights(
    likelihood: TermsLikelihood, beta: np.ndarray, joint: np.ndarray, mass: np.ndarray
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


def _warn_if_unreliable(n_effective: np.ndarray, name: str, classes: pd.Index) -> None:
    weak = classes[(n_effective < _FEWEST_PEOPLE).mean(axis=0) > _SHARE_OF_DRAWS]
    if len(weak):
        warn(
            f"The means of {name!r} are unreliable in the classes {listing(weak)}, which are too "
            "small or too like another class among the people with an outcome. Try fewer "
            "classes, or put the outcome in a joint model."
        )

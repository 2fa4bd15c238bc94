"""The eigenvalue criterion for the number of classes (Huang 2005)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from pymc_lca.classical.arguments import check_whole
from pymc_lca.data.coding import code_survey
from pymc_lca.data.survey import MISSING, Survey

# An eigenvalue this close to its threshold equals it but for rounding.
_ROUNDING = 1e-9
_PERMUTATION_QUANTILE = 0.95


@dataclass(frozen=True, eq=False)
class EigenvalueCriterion:
    """What `eigenvalue_criterion` returns.

    Attributes
    ----------
    n_classes : int
        One plus the number of leading eigenvalues above their threshold.
    eigenvalues : numpy.ndarray
        Largest first; each item adds one fewer than it has levels.
    threshold : numpy.ndarray
        One for each eigenvalue.
    """

    n_classes: int
    eigenvalues: np.ndarray
    threshold: np.ndarray


def eigenvalue_criterion(
    data: Any,
    items: Any = None,
    *,
    direct: Any = None,
    threshold: float | Literal["permutation"] = 1.0,
    n_permutations: int = 200,
    missing: Any = None,
    counts: Any = None,
    tick_boxes: Any = None,
    random_seed: Any = None,
) -> EigenvalueCriterion:
    """Choose the number of classes from the items' correlations, without fitting a model.

    The count is one plus the number of large eigenvalues of the block correlation matrix of the
    items (Huang 2005, §3.4). Each pair of items uses the people who answered both.

    Parameters
    ----------
    data, items, direct, missing, counts, tick_boxes
        As in `RLCA`. Direct effects are regressed out of the items first; membership covariates
        play no part.
    threshold : float or "permutation", default 1.0
        Huang's threshold of 1 overshoots with many items. ``"permutation"`` compares each
        eigenvalue with its 95th percentile over data sets in which every item is shuffled.
    n_permutations : int, default 200
        The number of shuffled data sets.
    random_seed : int or numpy.random.Generator, optional
        For the shuffles.

    Returns
    -------
    EigenvalueCriterion
        With ``n_classes``, ``eigenvalues`` and ``threshold``.
    """
    if not (0 < threshold < np.inf if isinstance(threshold, Real) else threshold == "permutation"):
        raise ValueError(f"threshold must be above 0 or 'permutation', got {threshold!r}.")
    check_whole(n_permutations, "n_permutations")
    survey = code_survey(
        data, items, direct=direct, missing=missing, counts=counts, tick_boxes=tick_boxes
    )
    answered = survey.answers != MISSING
    blocks = [_whiten(_residuals(survey, item)) for item in range(len(survey.items))]
    if sum(block.size > 0 for block in blocks) < 2:
        raise ValueError("The eigenvalue criterion needs two items on which people differ.")

    divisor = _pair_divisor(answered, [block.shape[1] for block in blocks])
    eigenvalues = _eigenvalues(blocks, answered, divisor)
    if threshold == "permutation":
        rng = np.random.default_rng(random_seed)
        shuffled = [
            _eigenvalues([b[rng.permutation(len(b))] for b in blocks], answered, divisor)
            for _ in range(n_permutations)
        ]
        bar = np.quantile(shuffled, _PERMUTATION_QUANTILE, axis=0)
    else:
        bar = np.full_like(eigenvalues, threshold)
    # Uncorrelated items give eigenvalues of exactly 1, so a tie is no sign of a class.
    leading = np.logical_and.accumulate(eigenvalues > bar + _ROUNDING)
    return EigenvalueCriterion(1 + int(leading.sum()), eigenvalues, bar)


def _residuals(survey: Survey, item: int) -> np.ndarray:
    """Pseudo-residuals (21) of those who answered: (answer, observed level but the last)."""
    answered = survey.answers[:, item] != MISSING
    answers = survey.answers[answered, item]
    indicators = (answers[:, None] == np.unique(answers)).astype(float)
    if indicators.shape[1] < 2 or not survey.direct_mask[item].any():
        return indicators[:, :-1]
    covariates = _whiten(survey.direct.standardized[answered][:, survey.direct_mask[item]])
    # V⁻¹(y − μ) of a multinomial is y/μ less the same ratio of the reference level.
    ratio = indicators / _probability_of_answer(indicators, covariates)[:, None]
    return ratio[:, :-1] - ratio[:, -1:]


def _probability_of_answer(indicators: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Fit (16), a multinomial logit on centred covariates with no intercept."""
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    shape = (covariates.shape[1], indicators.shape[1])

    def log_prob(coefficients: np.ndarray) -> np.ndarray:
        return log_softmax(covariates @ coefficients.reshape(shape), axis=1)

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_prob(coefficients)
        return -(indicators * logs).sum(), (covariates.T @ (np.exp(logs) - indicators)).ravel()

    best = np.zeros(shape).ravel()
    if best.size:
        options = {"ftol": 1e-15, "gtol": 1e-9}
        best = minimize(loss, best, jac=True, method="L-BFGS-B", options=options).x
    return np.exp(log_prob(best)[indicators > 0])


def _whiten(columns: np.ndarray) -> np.ndarray:
    """Uncorrelated columns of mean 0 and variance 1 that span the centred ``columns``."""
    varying = columns[:, (columns != columns[:1]).any(axis=0)]
    if not varying.size:
        return varying
    centred = varying - varying.mean(axis=0)
    basis, singular, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    return basis[:, singular > _ROUNDING * singular[0]] * np.sqrt(len(columns) - 1)


def _pair_divisor(answered: np.ndarray, widths: list[int]) -> np.ndarray:
    """One less than the number of people behind each entry of the correlation matrix."""
    indicator = answered.astype(float)
    item_of_column = np.repeat(np.arange(len(widths)), widths)
    pairs = (indicator.T @ indicator)[np.ix_(item_of_column, item_of_column)]
    return np.where(pairs > 1, pairs - 1, np.inf)


def _eigenvalues(blocks: list[np.ndarray], answered: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    residuals = np.zeros((len(divisor), len(answered)))
    first = 0
    for block, people in zip(blocks, answered.T, strict=True):
        residuals[first : first + block.shape[1], people] = block.T
        first += block.shape[1]
    return np.linalg.eigvalsh(residuals @ residuals.T / divisor)[::-1]

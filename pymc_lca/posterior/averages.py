"""Class shares and item probabilities, averaged over the population's covariates.

The people in the data are a sample of that population. So each draw weights them afresh, by the
Bayesian bootstrap (Rubin 1981); with equal weights, intervals would be too narrow.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.rlca.patterns import first_of_each, number_rows
from pymc_lca.posterior.parameters import (
    Parameters,
    log_softmax_within_items,
    membership_rows,
    sum_within_items,
)
from pymc_lca.relabelling.memberships import chunks

# Beyond both limits, the change from draw to draw is measured on a sample of the people.
MAX_EXACT_CELLS = 10**8  # draws times distinct covariate rows
SAMPLED_PEOPLE = 20_000
_MANY_ROWS = 200
TINY = np.finfo(float).tiny

# From coefficients, (term, row) covariates and (draw, row) weights to a (draw, class, ...) sum.
WeightedSum = Callable[[Parameters, np.ndarray, np.ndarray], np.ndarray]


class _Rows(NamedTuple):
    covariates: np.ndarray  # (term, row), all distinct
    people: np.ndarray  # (row,) that each stands for


def average_class_share(parameters: Parameters, rng: np.random.Generator) -> np.ndarray:
    """(draw, class) the mean of P(class | covariates)."""
    shares = _average(_sum_of_shares, parameters, membership_rows(parameters.survey), rng)
    return shares / shares.sum(axis=1, keepdims=True)


def average_item_prob(
    parameters: Parameters, rng: np.random.Generator, among_members: bool = False
) -> np.ndarray:
    """(draw, class, response) the mean of P(response | class, covariates).

    It is over everybody's covariates, or over those of the class's own members.
    """
    survey, masks = parameters.survey, parameters.survey.direct_mask
    sums = np.exp(log_softmax_within_items(survey, parameters.gamma))
    for terms in np.unique(masks[masks.any(axis=1)], axis=0):
        alike = (masks == terms).all(axis=1)
        design = survey.direct.matrix[:, terms]
        design = np.column_stack([design, membership_rows(survey)]) if among_members else design
        add_up = partial(_sum_of_item_probs, np.flatnonzero(alike), terms)
        sums[:, :, alike[survey.response_item]] = _average(add_up, parameters, design, rng)
    return sums / sum_within_items(survey, sums)


def _average(
    add_up: WeightedSum, parameters: Parameters, design: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """``add_up`` over the rows of a design, up to a factor in each draw."""
    everyone = _distinct(design, len(design))
    n_rows = len(everyone.people)
    if n_rows <= SAMPLED_PEOPLE or n_rows * len(parameters) <= MAX_EXACT_CELLS:
        return _in_chunks(add_up, parameters, everyone, rng)
    # A ratio estimate, exact at the posterior mean: only a draw's small departure from that mean
    # carries sampling error.
    sample = _distinct(design[rng.choice(len(design), SAMPLED_PEOPLE, replace=False)], len(design))
    exact, sampled = (_in_chunks(add_up, parameters.mean(), rows) for rows in (everyone, sample))
    correction = np.maximum(exact, TINY) / np.maximum(sampled, TINY)
    return _in_chunks(add_up, parameters, sample, rng) * correction


def _distinct(design: np.ndarray, n_people: int) -> _Rows:
    numbers = number_rows(design)
    covariates = np.ascontiguousarray(design[first_of_each(numbers)].T)
    return _Rows(covariates, np.bincount(numbers) * (n_people / len(design)))


def _bootstrap(people: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, row) sums of one exponential weight for each person."""
    shape = n_draws, len(people)
    if len(people) < _MANY_ROWS:
        return rng.standard_gamma(people, shape)
    # Over many rows only the weights' means and variances matter, and these are far quicker.
    weights = rng.standard_exponential(shape)
    weights *= np.sqrt(people)
    weights += people - np.sqrt(people)
    return weights


def _in_chunks(
    add_up: WeightedSum,
    parameters: Parameters,
    rows: _Rows,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """``add_up`` on a few draws and rows at a time; without ``rng``, with equal weights."""
    positions, sums = np.arange(len(parameters)), []
    width = parameters.n_classes + int(parameters.survey.n_levels.max())
    for part in chunks(len(positions), 4 * width * len(rows.people)):
        some = parameters.take(positions[part])
        weights = rows.people[None] if rng is None else _bootstrap(rows.people, len(some), rng)
        pieces = chunks(len(rows.people), width)
        sums.append(sum(add_up(some, rows.covariates[:, at], weights[:, at]) for at in pieces))
    return np.concatenate(sums)


def _sum_of_shares(parameters: Parameters, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    odds = _odds(parameters.beta @ rows, axis=1)
    return (odds @ (weights / odds.sum(axis=1))[:, :, None])[:, :, 0]


def _sum_of_item_probs(
    items: np.ndarray,
    terms: np.ndarray,
    parameters: Parameters,
    rows: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """For items with the same direct terms. Any further ``rows`` are the membership design."""
    direct, membership, weights = rows[: terms.sum()], rows[terms.sum() :], weights[:, None]
    if len(membership):
        odds = np.maximum(_odds(parameters.beta @ membership, axis=1), TINY)
        weights = odds * (weights / odds.sum(axis=1, keepdims=True))
    first, sums = parameters.survey.first_response, []
    for item in items:
        # The odds are a class part times a person part, which saves exponentials.
        levels = slice(first[item], first[item + 1])
        base = _odds(parameters.gamma[:, :, levels].copy(), axis=2)  # (draw, class, level)
        tilt = _odds(parameters.alpha[:, levels][:, :, terms] @ direct, axis=1)
        scaled = base @ tilt
        np.divide(weights, scaled, out=scaled)
        sums.append(base * (scaled @ tilt.transpose(0, 2, 1)))
    return np.concatenate(sums, axis=2)


def _odds(logits: np.ndarray, axis: int) -> np.ndarray:
    """Overwrite logits with their exponentials, scaled so that the largest is 1."""
    logits -= logits.max(axis=axis, keepdims=True)
    return np.exp(logits, out=logits)

"""Class shares and item probabilities, averaged over the people in the data."""

from collections.abc import Callable

import numpy as np

from pymc_lca.posterior.parameters import Parameters, log_softmax_within_items, membership_rows
from pymc_lca.relabelling.memberships import chunks

# Beyond both limits, the change from draw to draw is measured on a sample of the people.
MAX_EXACT_CELLS = 10**8  # draws times distinct covariate rows
SAMPLED_PEOPLE = 20_000
TINY = np.finfo(float).tiny

# From coefficients, (term, row) covariates and the rows' weights to a (draw, class, ...) sum.
WeightedSum = Callable[[Parameters, np.ndarray, np.ndarray], np.ndarray]


def average_class_share(parameters: Parameters, rng: np.random.Generator) -> np.ndarray:
    """(draw, class) the mean over people of P(class | covariates)."""
    rows = _Rows(membership_rows(parameters.stored.survey), len(parameters.beta), rng)
    shares = rows.average(_sum_of_shares, parameters, parameters.beta.shape[1])
    return shares / shares.sum(axis=1, keepdims=True)


def average_item_prob(parameters: Parameters, rng: np.random.Generator) -> np.ndarray:
    """(draw, class, response) the mean over people of P(response | class, covariates)."""
    survey, (n_draws, n_classes, _) = parameters.stored.survey, parameters.gamma.shape
    probabilities = np.exp(log_softmax_within_items(survey, parameters.gamma))
    first, rows_by_terms = survey.first_response, {}
    for item in np.flatnonzero(survey.direct_mask.any(axis=1)):
        terms, levels = survey.direct_mask[item], slice(first[item], first[item + 1])
        if terms.tobytes() not in rows_by_terms:
            rows_by_terms[terms.tobytes()] = _Rows(survey.direct.matrix[:, terms], n_draws, rng)
        gamma, alpha = parameters.gamma[:, :, levels], parameters.alpha[:, levels][:, :, terms]
        own = Parameters(parameters.stored, parameters.beta, gamma, alpha, parameters.shape)
        width = n_classes + gamma.shape[2]
        mean = rows_by_terms[terms.tobytes()].average(_sum_of_item_probs, own, width)
        probabilities[:, :, levels] = mean / mean.sum(axis=2, keepdims=True)
    return probabilities


class _Rows:
    """The distinct rows of a design, and a sample of its people where those are too many."""

    def __init__(self, design: np.ndarray, n_draws: int, rng: np.random.Generator) -> None:
        self.everyone = _distinct(design)
        n_rows = len(self.everyone[1])
        self.sample = None
        if n_rows > SAMPLED_PEOPLE and n_rows * n_draws > MAX_EXACT_CELLS:
            self.sample = _distinct(design[rng.choice(len(design), SAMPLED_PEOPLE, replace=False)])

    def average(self, add_up: WeightedSum, parameters: Parameters, width: int) -> np.ndarray:
        if self.sample is None:
            return _in_chunks(add_up, parameters, *self.everyone, width)
        # A ratio estimate, exact at the posterior mean: only a draw's small departure from that
        # mean carries sampling error.
        exact = _in_chunks(add_up, parameters.mean(), *self.everyone, width)
        sampled = _in_chunks(add_up, parameters.mean(), *self.sample, width)
        correction = np.maximum(exact, TINY) / np.maximum(sampled, TINY)
        return _in_chunks(add_up, parameters, *self.sample, width) * correction


def _distinct(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, counts = np.unique(design, axis=0, return_counts=True)
    return np.ascontiguousarray(rows.T), counts / len(design)


def _in_chunks(
    add_up: WeightedSum, parameters: Parameters, rows: np.ndarray, weights: np.ndarray, width: int
) -> np.ndarray:
    """``add_up`` on a few draws and rows at a time; each pair of them takes ``width`` cells."""
    positions, sums = np.arange(len(parameters.gamma)), []
    for part in chunks(len(positions), 4 * width * len(weights)):
        some = parameters.take(positions[part])
        pieces = [add_up(some, rows[:, r], weights[r]) for r in chunks(len(weights), width)]
        sums.append(np.sum(pieces, axis=0))
    return np.concatenate(sums)


def _sum_of_shares(parameters: Parameters, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    odds = _odds(parameters.beta @ rows, axis=1)
    return (odds @ (weights / odds.sum(axis=1))[:, :, None])[:, :, 0]


def _sum_of_item_probs(parameters: Parameters, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For one item. Its odds are a class part times a person part, which saves exponentials."""
    base = _odds(parameters.gamma.copy(), axis=2)  # (draw, class, level)
    tilt = _odds(parameters.alpha @ rows, axis=1)  # (draw, level, row)
    scaled = base @ tilt
    np.divide(weights, scaled, out=scaled)
    return base * (scaled @ tilt.transpose(0, 2, 1))


def _odds(logits: np.ndarray, axis: int) -> np.ndarray:
    """Overwrite logits with their exponentials, scaled so that the largest is 1."""
    logits -= logits.max(axis=axis, keepdims=True)
    return np.exp(logits, out=logits)

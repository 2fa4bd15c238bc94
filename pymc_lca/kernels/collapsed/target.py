"""The posterior that the collapsed moves leave invariant.

The moves work on the *partition* of people into occupied classes. Summing Equation (1) of White,
Wyse & Murphy (2016) over the count G and over the G! / (G - K)! labellings of K occupied classes
(Miller & Harrison 2018) leaves

    V(K) * prod over classes of rising(alpha, size) * P(answers | partition, included items),

    V(K) = sum over G of p(G) * G! / (G - K)! / rising(G * alpha, N),

where rising(x, n) = Gamma(x + n) / Gamma(x). `labels.py` draws the count and the labels back.
"""

from typing import Annotated

import numpy as np
from numba import types
from scipy.special import gammaln, logsumexp, xlogy

from pymc_lca.kernels.records import LongIndices, Matrix, Record, Vector
from pymc_lca.kernels.rlca.patterns import first_of_each, number_rows

Unsigned = Annotated[np.ndarray, types.uint32[::1]]

# A product may span this many powers of ten, which leaves room for the class weights.
_SAFE_DECADES = 200


class Target(Record):
    """Answers, priors and look-up tables; no move writes to them."""

    # (person, item) the response given. Items lie side by side, each with one extra response
    # after its levels that stands for "no answer".
    responses: Annotated[np.ndarray, types.uint32[:, ::1]]
    first_response: Unsigned  # (item,)
    no_answer: Unsigned  # (item,) that extra response
    pattern: LongIndices  # (person,) numbers the distinct rows of ``responses``
    first_person: LongIndices  # (pattern,)
    weight_concentration: float  # alpha
    item_concentration: float  # beta
    log_rising_weight: Vector  # (N + 1,) log rising(alpha, n)
    log_rising_level: Vector  # (N + 1,) log rising(beta, n)
    log_rising_total: Matrix  # (distinct level count, N + 1) log rising(C * beta, n)
    total_row: Unsigned  # (item,) its row of log_rising_total
    log_occupied_prior: Vector  # (max_classes + 2,) log V(K); -inf where K is impossible
    log_count_terms: Vector  # (max_classes,) see the function of that name
    count_bounds: Matrix  # (K, max_classes) cumulative terms of V(K), to any scale
    shared_total: float  # C * beta if all items have C levels and no answer is missing, else 0
    run_length: int  # this many probabilities or pseudo-counts multiply within range


def build_target(
    answers: np.ndarray,
    n_levels: np.ndarray,
    count_prior: np.ndarray,
    weight_concentration: float,
    item_concentration: float,
) -> Target:
    """``count_prior`` holds the probabilities of 1..max_classes; a fixed count is a point mass."""
    n_people = len(answers)
    first_response = np.concatenate([[0], np.cumsum(n_levels + 1)])
    responses = np.where(answers < 0, n_levels, answers) + first_response[:-1]
    level_counts, total_row = np.unique(n_levels, return_inverse=True)
    largest_count = n_people + level_counts[-1] * item_concentration
    decades = max(1.0, np.log10(largest_count / min(item_concentration, 1.0)))
    is_regular = len(level_counts) == 1 and not (answers < 0).any()
    pattern = number_rows(answers)
    terms = log_count_and_occupied(count_prior, n_people, weight_concentration)
    largest = np.nan_to_num(terms.max(axis=1, keepdims=True))  # a row may be all -inf
    return Target(
        responses=responses,
        pattern=pattern,
        first_person=first_of_each(pattern),
        first_response=first_response[:-1],
        no_answer=first_response[1:] - 1,
        weight_concentration=float(weight_concentration),
        item_concentration=float(item_concentration),
        log_rising_weight=_log_rising(weight_concentration, n_people),
        log_rising_level=_log_rising(item_concentration, n_people),
        log_rising_total=np.stack(
            [_log_rising(max(count, 1) * item_concentration, n_people) for count in level_counts]
        ),
        total_row=total_row,
        log_occupied_prior=np.append(logsumexp(terms, axis=1), -np.inf),
        log_count_terms=log_count_terms(count_prior, n_people, weight_concentration),
        count_bounds=np.exp(terms - largest).cumsum(axis=1),
        shared_total=float(is_regular * level_counts[0] * item_concentration),
        run_length=max(2, int(_SAFE_DECADES / decades)),
    )


def log_count_terms(count_prior: np.ndarray, n_people: int, concentration: float) -> np.ndarray:
    """The factors of Equation (1) that depend on the count alone, for G = 1..max_classes."""
    total = concentration * np.arange(1, len(count_prior) + 1)
    return xlogy(1.0, count_prior) + gammaln(total) - gammaln(total + n_people)


def log_count_and_occupied(
    count_prior: np.ndarray, n_people: int, concentration: float
) -> np.ndarray:
    """The terms of V(K): K = 0..max_classes in rows, G = 1..max_classes in columns."""
    counts = np.arange(1, len(count_prior) + 1)
    n_empty = counts - np.arange(len(count_prior) + 1)[:, None]
    labellings = gammaln(counts + 1) - gammaln(np.maximum(n_empty, 0) + 1)
    terms = log_count_terms(count_prior, n_people, concentration) + labellings
    return np.where(n_empty >= 0, terms, -np.inf)


def _log_rising(start: float, longest: int) -> np.ndarray:
    return gammaln(start + np.arange(longest + 1)) - gammaln(start)

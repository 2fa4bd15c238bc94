"""The likelihood with the class summed out, and its gradient (Pan & Huang 2014, Eqs. 2 to 4).

Coefficients are held in full: ``beta`` (class, term), ``gamma`` (class, response) and ``alpha``
(response, term), whose rows for reference levels are zero. An item's probabilities factor into
a class part and a person part, ``base[class, level] * tilt[level, person] / normaliser``, so
the number of exponentials does not grow with the number of classes.
"""

from typing import NamedTuple

import numpy as np

from pymc_lca.kernels.jit import inner_kernel, kernel, lean_kernel
from pymc_lca.kernels.rlca.patterns import Groups, Patterns, build_patterns, first_of_each
from pymc_lca.kernels.vector import (
    CHUNK,
    add_dots,
    add_rows,
    copy,
    exp,
    fill,
    log,
    mix_rows,
    softmax_columns,
)

# A running product of normalisers is moved into the logarithm before it could fall below this.
_LOG_PRODUCT_FLOOR = -600.0


class Scratch(NamedTuple):
    """Working arrays for one chunk of patterns."""

    log_base: np.ndarray  # (class, response) log-probabilities at covariates of zero
    base: np.ndarray  # (class, response)
    joint: np.ndarray  # (class, chunk)
    indicators: np.ndarray  # (response, chunk)
    tilt: np.ndarray  # (response, chunk)
    expected: np.ndarray  # (level, chunk)
    rows: np.ndarray  # (4, chunk)


@kernel
def new_scratch(first_response: np.ndarray, n_slots: int, n_patterns: int) -> Scratch:
    # The extra columns keep rows from mapping to the same cache sets.
    n_responses, width = first_response[-1], min(n_patterns, CHUNK) + 8
    return Scratch(
        np.empty((n_slots, n_responses)),
        np.empty((n_slots, n_responses)),
        np.empty((n_slots, width)),
        np.empty((n_responses, width)),
        np.empty((n_responses, width)),
        np.empty((n_responses, width)),
        np.empty((4, width)),
    )


@inner_kernel
def set_base(first_response: np.ndarray, gamma: np.ndarray, work: Scratch) -> None:
    for klass in range(len(gamma)):
        logits, base, log_base = gamma[klass], work.base[klass], work.log_base[klass]
        for item in range(len(first_response) - 1):
            first, last = first_response[item], first_response[item + 1]
            top, total = logits[first], 0.0
            for response in range(first + 1, last):
                top = max(top, logits[response])
            for response in range(first, last):
                base[response] = exp(logits[response] - top)
                total += base[response]
            log_total = top + log(total)
            for response in range(first, last):
                base[response] /= total
                log_base[response] = logits[response] - log_total


@inner_kernel
def _set_tilts(data: Patterns, alpha: np.ndarray, start: int, n: int, work: Scratch) -> None:
    """Level indicators and tilts; ``work.rows[3]`` gets the log tilts of the answers given."""
    top, common = work.rows[0, :n], work.rows[3, :n]
    fill(common, 0.0)
    for item in range(len(data.answers)):
        answers = data.answers[item, start:]
        first, last = data.first_response[item], data.first_response[item + 1]
        for response in range(first, last):
            indicator, level = work.indicators[response], np.int8(response - first)
            for i in range(n):
                indicator[i] = 1.0 if answers[i] == level else 0.0
        if not data.has_direct[item]:
            continue
        fill(top, 0.0)
        fill(work.tilt[last - 1, :n], 0.0)
        for response in range(first, last - 1):
            tilt = work.tilt[response, :n]
            mix_rows(tilt, alpha[response], data.direct, start)
            for i in range(n):
                # With no tilt the normaliser is 1, so a missing answer adds nothing.
                logit = tilt[i] * (answers[i] >= 0)
                tilt[i], top[i] = logit, max(top[i], logit)
        for response in range(first, last):
            tilt, indicator = work.tilt[response, :n], work.indicators[response]
            for i in range(n):
                logit = tilt[i] - top[i]
                common[i] += indicator[i] * logit
                tilt[i] = exp(logit)


@inner_kernel
def _subtract_normalisers(data: Patterns, klass: int, out: np.ndarray, work: Scratch) -> None:
    n = len(out)
    normaliser, product, floor = work.rows[0, :n], work.rows[1, :n], 0.0
    fill(product, 1.0)
    for item in range(len(data.answers)):
        if not data.has_direct[item]:
            continue
        first, last = data.first_response[item], data.first_response[item + 1]
        smallest = 0.0  # the largest tilt is 1, so the normaliser is at least the smallest base
        for response in range(first, last):
            smallest = min(smallest, work.log_base[klass, response])
        if floor + smallest < _LOG_PRODUCT_FLOOR:
            for i in range(n):
                out[i] -= log(product[i])
                product[i] = 1.0
            floor = 0.0
        floor += smallest
        mix_rows(normaliser, work.base[klass, first:last], work.tilt[first:last], 0)
        for i in range(n):
            product[i] *= normaliser[i]
    for i in range(n):
        out[i] -= log(product[i])


@inner_kernel
def set_joint(
    data: Patterns, beta: np.ndarray, alpha: np.ndarray, start: int, n: int, work: Scratch
) -> None:
    """``work.joint`` becomes x·β + log P(answers | class) for one chunk, after `set_base`."""
    _set_tilts(data, alpha, start, n, work)
    for klass in range(len(beta)):
        joint = work.joint[klass, :n]
        copy(joint, work.rows[3])
        add_rows(joint, beta[klass], data.membership, start)
        add_rows(joint, work.log_base[klass], work.indicators, 0)
        if len(data.direct):
            _subtract_normalisers(data, klass, joint, work)
        if len(data.outside):
            outside = data.outside[klass, start:]
            for i in range(n):
                joint[i] += outside[i]


@lean_kernel
def fill_joint(
    data: Patterns,
    beta: np.ndarray,
    gamma: np.ndarray,
    alpha: np.ndarray,
    out: np.ndarray,
    work: Scratch,
) -> None:
    """`set_joint` for every pattern, into ``out`` (class, pattern)."""
    set_base(data.first_response, gamma, work)
    for start in range(0, len(data.weights), CHUNK):
        n = min(CHUNK, len(data.weights) - start)
        set_joint(data, beta, alpha, start, n, work)
        for klass in range(len(beta)):
            copy(out[klass, start : start + n], work.joint[klass])


@inner_kernel
def membership_normaliser(
    groups: Groups, beta: np.ndarray, d_beta: np.ndarray, work: Scratch
) -> float:
    """The sum over people of log Σ exp(x·β). Its gradient is added to ``d_beta``'s rows."""
    total = 0.0
    for start in range(0, len(groups.weights), CHUNK):
        weights = groups.weights[start : start + CHUNK]
        n = len(weights)
        for klass in range(len(beta)):
            mix_rows(work.joint[klass, :n], beta[klass], groups.rows, start)
        total += softmax_columns(work.joint[: len(beta)], weights, work.rows)
        for klass in range(len(d_beta)):
            add_dots(d_beta[klass], work.joint[klass, :n], groups.rows, start)
    return total


@inner_kernel
def _add_direct_gradient(
    data: Patterns, item: int, start: int, d_gamma: np.ndarray, d_alpha: np.ndarray, work: Scratch
) -> None:
    """Subtract one item's expected counts; ``work.joint`` holds the people in each class."""
    weights, answers = data.weights[start : start + CHUNK], data.answers[item, start:]
    first, last, n = data.first_response[item], data.first_response[item + 1], len(weights)
    ratio, answered = work.rows[0, :n], work.rows[1, :n]
    for i in range(n):
        answered[i] = answers[i] >= 0
    for level in range(last - first - 1):
        fill(work.expected[level, :n], 0.0)
    for klass in range(len(d_gamma)):
        mix_rows(ratio, work.base[klass, first:last], work.tilt[first:last], 0)
        members = work.joint[klass]
        for i in range(n):
            ratio[i] = members[i] * answered[i] / ratio[i]
        for response in range(first, last - 1):
            base, tilt = work.base[klass, response], work.tilt[response]
            expected, total = work.expected[response - first], 0.0
            for i in range(n):
                count = base * tilt[i] * ratio[i]
                expected[i] += count
                total += count
            d_gamma[klass, response] -= total
    for response in range(first, last - 1):
        residual, indicator = work.expected[response - first, :n], work.indicators[response]
        for i in range(n):
            residual[i] = weights[i] * indicator[i] - residual[i]
        add_dots(d_alpha[response], residual, data.direct, start)


@inner_kernel
def _finish_gamma_gradient(data: Patterns, d_gamma: np.ndarray, work: Scratch) -> None:
    """Subtract the expected counts of items without direct effects; reference levels get 0."""
    for klass in range(len(d_gamma)):
        for item in range(len(data.answers)):
            first, last = data.first_response[item], data.first_response[item + 1]
            if not data.has_direct[item]:
                answered = 0.0
                for response in range(first, last):
                    answered += d_gamma[klass, response]
                for response in range(first, last):
                    d_gamma[klass, response] -= answered * work.base[klass, response]
            d_gamma[klass, last - 1] = 0.0


class Coefficients(NamedTuple):
    beta: np.ndarray
    gamma: np.ndarray
    alpha: np.ndarray


@lean_kernel
def value_and_gradient(
    data: Patterns, at: Coefficients, gradient: Coefficients, work: Scratch
) -> float:
    """log P(answers | covariates), with its gradient written to ``gradient``."""
    n_classes = len(at.beta)
    for klass in range(n_classes):
        fill(gradient.beta[klass], 0.0)
        fill(gradient.gamma[klass], 0.0)
    for response in range(len(at.alpha)):
        fill(gradient.alpha[response], 0.0)
    total = -membership_normaliser(data.membership_groups, at.beta, gradient.beta, work)
    for klass in range(n_classes):
        for term in range(at.beta.shape[1]):
            gradient.beta[klass, term] *= -1.0
    set_base(data.first_response, at.gamma, work)
    for start in range(0, len(data.weights), CHUNK):
        weights = data.weights[start : start + CHUNK]
        n = len(weights)
        set_joint(data, at.beta, at.alpha, start, n, work)
        total += softmax_columns(work.joint[:n_classes], weights, work.rows)
        for klass in range(n_classes):
            add_dots(gradient.beta[klass], work.joint[klass, :n], data.membership, start)
            add_dots(gradient.gamma[klass], work.joint[klass, :n], work.indicators, 0)
        for item in range(len(data.answers)):
            if data.has_direct[item]:
                _add_direct_gradient(data, item, start, gradient.gamma, gradient.alpha, work)
    _finish_gamma_gradient(data, gradient.gamma, work)
    return total


class Likelihood:
    """The likelihood kernels for callers in Python.

    ``membership`` (with its intercept) and ``direct`` have one row a person. No row of the
    coefficients needs to be zero.
    """

    def __init__(
        self,
        answers: np.ndarray,
        n_levels: np.ndarray,
        membership: np.ndarray,
        direct: np.ndarray,
        direct_mask: np.ndarray,
    ) -> None:
        self.patterns = build_patterns(answers, n_levels, membership, direct, direct_mask)
        self.weights = self.patterns.weights
        self.pattern_of_person = self.patterns.of_person
        self.first_person = first_of_each(self.pattern_of_person)
        self._first = self.patterns.first_response[:-1]
        self._last = self.patterns.first_response[1:] - 1
        self._reference = np.repeat(self._last, n_levels)
        self._mask = np.repeat(self.patterns.direct_mask, n_levels, axis=0)

    def log_joint(self, beta: np.ndarray, gamma: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """log P(class, answers | covariates), as (class, pattern)."""
        at, groups = self._prepare(beta, gamma, alpha), self.patterns.membership_groups
        joint = np.empty((len(beta), len(self.weights)))
        fill_joint(self.patterns, at.beta, at.gamma, at.alpha, joint, self._scratch(len(beta)))
        logits = at.beta @ groups.rows
        top = logits.max(axis=0)
        joint -= (top + np.log(np.exp(logits - top).sum(axis=0)))[groups.of_pattern]
        return joint

    def value_and_gradient(
        self, beta: np.ndarray, gamma: np.ndarray, alpha: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The log-likelihood and its gradients in ``beta``, ``gamma`` and ``alpha``."""
        at = self._prepare(beta, gamma, alpha)
        gradient = Coefficients(*map(np.empty_like, at))
        value = value_and_gradient(self.patterns, at, gradient, self._scratch(len(beta)))
        # Shifting all of an item's logits changes nothing, so its gradients sum to zero.
        d_beta, d_gamma, d_alpha = gradient
        d_gamma[:, self._last] = -np.add.reduceat(d_gamma, self._first, axis=1)
        d_alpha[self._last] = -np.add.reduceat(d_alpha, self._first, axis=0)
        return value, d_beta, d_gamma, d_alpha * self._mask

    def _prepare(self, beta: np.ndarray, gamma: np.ndarray, alpha: np.ndarray) -> Coefficients:
        parts = beta, gamma, (alpha - alpha[self._reference]) * self._mask
        return Coefficients(*(np.array(part, dtype=float, order="C") for part in parts))

    def _scratch(self, n_classes: int) -> Scratch:
        return new_scratch(self.patterns.first_response, n_classes, len(self.weights))

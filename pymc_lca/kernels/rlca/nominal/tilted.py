"""Nominal items under any covariates, with people innermost (Pan & Huang 2014, Eqs. 2 to 4).

An item's probabilities factor into a class part and a person part, ``base[class, level] *
tilt[level, person] / normaliser``, so the number of exponentials does not grow with the number
of classes.
"""

import numpy as np

from pymc_lca.kernels.records import Indices, Matrix, Record, Vector, blank
from pymc_lca.kernels.rlca.membership import membership_normaliser
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import Coefficients
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.vector import (
    CHUNK,
    add_dots,
    add_rows,
    copy,
    dot,
    exp,
    exponentiate_columns,
    fill,
    log,
    mix_rows,
    softmax_columns,
)

# A running product of normalisers is moved into the logarithm before it could fall below this.
_LOG_PRODUCT_FLOOR = -600.0


class Scratch(Record):
    """Working arrays for one chunk of patterns."""

    log_base: Matrix  # (class, response) log-probabilities at covariates of zero
    base: Matrix  # (class, response)
    joint: Matrix  # (class, chunk)
    indicators: Matrix  # (response, chunk)
    tilt: Matrix  # (response, chunk)
    expected: Matrix  # (level, chunk)
    rows: Matrix  # (4, chunk)
    masses: Matrix  # (class, membership term) Σ P(class | x) x, left by the last gradient
    outside: Matrix  # (class, pattern) log-likelihood from the rest of a model, or no rows


def new_scratch(data: Patterns, n_classes: int, *, outside: bool = False) -> Scratch:
    # The extra columns keep rows from mapping to the same cache sets.
    n_responses, width = len(data.item_of), min(len(data.weights), CHUNK) // 8 * 8 + 8
    return Scratch(
        log_base=blank(n_classes, n_responses),
        base=blank(n_classes, n_responses),
        joint=blank(n_classes, width),
        indicators=blank(n_responses, width),
        tilt=blank(n_responses, width),
        expected=blank(n_responses, width),
        rows=blank(4, width),
        masses=blank(n_classes, len(data.membership)),
        outside=blank(n_classes * outside, len(data.weights)),
    )


@routine(cold=True)
def set_base(first_response: Indices, gamma: Matrix, work: Scratch) -> None:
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


@routine
def _set_tilts(data: Patterns, alpha: Matrix, start: int, n: int, work: Scratch) -> None:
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


@routine
def _subtract_normalisers(data: Patterns, klass: int, out: Vector, work: Scratch) -> None:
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


@routine
def _set_answers(
    data: Patterns, alpha: Matrix, start: int, n: int, out: Matrix, column: int, work: Scratch
) -> None:
    """Write log P(answers | class) for one chunk to ``out`` from ``column`` on."""
    _set_tilts(data, alpha, start, n, work)
    for klass in range(len(out)):
        row = out[klass, column : column + n]
        copy(row, work.rows[3])
        add_rows(row, work.log_base[klass], work.indicators, 0)
        if len(data.direct):
            _subtract_normalisers(data, klass, row, work)
        if len(work.outside):
            outside = work.outside[klass, start:]
            for i in range(n):
                row[i] += outside[i]


@routine(cold=True)
def set_joint(
    data: Patterns, beta: Matrix, alpha: Matrix, start: int, n: int, work: Scratch
) -> None:
    """``work.joint`` becomes x·β + log P(answers | class) for one chunk, after `set_base`."""
    _set_answers(data, alpha, start, n, work.joint[: len(beta)], 0, work)
    for klass in range(len(beta)):
        add_rows(work.joint[klass, :n], beta[klass], data.membership, start)


@routine(cold=True, optional=True)
def tilted_likelihoods(
    data: Patterns, gamma: Matrix, alpha: Matrix, out: Matrix, work: Scratch
) -> float:
    set_base(data.first_response, gamma, work)
    total = 0.0
    for start in range(0, len(data.weights), CHUNK):
        weights = data.weights[start : start + CHUNK]
        _set_answers(data, alpha, start, len(weights), out[: len(gamma)], start, work)
        exponentiate_columns(out[: len(gamma)], start, work.rows[0, : len(weights)])
        total += dot(weights, work.rows[0])
    return total


@routine
def _add_direct_gradient(
    data: Patterns, item: int, start: int, d_gamma: Matrix, d_alpha: Matrix, work: Scratch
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


@routine(cold=True)
def _finish_gamma_gradient(data: Patterns, d_gamma: Matrix, work: Scratch) -> None:
    """Subtract the expected counts of items without direct effects. An item's sum is zero."""
    for klass in range(len(d_gamma)):
        slopes = d_gamma[klass]
        for item in range(len(data.answers)):
            first, last = data.first_response[item], data.first_response[item + 1]
            answered = total = 0.0
            if not data.has_direct[item]:
                for response in range(first, last):
                    answered += slopes[response]
            for response in range(first, last - 1):
                slopes[response] -= answered * work.base[klass, response]
                total += slopes[response]
            if last > first:
                slopes[last - 1] = -total


@routine(cold=True, optional=True)
def tilted_gradient(
    data: Patterns, at: Coefficients, gradient: Coefficients, work: Scratch
) -> float:
    n_classes = len(at.beta)
    for klass in range(n_classes):
        fill(gradient.beta[klass], 0.0)
        fill(gradient.gamma[klass], 0.0)
    for response in range(len(at.alpha)):
        fill(gradient.alpha[response], 0.0)
    groups = data.membership_groups
    total = -membership_normaliser(groups, at.beta, gradient.beta, work.joint, work.rows)
    for klass in range(n_classes):
        copy(work.masses[klass], gradient.beta[klass])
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

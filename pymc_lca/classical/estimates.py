"""A maximum as labelled tables of estimates and standard errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_lca.classical.information import Information, Regression, regressions
from pymc_lca.classical.problem import join
from pymc_lca.classical.search import Maximum

_EXTREME = 1e-6  # a probability this close to 0 or 1 has no meaningful Wald error


class Estimate(NamedTuple):
    estimate: np.ndarray
    se: np.ndarray


def estimate_tables(
    maximum: Maximum, information: Information | None, reference: int
) -> dict[str, pd.DataFrame]:
    """``estimate`` and ``se`` of each parameter, named and labelled as in a relabelled fit."""
    indexes = _indexes(maximum, reference)
    point = join(maximum.at)
    probabilities, probability_errors = map(np.append, *average_probabilities(maximum, information))
    values = np.concatenate([probabilities, _coefficients(maximum, point[None], reference)[:, 0]])
    errors = np.full_like(values, np.nan)
    if information is not None:
        jacobian = _coefficients(maximum, np.eye(len(point)), reference)
        errors = np.append(probability_errors, information.standard_errors(jacobian))
    table = pd.DataFrame({"estimate": values, "se": errors})
    ends = np.cumsum([len(index) for index in indexes.values()])
    return {
        name: table.iloc[end - len(index) : end].set_axis(index)
        for (name, index), end in zip(indexes.items(), ends, strict=True)
    }


def class_probability_table(maximum: Maximum) -> pd.DataFrame:
    survey, likelihood = maximum.problem.survey, maximum.problem.likelihood
    table = np.full((len(survey.index), maximum.n_classes), np.nan)
    table[survey.source_row] = maximum.memberships.T[likelihood.pattern_of_person]
    columns = pd.RangeIndex(maximum.n_classes, name="latent_class")
    return pd.DataFrame(table, index=survey.index, columns=columns)


def covariance_table(
    maximum: Maximum, information: Information | None, reference: int, labels: list[str]
) -> pd.DataFrame:
    """Of the coefficients; NaN in the rows and columns of those without a standard error."""
    matrix = np.full((len(labels), len(labels)), np.nan)
    if information is not None:
        jacobian = _coefficients(maximum, np.eye(len(information.root)), reference)
        root = jacobian @ information.root
        root[np.isnan(information.standard_errors(jacobian))] = np.nan
        matrix = root @ root.T
    return pd.DataFrame(matrix, index=labels, columns=labels)


def _indexes(maximum: Maximum, reference: int) -> dict[str, pd.Index]:
    survey = maximum.problem.survey
    classes = pd.RangeIndex(maximum.n_classes, name="latent_class")

    def by_class(rows: pd.Index, labels: list[str], name: str) -> pd.Index:
        codes = np.indices((len(rows), len(labels))).reshape(2, -1)
        return pd.MultiIndex([rows, labels], codes, names=["latent_class", name])

    return {
        "class_share": classes,
        "item_prob": by_class(classes, survey.responses, "response"),
        "membership_coef": by_class(
            classes.drop(reference), survey.membership_terms, "membership_term"
        ),
        "item_logit": by_class(classes, survey.contrasts, "contrast"),
        "direct_coef": pd.Index(survey.direct_effects, name="direct_effect"),
    }


def _coefficients(maximum: Maximum, points: np.ndarray, reference: int) -> np.ndarray:
    """The reported coefficients of each row of ``points``, as columns; a linear map."""
    problem, survey = maximum.problem, maximum.problem.survey
    beta, gamma, alpha = problem.in_user_units(problem.split(points, maximum.n_classes))
    last_level = survey.first_response[survey.response_item + 1] - 1
    parts = (
        np.delete(beta - beta[:, [reference]], reference, axis=1),
        (gamma - gamma[..., last_level])[..., survey.is_contrast],
        (alpha - alpha[:, last_level])[:, survey.is_direct_effect],
    )
    return np.hstack([part.reshape(len(points), -1) for part in parts]).T


def average_probabilities(
    maximum: Maximum, information: Information | None, among_members: bool = False
) -> tuple[Estimate, Estimate]:
    """The (class,) shares and the (class, response) item probabilities of the population.

    The latter are at everybody's covariates, or at those of the class's own members.
    """
    point, (membership, *items) = join(maximum.at), regressions(maximum)
    shares, n_items = _average(membership, point, information), len(maximum.problem.survey.items)
    profiles = [
        _average(item, point, information, (membership, at // n_items))
        if among_members and len(item.design) > 1
        else _average(item, point, information)
        for at, item in enumerate(items)
    ]
    return shares, Estimate(*np.hstack(profiles).reshape(2, maximum.n_classes, -1))


def _average(
    regression: Regression,
    point: np.ndarray,
    information: Information | None,
    among: tuple[Regression, int] | None = None,
) -> Estimate:
    """A regression's probabilities over everybody, or ``among`` one category of another."""
    probabilities, chance = regression.probabilities(point), 1.0
    if among:
        membership, klass = among
        chances = membership.probabilities(point)
        chance = np.maximum(chances[klass], np.finfo(float).tiny)
    each = chance / np.sum(regression.people * chance)  # the weight of one person
    weights = each * regression.people
    average = probabilities @ weights
    errors = np.full_like(average, np.nan)
    if information is None:
        return Estimate(average, errors)
    deviations, jacobian = probabilities - average[:, None], np.zeros((len(average), len(point)))
    jacobian[:, regression.positions] = regression.information(point, weights)[:, 0]
    if among:
        gains = ((np.arange(len(chances)) == klass)[:, None] - chances) * weights
        slopes = np.einsum("rp,kp,tp->rkt", deviations, gains, membership.design, optimize=True)
        jacobian[:, membership.positions] = slopes
    # The covariates are a sample too. Their error is unrelated to that of the coefficients.
    sampling_error = np.sqrt(np.square(deviations) @ (each * weights))
    inside = np.minimum(average, 1 - average) > _EXTREME
    errors[inside] = np.hypot(information.standard_errors(jacobian[inside]), sampling_error[inside])
    return Estimate(average, errors)

"""A maximum as labelled tables of estimates and standard errors."""

import numpy as np
import pandas as pd

from pymc_lca.classical.information import Information, regressions
from pymc_lca.classical.problem import join
from pymc_lca.classical.search import Maximum

_EXTREME = 1e-6  # a probability this close to 0 or 1 has no meaningful Wald error


def estimate_tables(
    maximum: Maximum, information: Information | None, reference: int
) -> dict[str, pd.DataFrame]:
    """``estimate`` and ``se`` of each parameter, named and labelled as in a relabelled fit."""
    indexes = _indexes(maximum, reference)
    point = join(maximum.at)
    probabilities, probability_errors = _probabilities(maximum, information)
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


def average_probabilities(maximum: Maximum) -> np.ndarray:
    """The class shares, then class by class the item probabilities."""
    return _probabilities(maximum, None)[0]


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


def _probabilities(
    maximum: Maximum, information: Information | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each regression's probabilities averaged over everybody, and their standard errors."""
    point, averages, errors = join(maximum.at), [], []
    for regression in regressions(maximum):
        share = regression.people / maximum.problem.survey.n_people
        average = regression.probabilities(point) @ share
        error = np.full_like(average, np.nan)
        if information is not None:
            jacobian = np.zeros((len(average), len(point)))
            jacobian[:, regression.positions] = regression.information(point, share)[:, 0]
            inside = np.minimum(average, 1 - average) > _EXTREME
            error[inside] = information.standard_errors(jacobian[inside])
        averages.append(average)
        errors.append(error)
    return np.concatenate(averages), np.concatenate(errors)

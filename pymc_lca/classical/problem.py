"""A survey made ready for maximum likelihood."""

import dataclasses

import numpy as np

from pymc_lca.data.notices import listing, warn
from pymc_lca.data.survey import MISSING, Survey
from pymc_lca.kernels.em import split_point
from pymc_lca.kernels.rlca.likelihood import Coefficients, Likelihood

_COLLINEAR = 1e-12  # an eigenvalue of the covariates' correlation matrix


class Problem:
    """The likelihood on whitened covariates, and the way back to the user's units.

    Whitening changes no maximum, and makes step sizes and thresholds free of units. A *point*
    is a flat array of coefficients on that scale, as in `pymc_lca.kernels.em`.
    """

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.has_answers = (survey.answers != MISSING).any(axis=1)
        self.n_people = int(self.has_answers.sum())
        everywhere = np.ones((1, len(survey.membership.terms)), dtype=bool)
        membership, self._membership_map = _whiten(survey.membership.standardized, everywhere)
        direct, self._direct_map = _whiten(survey.direct.standardized, survey.direct_mask)
        self.likelihood = Likelihood(
            survey.answers,
            survey.n_levels,
            np.column_stack([np.ones(survey.n_people), membership]),
            direct,
            survey.direct_mask,
        )
        self.patterns = self.likelihood.patterns

    def n_parameters(self, n_classes: int) -> int:
        survey = self.survey
        membership = (n_classes - 1) * len(survey.membership_terms)
        return int(
            membership + n_classes * survey.is_contrast.sum() + survey.is_direct_effect.sum()
        )

    def point_size(self, n_classes: int) -> int:
        n_responses = int(self.patterns.first_response[-1])
        per_class = len(self.survey.membership_terms) + n_responses
        return n_classes * per_class + n_responses * len(self.survey.direct.terms)

    def split(self, point: np.ndarray, n_classes: int) -> Coefficients:
        return split_point(point, self.patterns, n_classes)

    def in_user_units(self, at: Coefficients) -> Coefficients:
        """The coefficients of the raw covariates; a linear map."""
        survey = self.survey
        slopes = at.beta[..., 1:] @ self._membership_map[1].T
        intercepts = at.beta[..., :1] - slopes @ self._membership_map[0][:, None]
        alpha = at.alpha @ self._direct_map[1].T * survey.direct_mask[survey.response_item]
        gamma = at.gamma - (alpha @ self._direct_map[0])[..., None, :]
        slopes, gain = survey.membership.in_user_units(slopes)
        beta = np.concatenate([intercepts + gain[..., None], slopes], axis=-1)
        alpha, gain = survey.direct.in_user_units(alpha)
        return Coefficients(beta, gamma + gain[..., None, :], alpha)


def join(at: Coefficients | tuple[np.ndarray, ...]) -> np.ndarray:
    """The point that `Problem.split` would turn into these coefficients."""
    return np.concatenate([part.ravel() for part in at])


def keep_given_levels(survey: Survey) -> Survey:
    """Leave out the levels nobody chose: their estimate is 0, and they are no parameters."""
    given = [np.unique(column[column != MISSING]) for column in survey.answers.T]
    if not any(map(len, given)):
        raise ValueError("Every answer is missing, so there is no likelihood to maximise.")
    if all(len(used) == size for used, size in zip(given, survey.n_levels, strict=True)):
        return survey
    items = [item for item, used in enumerate(given) if len(used)]
    answers = np.column_stack([np.searchsorted(given[m], survey.answers[:, m]) for m in items])
    kept = dataclasses.replace(
        survey,
        items=tuple(survey.items[m] for m in items),
        levels=tuple(tuple(survey.levels[m][level] for level in given[m]) for m in items),
        answers=np.where(survey.answers[:, items] == MISSING, MISSING, answers).astype(np.int8),
        direct_mask=survey.direct_mask[items],
    )
    remaining = set(kept.responses)
    unused = [response for response in survey.responses if response not in remaining]
    warn(f"Nobody gave the answers {listing(unused)}; maximum likelihood leaves them out.")
    return kept


def _whiten(
    matrix: np.ndarray, mask: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """``(matrix - center) @ transform``, with that centre and transform.

    Only terms that act on the same items (equal columns of ``mask``) are mixed.
    """
    center, spread = matrix.mean(axis=0), matrix.std(axis=0)
    spread[spread == 0] = 1.0
    standard = (matrix - center) / spread
    transform = np.zeros((len(center), len(center)))
    for acts_on in {tuple(column) for column in mask.T}:
        terms = np.flatnonzero(np.equal(mask.T, acts_on).all(axis=1))
        variances, axes = np.linalg.eigh(standard[:, terms].T @ standard[:, terms] / len(matrix))
        lengths = np.sqrt(np.where(variances > _COLLINEAR, variances, 1.0))
        transform[np.ix_(terms, terms)] = axes / lengths
    # einsum, unlike BLAS, rounds equal rows equally, so that they still merge into patterns.
    return np.einsum("pt,tu->pu", standard, transform), (center, transform / spread[:, None])

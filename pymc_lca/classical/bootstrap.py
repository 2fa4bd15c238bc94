"""The parametric bootstrap likelihood-ratio test between two counts (McLachlan 1987)."""

import dataclasses

import numpy as np

from pymc_lca.classical.categories import draw_categories
from pymc_lca.classical.problem import Problem
from pymc_lca.classical.search import Maximum, maximise
from pymc_lca.data.survey import MISSING, Survey
from pymc_lca.progress import showing_progress, tracked

_TIE = 1e-4  # log-likelihoods are found to about this, so smaller differences mean nothing


def bootstrap_p_value(
    null: Maximum, larger: Maximum, n_samples: int, n_starts: int, rng: np.random.Generator
) -> float:
    """How often data drawn from ``null`` gain as much from the further classes as the real data.

    Each sample gets the same search as the real data, since a weaker one would shrink its gain.
    """
    observed, as_large = larger.log_likelihood - null.log_likelihood, 0
    title = f"Testing {larger.n_classes} classes against {null.n_classes}"
    for _ in tracked(range(n_samples), title, n_samples, "samples"):
        problem = Problem(redraw_answers(null, rng))
        with showing_progress(False):
            fewer = maximise(problem, null.n_classes, n_starts, rng)
            more = maximise(problem, larger.n_classes, n_starts, rng, smaller=fewer.at)
        as_large += more.log_likelihood - fewer.log_likelihood > observed - _TIE
    return (1 + as_large) / (1 + n_samples)


def redraw_answers(maximum: Maximum, rng: np.random.Generator) -> Survey:
    """The same people, covariates and gaps, with answers drawn from the fitted model."""
    survey, data, at = maximum.problem.survey, maximum.problem.patterns, maximum.at
    patterns = maximum.problem.likelihood.pattern_of_person
    classes = draw_categories((at.beta[:-1] - at.beta[-1]) @ data.membership[:, patterns], rng)
    answers = np.empty_like(survey.answers)
    for item, terms in enumerate(data.direct_mask):
        levels = slice(*data.first_response[item : item + 2])
        shift = at.alpha[levels, terms] @ data.direct[terms][:, patterns]
        logits = at.gamma[classes, levels].T + shift
        answers[:, item] = draw_categories(logits[:-1] - logits[-1], rng)
    answers[survey.answers == MISSING] = MISSING
    return dataclasses.replace(survey, answers=answers)

"""What a step is given: the answers that the model's graph holds, and a chain's start."""

import warnings

import numpy as np
import pymc as pm

from pymc_lca.kernels.programs import Arrays
from pymc_lca.results.stored import ALLOCATION, INCLUDED, N_CLASSES, StoredModel

_PRIOR_DRAWS = "`pm.sample_prior_predictive` takes such a model."
# What to do instead of `pm.do` on each of these.
_REMEDIES = {
    "answers": f"To fit other answers, use `pm.observe`. To leave them out, {_PRIOR_DRAWS}",
    ALLOCATION: f"For classes that are known, use `pm.observe`. To simulate, {_PRIOR_DRAWS}",
    N_CLASSES: "To fix the count, build the model with `n_classes=`.",
    INCLUDED: "To choose the items, build the model with `items=`.",
}


def observed_answers(model: pm.Model, stored: StoredModel) -> np.ndarray:
    """The answers that the model conditions on, which `pm.observe` may have replaced."""
    _refuse_interventions(model, stored)
    name, survey = stored.name("answers"), stored.survey
    value = model.rvs_to_values[model[name]]
    answers = value.data if hasattr(value, "data") else value.eval(mode="FAST_COMPILE")
    if answers.shape != survey.answers.shape:
        raise ValueError(
            f"{name!r} is observed with the shape {answers.shape}, but the model has "
            f"{survey.n_people} people and {len(survey.items)} items. Build a new model instead."
        )
    for item, column, n_levels in zip(survey.items, answers.T, survey.n_levels, strict=True):
        if not -1 <= column.min() <= column.max() < n_levels:
            raise ValueError(
                f"{name!r} is observed with values from {column.min()} to {column.max()} for the "
                f"item {item!r}. Its levels are coded 0 to {n_levels - 1}, and -1 is no answer."
            )
    if stored.kind == "LCA" and not np.array_equal(answers, survey.answers):
        warnings.warn(
            f"The draws follow the newly observed {name!r}, but `pm.sample_posterior_predictive` "
            "would still use the answers that this LCA was built on. For it, build a new LCA.",
            stacklevel=2,
        )
    return answers


def _refuse_interventions(model: pm.Model, stored: StoredModel) -> None:
    sampled = {
        N_CLASSES: not stored.settings["n_classes"],
        INCLUDED: stored.settings["select_items"],
    }
    for local, remedy in _REMEDIES.items():
        name = stored.name(local)
        # A result must hold draws of the count and of the items in use.
        allowed = model.free_RVs if local in sampled else model.basic_RVs
        if sampled.get(local, True) and model.named_vars.get(name) not in allowed:
            how = "pm.observe" if model.named_vars.get(name) in model.observed_RVs else "pm.do"
            raise ValueError(f"The latent class steps cannot follow `{how}` on {name!r}. {remedy}")


def check_start(values: Arrays, log_count: np.ndarray) -> None:
    """A start can come from the user. ``log_count`` is the log prior of 1, 2, ... classes."""
    count, allocation = int(values["n_classes"]), values["allocation"]
    if count not in 1 + np.flatnonzero(log_count > -np.inf):
        raise ValueError(f"A chain starts at n_classes={count}, which the prior rules out.")
    if not 0 <= allocation.min() <= allocation.max() < count:
        raise ValueError(
            f"A chain starts at {count} classes, so its allocation must lie between 0 and "
            f"{count - 1}. Give `initvals` for both n_classes and allocation."
        )
    if not 0 <= values["inclusion_prob"] <= 1:
        raise ValueError(
            f"inclusion_prob must be a probability, but was {values['inclusion_prob']}."
        )

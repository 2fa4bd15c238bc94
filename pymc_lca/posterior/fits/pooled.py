"""Fits to several imputed copies of one table, pooled by Rubin's (1987) rules."""

from collections.abc import Callable, Iterable, Iterator, Sequence, ValuesView

import numpy as np

from pymc_lca.data.clusters import degrees_of_freedom
from pymc_lca.data.designs import stored_formulas
from pymc_lca.data.notices import warn
from pymc_lca.data.survey import Survey
from pymc_lca.posterior.fits.base import Derived, Fit
from pymc_lca.posterior.fits.reading import AnyFit, read_fit
from pymc_lca.posterior.imputations import pooled_summary
from pymc_lca.posterior.intervals import CI_PROB, Summary
from pymc_lca.posterior.parameters import Parameters


def pool(fits: Iterable[AnyFit], *, block: str | None = None) -> "PooledFit":
    """Pool the fits to several copies of the data in which missing covariates were imputed.

    Classes are matched by their profiles, and keep the numbers or names of the first fit.
    Intervals allow for the imputations' disagreement, by Rubin's (1987) rules.

    Parameters
    ----------
    fits : list of InferenceData, DataTree or MaximumLikelihoodFit
        Results of `relabel` or `fit_ml`: one model and number of classes, the same people and
        answers, and a different imputation of the covariates in each.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    PooledFit
        For the tables and plots of shares, profiles and odds ratios, `class_probabilities`,
        `classification_quality`, `predict`, `distal_means` and `three_step_odds_ratios`.

    Examples
    --------
    >>> fits = [lca.fit_ml(df, items, n_classes=3, membership="age") for df in imputed]
    >>> lca.membership_odds_ratios(lca.pool(fits))
    """
    is_list = isinstance(fits, Sequence | Iterator | ValuesView)  # a result is iterable too
    members = [read_fit(fit, block) for fit in fits] if is_list else []
    if len(members) < 2 or any(isinstance(member, PooledFit) for member in members):
        raise ValueError("pool takes a list of two or more fits, one for each imputed data set.")
    first = members[0]
    for at, member in enumerate(members):
        if difference := _difference(first, member):
            raise ValueError(f"fits[0] and fits[{at}] cannot be pooled: {difference}")
    if all(_same_covariates(first.survey, member.survey) for member in members[1:]):
        warn("All the fits have the same covariates, so pooling adds nothing for their imputation.")
    return PooledFit(members)


class PooledFit(Fit):
    """What `pool` returns."""

    def __init__(self, members: Sequence[Fit]) -> None:
        first = members[0]
        super().__init__(first.parameters, None)
        self._degrees = degrees_of_freedom(self.survey)
        self.classes, self.is_joint = first.classes, first.is_joint
        self.allocation, self.n_imputations = first.allocation, len(members)
        # Each fit, and its own number for each of the first fit's classes.
        self._members = list(zip(members, _matching_orders(members), strict=True))

    def __repr__(self) -> str:
        return f"{len(self._members)} pooled fits with {len(self.classes)} classes"

    def draws(self, max_draws: int | None, n_rows: int, rng: np.random.Generator) -> Parameters:
        raise ValueError(
            "This needs each person's covariates, which differ between the fits that `pool` "
            "joined. Call it on each of those fits."
        )

    def draws_under(
        self, imputation: int, max_draws: int | None, n_rows: int, rng: np.random.Generator
    ) -> Parameters:
        fit, order = self._members[imputation]
        return _in_order(fit.draws(max_draws, n_rows, rng), order)

    def linear(self, function: Callable[[Parameters], np.ndarray], ci_prob: float) -> Summary:
        def of_member(fit: Fit, order: np.ndarray) -> Summary:
            return fit.linear(lambda at: function(_in_order(at, order)), ci_prob)

        return self._pooled(of_member, ci_prob)

    def derived(self, function: Derived, ci_prob: float) -> Summary:
        def of_member(fit: Fit, order: np.ndarray) -> Summary:
            return fit.derived(lambda at, rng: function(_in_order(at, order), rng), ci_prob)

        return self._pooled(of_member, ci_prob)

    def class_share(self, ci_prob: float) -> Summary:
        return self._probabilities(lambda fit: fit.class_share(ci_prob), ci_prob)

    def item_prob(self, ci_prob: float, among_members: bool = False) -> Summary:
        return self._probabilities(lambda fit: fit.item_prob(ci_prob, among_members), ci_prob)

    def averaged(self, function: Callable[[Fit], np.ndarray]) -> np.ndarray:
        total = sum(function(fit)[order] for fit, order in self._members)
        return np.asarray(total) / len(self._members)

    def _pooled(self, of_member: Callable[[Fit, np.ndarray], Summary], ci_prob: float) -> Summary:
        parts = [of_member(fit, order) for fit, order in self._members]
        return pooled_summary(parts, ci_prob, self._degrees)

    def _probabilities(self, summarise: Callable[[Fit], Summary], ci_prob: float) -> Summary:
        """With the interval of the logit, which keeps it between 0 and 1."""
        from scipy.special import expit, logit

        def of_member(fit: Fit, order: np.ndarray) -> Summary:
            return Summary(*(field[order] for field in summarise(fit)))

        plain = self._pooled(of_member, ci_prob)
        with np.errstate(divide="ignore", invalid="ignore"):
            centre, margin = logit(plain.mean), plain.upper - plain.mean
            margin /= plain.mean * (1 - plain.mean)
            return plain._replace(lower=expit(centre - margin), upper=expit(centre + margin))


def _in_order(at: Parameters, order: np.ndarray) -> Parameters:
    return at.permuted(np.tile(order, (len(at), 1)))


def _matching_orders(members: Sequence[Fit]) -> list[np.ndarray]:
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    profiles = list(map(_profile, members))
    apart = cdist(profiles[0], profiles[0])
    np.fill_diagonal(apart, np.inf)
    orders, unlike = [], []
    for at, profile in enumerate(profiles):
        distances = cdist(profiles[0], profile)
        own, order = linear_sum_assignment(distances**2)
        orders.append(order)
        if (distances[own, order] > apart.min(axis=1) / 2).any():
            unlike.append(at)
    if unlike:
        warn(
            f"The fits at {unlike} found other classes than the first, so pooled values mix "
            "different things. Compare their profiles; try fewer classes, or more starts or draws."
        )
    return orders


def _profile(fit: Fit) -> np.ndarray:
    """(class, feature): the probabilities, then how the classes differ in the measured slots."""
    slots = fit.parameters.gamma[:, :, len(fit.survey.responses) :].mean(axis=0)
    return np.hstack([fit.item_prob(CI_PROB).mean, (slots - slots.mean(axis=0)) / 2])


def _difference(first: Fit, other: Fit) -> str | None:
    one, two = first.survey, other.survey
    if (type(first), first.allocation is None) != (type(other), other.allocation is None):
        return "they come from different models or methods, or only one stored its allocations."
    if len(first.classes) != len(other.classes):
        return (
            f"they have {len(first.classes)} and {len(other.classes)} classes. Give all the same "
            "n_classes."
        )
    if (one.family, _choices(one)) != (two.family, _choices(two)):
        return "their families, traits, pairs or groups differ. Give all the same arguments."
    same_values = np.array_equal(one.values, two.values, equal_nan=True)
    if one.responses != two.responses or not (
        same_values and np.array_equal(one.answers, two.answers)
    ):
        return (
            "their people or answers differ. Impute every covariate, and keep the rows' order "
            "and the items' gaps as they are."
        )
    if (one.membership_terms, one.direct_effects) != (two.membership_terms, two.direct_effects):
        return "their terms differ. Use one formula, with the same categories in each data set."
    if _learnt(one) != _learnt(two):
        return (
            "a term such as center(x), poly(x, 2) or bs(x) learnt different values from each data "
            "set. Write it with fixed numbers, as in I(x - 50) + I((x - 50) ** 2)."
        )
    return None


def _choices(survey: Survey) -> tuple[object, ...]:
    structure = survey.structure
    pairs = structure.select_pairs or structure.pairs
    return structure.traits, pairs, structure.groups, structure.free_items


def _learnt(survey: Survey) -> list[object]:
    formulas = [*stored_formulas(survey.membership), *stored_formulas(survey.direct)]
    return [factor["state"] for formula in formulas for factor in formula["factors"]]


def _same_covariates(one: Survey, two: Survey) -> bool:
    pairs = (one.membership, two.membership), (one.direct, two.direct)
    return all(np.array_equal(own.matrix, other.matrix) for own, other in pairs)

"""A maximum-likelihood fit: its estimate, and the normal approximation about it."""

from collections.abc import Callable

import numpy as np

from pymc_lca.classical.arguments import check_whole
from pymc_lca.classical.categories import softmax
from pymc_lca.classical.estimates import average_probabilities
from pymc_lca.classical.fit import MaximumLikelihoodFit
from pymc_lca.classical.problem import join
from pymc_lca.data.notices import warn
from pymc_lca.posterior.fits.base import Fit
from pymc_lca.posterior.intervals import Summary, summarise_estimate, summarise_probability
from pymc_lca.posterior.parameters import Parameters, log_softmax_within_items, sum_within_items
from pymc_lca.posterior.streaming import draws_to_use

_N_DRAWS = 1000  # unless more are asked for
_LEAST_RATIO = 0.05  # of a drawn probability to its estimate
_ROUNDING = 1e-9  # a relative singular value


class MaximumFit(Fit):
    def __init__(self, fit: MaximumLikelihoodFit) -> None:
        self._maximum, self._information = fit._maximum, fit._information
        self._point = join(self._maximum.at)
        super().__init__(self._at(self._point[None]), fit._class_names)

    def _at(self, points: np.ndarray) -> Parameters:
        problem = self._maximum.problem
        coefficients = problem.split(points, self._maximum.n_classes)
        return Parameters(problem.survey, *problem.in_user_units(coefficients))

    def draws(self, max_draws: int | None, n_rows: int, rng: np.random.Generator) -> Parameters:
        from scipy.linalg import orth

        if max_draws is not None:
            check_whole(max_draws, "max_draws")
        n_draws = max_draws or draws_to_use(_N_DRAWS, None, n_rows)
        if self._information is None:
            warn("This fit has no standard errors, so its parameters are taken as known.")
            return self.parameters.take(np.zeros(n_draws, dtype=np.intp))
        # Near 0, a logit's error is so large that normal draws would carry the probability to 1.
        # So intercepts move with the slopes as logits, but on their own as probabilities.
        root, problem = self._information.root, self._maximum.problem
        where = problem.split(np.arange(len(root)), len(self.classes))
        slopes = root[np.append(where.beta[:, 1:], where.alpha)].T
        moves_slopes = orth(slopes, _ROUNDING) if slopes.size else slopes
        noise = rng.standard_normal((n_draws, root.shape[1]))
        shared = noise @ moves_slopes @ moves_slopes.T
        points = self._point + shared @ root.T
        at, own = (problem.split(p, len(self.classes)) for p in (points, (noise - shared) @ root.T))
        shares, change = softmax(at.beta[:, :, 0].T).T, own.beta[:, :, 0]
        at.beta[:, :, 0] += _as_log_ratio(change - (shares * change).sum(axis=1, keepdims=True))
        probabilities = np.exp(log_softmax_within_items(self.survey, at.gamma))
        usual = sum_within_items(self.survey, probabilities * own.gamma)
        at.gamma[:] += _as_log_ratio(own.gamma - usual)
        return Parameters(self.survey, *problem.in_user_units(at))

    def linear(self, function: Callable[[Parameters], np.ndarray], ci_prob: float) -> Summary:
        estimate = function(self.parameters)[0]
        errors = np.full(estimate.size, np.nan)
        if self._information is not None and estimate.size:
            jacobian = function(self._at(np.eye(len(self._point)))).reshape(-1, estimate.size).T
            errors = self._information.standard_errors(jacobian)
        return summarise_estimate(estimate, errors.reshape(estimate.shape), ci_prob)

    def class_share(self, ci_prob: float) -> Summary:
        shares, _ = average_probabilities(self._maximum, self._information)
        return summarise_probability(shares.estimate, shares.se, ci_prob)

    def item_prob(self, ci_prob: float, among_members: bool = False) -> Summary:
        _, profiles = average_probabilities(self._maximum, self._information, among_members)
        return summarise_probability(profiles.estimate, profiles.se, ci_prob)


def _as_log_ratio(relative_change: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(1 + relative_change, _LEAST_RATIO))

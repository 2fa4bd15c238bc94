"""Any survey as the kernels' data, and its likelihood for callers in Python.

The designs are taken as they are: a caller who wants the prior's scale passes those.
"""

import copy
import threading

import numpy as np
from scipy.sparse import csc_array, eye_array

from pymc_lca.data.layout import ALWAYS, Coefficient, Layout, Terms
from pymc_lca.data.survey import Survey
from pymc_lca.kernels.records import Matrix
from pymc_lca.kernels.rlca.general.building import build_items, grid_fields
from pymc_lca.kernels.rlca.general.model import (
    expect_answers,
    general_gradient,
    general_likelihoods,
    general_routines,
)
from pymc_lca.kernels.rlca.general.room import Room, new_room
from pymc_lca.kernels.rlca.likelihood import Likelihood
from pymc_lca.kernels.rlca.patterns import Free, Patterns, build_patterns, first_of_each
from pymc_lca.kernels.rlca.state import Coefficients
from pymc_lca.kernels.routines import link, routine

# So small that differences of the likelihood are smooth.
EXACT_TOLERANCE = 1e-13


def patterns_of(survey: Survey, *, merge: bool = True) -> Patterns:
    """A row of γ holds each item's own coefficients, and then a reference that they count from.

    So ``gamma[:, data.is_contrast]`` and ``alpha[data.is_direct_effect]`` are the own and the
    shared coefficients of the `Layout`. Unless the survey is plain, α is a single row.
    """
    layout = Layout(survey)
    n_columns = 1 + np.bincount(_field(layout.own, "item"), minlength=len(survey.items))
    data = _merged(survey, n_columns, merge)
    free = _free(layout, data)
    if survey.is_plain:
        return data.replace(free=free)
    columns = eye_array(len(data.item_of), format="csr")
    differences = (columns - columns[data.reference_of])[data.is_contrast]
    n_sampled = sum(each.kind == "pair" and each.switch != ALWAYS for each in layout.shared)
    maps = csc_array(layout.own_map @ differences), csc_array(layout.shared_map)
    items = build_items(
        layout, first_of_each(data.of_person), *maps, len(layout.shared) - n_sampled
    )
    return data.replace(free=free, items=items)


def _field(coefficients: list[Coefficient], name: str) -> np.ndarray:
    return np.array([getattr(each, name) for each in coefficients], dtype=np.int64)


def _merged(survey: Survey, n_columns: np.ndarray, merge: bool = True) -> Patterns:
    membership = np.column_stack([np.ones(survey.n_people), survey.membership.matrix])
    designs = membership, survey.direct.matrix, survey.direct_mask
    apart = np.column_stack([survey.group, np.nan_to_num(survey.values)])
    return build_patterns(
        survey.answers, n_columns, *designs, merge=merge, weights=survey.weights, apart=apart
    )


def _free(layout: Layout, data: Patterns) -> Free:
    survey, switches = layout.survey, layout.switches
    gamma_switch, gamma_scales = np.full(len(data.item_of), ALWAYS), np.ones(len(data.item_of))
    gamma_switch[data.is_contrast] = _field(layout.own, "switch")
    # Only a nominal item is as well measured from one level as from another.
    gamma_scales[[data.first_response[c.item + 1] - 1 for c in layout.own if c.kind != "level"]] = 0
    scales = data.free.alpha_scales
    if not survey.is_plain:
        scales, sizes = np.ones((1, len(layout.shared))), data.direct_groups.inverse_sizes
        for at, each in enumerate(layout.shared):
            if each.kind == "direct":
                scales[0, at] = sizes[(each.targets[0] - layout.starts[0]) % len(sizes)]
    alpha_switch = np.full(scales.shape, ALWAYS)
    alpha_switch[scales > 0] = _field(layout.shared, "switch")
    return Free(
        gamma_scales=gamma_scales,
        gamma_switch=gamma_switch,
        alpha_scales=scales,
        alpha_switch=alpha_switch,
        log_odds=np.log([each.odds for each in switches]),
        joins=np.reshape(
            [(s.item, s.other if s.kind == "pair" else -1) for s in switches], (-1, 2)
        ),
    )


@routine(cold=True, entry=True)
def _likelihoods(data: Patterns, gamma: Matrix, alpha: Matrix, out: Matrix, room: Room) -> float:
    return general_likelihoods(data, gamma, alpha, out, room)


@routine(cold=True, entry=True)
def _gradient(
    data: Patterns,
    beta: Matrix,
    gamma: Matrix,
    alpha: Matrix,
    d_beta: Matrix,
    d_gamma: Matrix,
    d_alpha: Matrix,
    masses: Matrix,
    room: Room,
) -> float:
    """The arrays come singly, since Numba is slow to take a named tuple from Python."""
    at, gradient = Coefficients(beta, gamma, alpha), Coefficients(d_beta, d_gamma, d_alpha)
    return general_gradient(data, at, gradient, masses, room)


class _GeneralLikelihood:
    """As `Likelihood`, for patterns with `Items`."""

    def __init__(self, patterns: Patterns) -> None:
        self.patterns, self._routines = patterns, general_routines(patterns.items, singles=False)
        self._rooms: dict[tuple[int, int], Room] = {}
        self._groups = patterns.membership_groups.rows, patterns.membership_groups.of_pattern

    def log_joint(self, beta: np.ndarray, gamma: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        room, (rows, of_pattern) = self.room(len(beta)), self._groups
        joint, logits = np.empty((len(beta), len(of_pattern))), beta @ rows
        _likelihoods(self.patterns, _contiguous(gamma), _contiguous(alpha), joint, room)
        logits -= logits.max(axis=0)
        logits -= np.log(np.exp(logits).sum(axis=0))
        return np.log(joint) + room.log_scales + logits[:, of_pattern]

    def value_and_gradient(
        self, beta: np.ndarray, gamma: np.ndarray, alpha: np.ndarray, room: Room | None = None
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        at, own_room = Coefficients(*map(_contiguous, (beta, gamma, alpha))), self.room(len(beta))
        gradient = Coefficients(*map(np.empty_like, at))
        value = _gradient(self.patterns, *at, *gradient, np.empty_like(at.beta), room or own_room)
        return value, *gradient

    def room(self, n_classes: int) -> Room:
        key = n_classes, threading.get_ident()
        if key not in self._rooms:
            link(self._routines)
            self._rooms[key] = self.new_room(n_classes)
        return self._rooms[key]

    def new_room(self, n_classes: int, moments: bool = False) -> Room:
        items, n_groups = self.patterns.items, self._groups[0].shape[1]
        return new_room(items, n_classes, n_groups, EXACT_TOLERANCE, moments=moments, singles=False)

    def __reduce__(self) -> tuple[type, tuple[Patterns]]:
        return type(self), (self.patterns,)


def _contiguous(values: np.ndarray) -> np.ndarray:
    return np.array(values, dtype=float, order="C")


class _SurveyLikelihood:
    """β has a row for each class, and none need be zero."""

    def __init__(self, survey: Survey, patterns: Patterns) -> None:
        self.survey, self.patterns, self.weights = survey, patterns, patterns.weights
        self.pattern_of_person = patterns.of_person
        self.first_person = first_of_each(patterns.of_person)
        self._kernel = Likelihood.on(patterns) if survey.is_plain else _GeneralLikelihood(patterns)


class FreeLikelihood(_SurveyLikelihood):
    """Of the coefficients of the survey's `Layout`: ``own`` (class, own) and ``shared``.

    A sampled pair whose coefficients are all zero is absent, and gets no gradient.
    """

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey, patterns_of(survey))
        self.layout = Layout(survey)
        self._is_own, self._is_shared = self.patterns.is_contrast, self.patterns.is_direct_effect

    def log_joint(self, beta: np.ndarray, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """log P(class, answers | covariates), as (class, pattern)."""
        return self._kernel.log_joint(beta, *self._spread(own, shared))

    def value_and_gradient(
        self, beta: np.ndarray, own: np.ndarray, shared: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The weighted log-likelihood, and its gradient in each argument."""
        value, d_beta, d_gamma, d_alpha = self._kernel.value_and_gradient(
            beta, *self._spread(own, shared)
        )
        return value, d_beta, d_gamma[:, self._is_own], d_alpha[self._is_shared]

    def on_grid(self, spacing: float, reach: float) -> "FreeLikelihood":
        """The same with the traits summed over another grid, for less than a new one costs."""
        other, layout = copy.copy(self), copy.copy(self.layout)
        other.survey = layout.survey = self.survey.with_structure(spacing=spacing, reach=reach)
        items = self.patterns.items.fields() | grid_fields(other.survey)
        other.layout, other.patterns = layout, self.patterns.replace(items=items)
        other._kernel = _GeneralLikelihood(other.patterns)
        return other

    def _spread(self, own: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gamma, alpha = np.zeros((len(own), len(self._is_own))), np.zeros(self._is_shared.shape)
        gamma[:, self._is_own], alpha[self._is_shared] = own, shared
        return gamma, alpha


class TermsLikelihood(_SurveyLikelihood):
    """Of one draw's `Terms`. A pair whose associations are all zero is absent."""

    def __init__(self, survey: Survey) -> None:
        self._layout = Layout(survey)
        patterns = _merged(survey, np.maximum(survey.n_levels, 1))
        super().__init__(survey, patterns if survey.is_plain else self._with_items(patterns))

    def log_joint(self, beta: np.ndarray, terms: Terms) -> np.ndarray:
        """log P(class, answers | covariates), as (class, pattern)."""
        if self.survey.is_plain:
            return self._kernel.log_joint(beta, terms.gamma, terms.alpha)
        return self._kernel.log_joint(beta, *self._flat(terms))

    def value_and_gradient(self, beta: np.ndarray, terms: Terms) -> tuple[float, np.ndarray, Terms]:
        """The weighted log-likelihood, and its gradient in each argument."""
        if self.survey.is_plain:
            value, d_beta, gamma, alpha = self._kernel.value_and_gradient(beta, *terms[:2])
            return value, d_beta, terms._replace(gamma=gamma, alpha=alpha)
        value, d_beta, d_own, d_shared = self._kernel.value_and_gradient(beta, *self._flat(terms))
        _, alpha, loadings, associations = np.split(d_shared[0], self._layout.starts[:3])
        by_group = d_own.reshape(len(beta), -1, self.survey.n_slots)
        slopes = Terms(
            gamma=by_group.sum(axis=1),
            alpha=alpha.reshape(terms.alpha.shape) * self._acts(),
            loadings=loadings.reshape(terms.loadings.shape),
            shifts=by_group[:, : terms.shifts.shape[1]],
            associations=associations,
        )
        return value, d_beta, slopes

    def trait_moments(self, beta: np.ndarray, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """The means and the variances of the traits given the answers, each (pattern, trait)."""
        kernel = self._general()
        room = kernel.new_room(len(beta), moments=True)
        kernel.value_and_gradient(beta, *self._flat(terms), room)
        means, squares = np.hsplit(room.moments, 2)
        return means.copy(), np.maximum(squares - means**2, 0.0)

    def answer_probabilities(self, terms: Terms, weights: np.ndarray) -> np.ndarray:
        """(class, group, response) sums over patterns, with (class, pattern) ``weights``.

        The traits and the partners are summed out. There is one group unless an item is free.
        """
        kernel = self._general()
        items, room = kernel.patterns.items, kernel.room(len(weights))
        people = np.add.reduceat(weights[:, items.order], items.bounds[:-1], axis=1)
        gamma, alpha = map(_contiguous, self._flat(terms))
        expect_answers(items, gamma, alpha, _contiguous(people), room)
        by_group = room.d_own.reshape(len(weights), items.n_groups, items.n_slots)
        return -by_group[:, :, : self.survey.first_response[-1]]

    def _general(self) -> _GeneralLikelihood:
        if isinstance(self._kernel, _GeneralLikelihood):
            return self._kernel
        if not hasattr(self, "_also_general"):
            self._also_general = _GeneralLikelihood(self._with_items(self.patterns))
        return self._also_general

    def _with_items(self, patterns: Patterns) -> Patterns:
        starts = self._layout.starts
        maps = (csc_array(eye_array(size)) for size in (starts[0], starts[-1]))
        first_sampled = starts[2] if self._layout.survey.structure.select_pairs else starts[-1]
        people = first_of_each(patterns.of_person)
        items = build_items(self._layout, people, *maps, first_sampled)  # type: ignore[call-arg]
        return patterns.replace(items=items)

    def _acts(self) -> np.ndarray:
        """(slot, direct term)."""
        items = np.append(self.survey.response_item, np.repeat(self.survey.measured, 2))
        return self.survey.direct_mask[items]

    def _flat(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        own = terms.gamma[:, None] + (terms.shifts if terms.shifts.size else 0.0)
        shared = np.zeros(own[0].size), terms.alpha, terms.loadings, terms.associations
        return own.reshape(len(own), -1), np.concatenate([part.ravel() for part in shared])[None]

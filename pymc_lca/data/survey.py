"""A table of answers and covariates, coded as arrays."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

MISSING = -1
INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Design:
    """Covariate columns, in the user's own units and without an intercept."""

    matrix: np.ndarray  # (person, term) float64
    terms: tuple[str, ...]
    center: np.ndarray  # (term,); 0 where the column is not standardised
    scale: np.ndarray  # (term,); 1 where the column is not standardised
    recipe: dict[str, Any] = field(default_factory=dict)  # JSON; rebuilds columns for new rows
    # (term, term): takes from each product or power what its lower terms explain. None if none.
    mixing: np.ndarray | None = None

    @property
    def standardized(self) -> np.ndarray:
        """The columns that the prior applies to."""
        columns = (self.matrix - self.center) / self.scale
        # A sparse product, unlike BLAS, rounds equal rows equally: they still merge into patterns.
        return columns if self.mixing is None else (csr_array(self.mixing.T) @ columns.T).T.copy()

    def on_prior_scale(self) -> "Design":
        """The design whose own columns are `standardized`."""
        center, scale = np.zeros_like(self.center), np.ones_like(self.scale)
        return replace(self, matrix=self.standardized, center=center, scale=scale, mixing=None)

    def in_user_units(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Slopes (..., term) of `standardized` as slopes of `matrix`, and the intercept's gain."""
        own = (slopes if self.mixing is None else slopes @ self.mixing.T) / self.scale
        return own, -(own @ self.center)


@dataclass(frozen=True, eq=False)
class Survey:
    """Coded answers and designs of the people in an analysis.

    A *response* is one level of one item, and responses are numbered item by item. A *contrast*
    is a response that is not its item's last (reference) level.
    """

    items: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    answers: np.ndarray  # (person, item) int8: the level from 0, or MISSING
    membership: Design
    direct: Design  # every item's direct covariates, side by side
    direct_mask: np.ndarray  # (item, direct term) bool: the terms that act on each item
    index: pd.Index  # of the user's table, rows that were left out included
    source_row: np.ndarray  # (person,) position in that table; repeats under ``counts=``
    recipe: dict[str, Any] = field(default_factory=dict)  # JSON; codes the answers of new rows
    by_person: dict[str, np.ndarray] = field(default_factory=dict)  # further (person, ...) arrays

    @property
    def n_people(self) -> int:
        return len(self.answers)

    @property
    def has_answers(self) -> np.ndarray:
        """(person,) bool."""
        return (self.answers != MISSING).any(axis=1)

    @property
    def n_respondents(self) -> int:
        """The people who answered an item: the size of the sample, wherever one is shown."""
        return int(self.has_answers.sum())

    @property
    def shown_levels(self) -> tuple[tuple[str, ...], ...]:
        """Each item's levels in the order of tables and plots; `levels` is that of the arrays."""
        orders = self.recipe.get("shown_levels", {})
        return tuple(
            tuple(sorted(levels, key=orders.get(item, levels).index))
            for item, levels in zip(self.items, self.levels, strict=True)
        )

    @property
    def shown_responses(self) -> np.ndarray:
        """(response,) the positions of the responses, in the order of `shown_levels`."""
        items = zip(self.first_response[:-1], self.levels, self.shown_levels, strict=True)
        return np.array([at + own.index(level) for at, own, shown in items for level in shown])

    @property
    def n_levels(self) -> np.ndarray:
        return np.array([len(levels) for levels in self.levels], dtype=np.int64)

    @property
    def first_response(self) -> np.ndarray:
        """Item ``m`` has the responses ``first_response[m]:first_response[m + 1]``."""
        return np.concatenate([[0], np.cumsum(self.n_levels)])

    @property
    def response_item(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.items)), self.n_levels)

    @property
    def is_contrast(self) -> np.ndarray:
        """(response,) bool."""
        mask = np.ones(self.n_levels.sum(), dtype=bool)
        mask[self.first_response[1:] - 1] = False
        return mask

    @property
    def is_direct_effect(self) -> np.ndarray:
        """(response, direct term) bool; its true cells, row by row, are the direct effects."""
        return self.direct_mask[self.response_item] & self.is_contrast[:, None]

    @property
    def responses(self) -> list[str]:
        pairs = zip(self.items, self.levels, strict=True)
        return [f"{item}={level}" for item, levels in pairs for level in levels]

    @property
    def contrasts(self) -> list[str]:
        return [label for label, keep in zip(self.responses, self.is_contrast, strict=True) if keep]

    @property
    def direct_effects(self) -> list[str]:
        responses, terms = self.responses, self.direct.terms
        return [f"{responses[r]}|{terms[t]}" for r, t in np.argwhere(self.is_direct_effect)]

    @property
    def membership_terms(self) -> list[str]:
        return [INTERCEPT, *self.membership.terms]

"""The data as the kernels see it: people with equal rows merged, and people innermost."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Groups(NamedTuple):
    """The distinct rows of a design."""

    rows: np.ndarray  # (term, group)
    weights: np.ndarray  # (group,) people in each
    of_pattern: np.ndarray  # (pattern,)


class Patterns(NamedTuple):
    """Distinct combinations of answers and covariates."""

    weights: np.ndarray  # (pattern,) people with each
    answers: np.ndarray  # (item, pattern) int8, -1 where missing
    membership: np.ndarray  # (term, pattern); term 0 is the intercept
    direct: np.ndarray  # (term, pattern)
    first_response: np.ndarray  # (item + 1,)
    direct_mask: np.ndarray  # (item, term)
    has_direct: np.ndarray  # (item,)
    membership_groups: Groups
    direct_groups: Groups
    of_person: np.ndarray  # (person,)
    outside: np.ndarray  # (class, pattern) log-likelihood from the rest of a model, or no rows

    @property
    def is_contrast(self) -> np.ndarray:
        """(response,) false at each item's last level."""
        return ~np.isin(np.arange(1, self.first_response[-1] + 1), self.first_response)

    @property
    def is_direct_effect(self) -> np.ndarray:
        """(response, direct term)."""
        acts = np.repeat(self.direct_mask, np.diff(self.first_response), axis=0)
        return acts & self.is_contrast[:, None]


def build_patterns(
    answers: np.ndarray,
    n_levels: np.ndarray,
    membership: np.ndarray,
    direct: np.ndarray,
    direct_mask: np.ndarray,
    *,
    merge: bool = True,
) -> Patterns:
    """Patterns from arrays with one row a person; ``merge=False`` keeps each person apart."""
    membership_group, direct_group = number_rows(membership), number_rows(direct)
    if merge:
        keys = np.column_stack([number_rows(answers), membership_group, direct_group])
        of_person = number_rows(keys)
    else:
        of_person = np.arange(len(answers))
    first = first_of_each(of_person)
    mask = np.array(direct_mask, dtype=bool, order="C").reshape(len(n_levels), direct.shape[1])
    return Patterns(
        weights=np.bincount(of_person).astype(float),
        answers=np.array(answers[first].T, dtype=np.int8, order="C"),
        membership=_people_innermost(membership, first),
        direct=_people_innermost(direct, first),
        first_response=np.concatenate([[0], np.cumsum(n_levels)]).astype(np.int64),
        direct_mask=mask,
        has_direct=mask.any(axis=1) & (np.asarray(n_levels) > 1),
        membership_groups=_groups(membership, membership_group, first),
        direct_groups=_groups(direct, direct_group, first),
        of_person=of_person,
        outside=np.zeros((0, len(first))),
    )


def first_of_each(numbers: np.ndarray) -> np.ndarray:
    """Where each of 0, 1, ... first occurs."""
    return np.unique(numbers, return_index=True)[1]


def number_rows(table: np.ndarray) -> np.ndarray:
    """Number the distinct rows in order of appearance, by hashing one column at a time."""
    numbers = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        codes, values = pd.factorize(column)
        numbers = pd.factorize(numbers * len(values) + codes)[0]
    return numbers.astype(np.int64)


def _people_innermost(design: np.ndarray, people: np.ndarray) -> np.ndarray:
    return np.array(design[people].T, dtype=float, order="C")


def _groups(design: np.ndarray, group: np.ndarray, first_person: np.ndarray) -> Groups:
    rows = _people_innermost(design, first_of_each(group))
    return Groups(rows, np.bincount(group).astype(float), group[first_person])

"""Coding the answers to items, and refusing columns that are not items."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.data.levels import distinct_values, find_levels, is_declared
from pymc_lca.data.limits import MAX_LEVELS
from pymc_lca.data.notices import listing, warn

_FEW_LEVELS = 10  # up to here, any column may be an item
_MANY_LEVELS = 25  # above this, a column that does not declare its levels is suspect
_REMEDY = (
    "Leave it out of items=, group its values (pandas.cut), or make it a Categorical of at most "
    f"{MAX_LEVELS} levels if each value is an answer of its own."
)


def code_item(
    column: pd.Series, missing: Collection[str], counts: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's level and the item's levels; row ``i`` stands for ``counts[i]`` people."""
    name, declared = str(column.name), is_declared(column)
    codes, values = distinct_values(column)
    if len(values) > 20 * MAX_LEVELS:  # too many to be spellings; do not label them all
        raise _too_many_levels(name, len(values))
    answers, levels = find_levels(name, codes, values, missing, keep_order=declared, counts=counts)
    if not levels:
        raise ValueError(
            f"The item {name!r} has no answers. Leave it out of items=, or declare its levels by "
            "making it a Categorical."
        )
    if len(levels) > MAX_LEVELS:
        raise _too_many_levels(name, len(levels))
    if not declared:
        _check_categorical(name, values, levels, int(counts.sum(where=answers >= 0)))
    return answers.astype(np.int8), levels


def check_levels(items: Sequence[str], levels: Sequence[Sequence[str]]) -> None:
    """Warn of items that cannot vary, and refuse responses that would share a label."""
    pairs = list(zip(items, levels, strict=True))
    if constant := [item for item, labels in pairs if len(labels) == 1]:
        warn(f"Items with only one level say nothing about the classes: {listing(constant)}.")
    responses = Counter(f"{item}={label}" for item, labels in pairs for label in labels)
    if shared := [response for response, count in responses.items() if count > 1]:
        raise ValueError(
            f"Answers to different items would share the label {listing(shared)}. "
            "Rename the item that has '=' in its name."
        )


def _too_many_levels(name: str, n_levels: int) -> ValueError:
    return ValueError(
        f"The item {name!r} has {n_levels:,} distinct values, and the limit is {MAX_LEVELS} "
        f"levels: it looks like an identifier or a continuous column. {_REMEDY}"
    )


def _check_categorical(name: str, values: list[Any], levels: Sequence[str], n_answers: int) -> None:
    floats = np.array([value for value in values if isinstance(value, float | np.floating)])
    if np.isinf(floats).any() and {"inf", "-inf"} & set(levels):
        raise ValueError(f"The item {name!r} holds an infinite value. Declare it with missing=.")
    n_levels = len(levels)
    if n_levels <= _FEW_LEVELS:
        return
    found = f"The item {name!r} has {n_levels} distinct values in {n_answers:,} answers"
    if (floats[np.isfinite(floats)] % 0.5 != 0).sum() > _FEW_LEVELS:  # half points are a scale
        raise ValueError(f"{found}, with fractions: it looks continuous. {_REMEDY}")
    if n_levels > (0.5 if n_levels > _MANY_LEVELS else 0.9) * n_answers:
        raise ValueError(f"{found}: it looks like an identifier or a continuous column. {_REMEDY}")
    if n_levels > _MANY_LEVELS:
        warn(f"{found}. It may be continuous, yet each value is taken as a level. {_REMEDY}")

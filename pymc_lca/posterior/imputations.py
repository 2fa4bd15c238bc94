"""Rubin's (1987) rules for several imputed copies of one table: on estimates, and on draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_lca.data.notices import listing
from pymc_lca.posterior.intervals import Summary, check_ci_prob


def imputed_copies(n_fits: int, **arguments: Any) -> list[tuple[Any, ...]]:
    """The arguments of each imputation. One that is no list of tables serves for all."""
    lists = {role: value for role, value in arguments.items() if _is_list_of_tables(value)}
    counts = {role: len(value) for role, value in lists.items()}
    counts |= {"the pooled fit": n_fits} if n_fits > 1 else {}
    if len(set(counts.values())) > 1:
        sizes = "; ".join(f"{role} has {count}" for role, count in counts.items())
        raise ValueError(f"The numbers of imputations differ: {sizes}. Give one table for each.")
    return [
        tuple(value[at] if role in lists else value for role, value in arguments.items())
        for at in range(max(counts.values(), default=1))
    ]


def _is_list_of_tables(value: Any) -> bool:
    """Of pandas or polars objects. A list of lists or of arrays holds one table's rows."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(hasattr(each, "to_numpy") and np.ndim(each) for each in value)


def check_same_labels(labels: Sequence[Sequence[str]], role: str) -> None:
    for at, own in enumerate(labels):
        if list(own) != list(labels[0]):
            raise ValueError(
                f"{role}[0] has {listing(labels[0]) or 'numbers'}, and {role}[{at}] has "
                f"{listing(own) or 'numbers'}. Each imputation needs the same columns and "
                "categories."
            )


def pooled_summary(
    parts: Sequence[Summary], ci_prob: float, most_degrees: float = np.inf
) -> Summary:
    """The variance within the fits plus that between them, and Student's t for the interval."""
    from scipy.special import stdtr, stdtrit

    check_ci_prob(ci_prob)
    means, n_fits = np.array([part.mean for part in parts]), len(parts)
    between = (1 + 1 / n_fits) * means.var(axis=0, ddof=1)
    total = np.mean([part.sd**2 for part in parts], axis=0) + between
    mean, sd = means.mean(axis=0), np.sqrt(total)
    with np.errstate(divide="ignore", invalid="ignore"):
        degrees = np.fmin((n_fits - 1) * (total / between) ** 2, min(most_degrees, 1e9))
        margin = stdtrit(degrees, (1 + ci_prob) / 2) * sd
        return Summary(mean, sd, mean, mean - margin, mean + margin, stdtr(degrees, mean / sd))


def pooled_draws(parts: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """One set of (draw, ...) values from those of each imputation, which need not be normal.

    Each keeps its own error about its median. The error between the medians is added as Student's
    t, since a few imputations measure it roughly: merely joining the draws would understate it.
    """
    if len(parts) == 1:
        return parts[0]
    centres, n_parts = np.array([np.nanmedian(part, axis=0) for part in parts]), len(parts)
    within = np.concatenate([part - centre for part, centre in zip(parts, centres, strict=True)])
    scales = np.sqrt((1 + 1 / n_parts) / rng.chisquare(n_parts - 1, (len(within), 1)))
    mixing = scales * rng.standard_normal((len(within), n_parts))
    return centres.mean(axis=0) + within + np.tensordot(mixing, centres - centres.mean(axis=0), 1)

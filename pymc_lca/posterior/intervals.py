"""From draws to the columns of a table: a centre and an equal-tailed interval."""

import numbers

import numpy as np
import pandas as pd

CI_PROB = 0.95


def check_ci_prob(ci_prob: float) -> None:
    if not isinstance(ci_prob, numbers.Real) or not 0 < ci_prob < 1:
        raise ValueError(f"ci_prob must be between 0 and 1, such as 0.95; got {ci_prob!r}.")


def quantile_table(draws: np.ndarray, index: pd.Index, ci_prob: float) -> pd.DataFrame:
    """``median``, ``lower`` and ``upper`` of (draw, ...) values, one row a cell, NaN left out."""
    check_ci_prob(ci_prob)
    cells = pd.DataFrame(draws.reshape(len(draws), len(index)))
    quantiles = cells.quantile([0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]).to_numpy(dtype=float)
    return pd.DataFrame(quantiles.T, index=index, columns=["median", "lower", "upper"])


def mean_table(draws: np.ndarray, index: pd.Index, ci_prob: float) -> pd.DataFrame:
    """``mean``, ``sd``, ``lower`` and ``upper`` of (draw, ...) values, one row a cell."""
    table = quantile_table(draws, index, ci_prob)
    table = table.assign(mean=draws.mean(axis=0).ravel(), sd=draws.std(axis=0).ravel())
    return table[["mean", "sd", "lower", "upper"]]


def labelled_rows(rows: list[tuple], names: list[str]) -> pd.MultiIndex:
    """An index whose levels keep their order of appearance, so that `unstack` does too."""
    columns = [pd.Index([row[at] for row in rows]).factorize() for at in range(len(names))]
    codes, levels = zip(*columns, strict=True)
    return pd.MultiIndex(levels=levels, codes=codes, names=names)

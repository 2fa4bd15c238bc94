"""Class probabilities beside the rows that they belong to."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from pymc_lca.data.notices import listing
from pymc_lca.posterior.fits.reading import AnyFit
from pymc_lca.posterior.tables.classification import class_probabilities


def with_classes(data: Any, fit: AnyFit, *, block: str | None = None) -> Any:
    """Your table with the columns of `class_probabilities` added, and no row more or less.

    ``data.join`` is not safe for this: it multiplies the rows whose index labels repeat.

    Parameters
    ----------
    data : DataFrame
        The table that the model was given. A pandas DataFrame whose labels are unique may be
        reordered or cut down; any other must have the same rows in the same order.
    fit : InferenceData, DataTree, MaximumLikelihoodFit or DataFrame
        A result of `relabel`, `deoutlier` or `fit_ml`; or a table from `class_probabilities` or
        `predict`.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    DataFrame
        A new one, of the same library as ``data``.
    """
    table = fit if isinstance(fit, pd.DataFrame) else class_probabilities(fit, block=block)
    is_pandas = isinstance(data, pd.DataFrame)
    frame = data if is_pandas else nw.from_native(data, eager_only=True, pass_through=True)
    if not (is_pandas or isinstance(frame, nw.DataFrame)):
        raise TypeError(f"data must be a DataFrame, got {type(data).__name__}.")
    if taken := sorted(set(map(str, table.columns)) & set(map(str, frame.columns))):
        raise ValueError(f"data already has the columns {listing(taken)}. Drop or rename them.")
    if is_pandas:
        added = table.iloc[_positions(data.index, table.index)].reset_index(drop=True)
        return pd.concat([data.reset_index(drop=True), added], axis=1).set_axis(data.index)
    if len(frame) != len(table):
        raise ValueError(f"data has {len(frame):,} rows, and the model's had {len(table):,}.")
    backend = nw.get_native_namespace(frame)
    values = table.astype(object).where(table.notna(), None)
    columns = [nw.new_series(str(name), values[name].tolist(), backend=backend) for name in table]
    return frame.with_columns(columns).to_native()


def _positions(wanted: pd.Index, known: pd.Index) -> np.ndarray:
    if wanted.equals(known):
        return np.arange(len(known))
    if known.has_duplicates:
        raise ValueError(
            "The index of data differs from that of the model's table, and repeated labels make "
            "the match ambiguous. Pass the table with its rows as the model got them."
        )
    positions = known.to_flat_index().get_indexer(wanted.to_flat_index())
    if (positions < 0).any():
        raise ValueError(
            f"The rows {listing(wanted[positions < 0], 3)} of data were not in the model's table. "
            "For new people, pass predict(fit, data) in place of the fit."
        )
    return positions

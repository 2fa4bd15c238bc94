"""Which items tell the classes apart (White, Wyse & Murphy 2016, §4.3)."""

import numpy as np
import pandas as pd

from pymc_lca.posterior.tables.counts import count_draws, indicator_error
from pymc_lca.results.stored import INCLUDED, N_CLASSES, read_model
from pymc_lca.results.trees import Result


def inclusion_probabilities(
    result: Result, *, by_count: bool = False, block: str | None = None
) -> pd.DataFrame:
    """The posterior probability that each item differs between the classes.

    Parameters
    ----------
    result : InferenceData or DataTree
        A raw result or a relabelled fit of a model with ``select_items=True``. All draws are
        used, whatever count a fit was conditioned on.
    by_count : bool, default False
        Condition on each visited number of classes: the coincidence matrix of White, Wyse &
        Murphy (2016). Read it beside `class_count`, since a rare count has few draws.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    pandas.DataFrame
        One row an item, with its ``probability`` and the Monte Carlo standard error ``mcse``.
        With ``by_count``, one row a count and one column an item.
    """
    stored, draws = read_model(result, block), count_draws(result, block)
    items = pd.Index(stored.survey.items, name="item")
    if INCLUDED not in draws and stored.settings.get("select_items"):
        raise ValueError(
            f"The posterior lacks {stored.name(INCLUDED)!r}. Sample without leaving it out."
        )
    if INCLUDED not in draws:
        raise ValueError(
            "This result has no item selection. Build the model with select_items=True."
        )
    included = draws[INCLUDED].values.astype(bool)
    if by_count:
        counts = pd.Index(draws[N_CLASSES].values.ravel().astype(np.int64), name=N_CLASSES)
        table = pd.DataFrame(included.reshape(len(counts), -1), index=counts, columns=items)
        return table.groupby(level=N_CLASSES).mean()
    errors = [indicator_error(trace) for trace in np.moveaxis(included, 2, 0)]
    return pd.DataFrame({"probability": included.mean(axis=(0, 1)), "mcse": errors}, index=items)

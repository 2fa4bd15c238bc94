"""Figures of item profiles and odds ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pymc_lca.data.notices import listing
from pymc_lca.data.table import as_list, name_of
from pymc_lca.plots.forest import Group, draw_forest, label_scale
from pymc_lca.plots.style import INK, figure_of
from pymc_lca.posterior.intervals import CI_PROB
from pymc_lca.posterior.parameters import CLASS_DIM
from pymc_lca.posterior.tables.estimates import (
    direct_odds_ratios,
    item_profiles,
    membership_odds_ratios,
)
from pymc_lca.results.stored import read_model
from pymc_lca.results.trees import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LARGEST_RATIO = 1e30  # drawn in place of larger odds ratios, which may be infinite
_RATIO_COLUMNS = ["odds_ratio", "lower", "upper"]


def plot_profiles(
    fit: Result,
    items: Any = None,
    *,
    ci_prob: float = CI_PROB,
    ax: Any = None,
    block: str | None = None,
) -> Figure:
    """Plot `item_profiles`: the probability of each answer in each class, with its interval.

    An item with two levels shows only its last.

    Parameters
    ----------
    fit : InferenceData or DataTree
        A result of `relabel` or `deoutlier`.
    items : list of columns, optional
        The items to show, in this order. By default all.
    ci_prob : float, default 0.95
        The probability of the equal-tailed intervals.
    ax : Axes or sequence of Axes, optional
        One for all classes together, or one a class. By default a new figure, in which up to
        four classes share a panel and more get one each.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table, survey = item_profiles(fit, ci_prob=ci_prob, block=block), read_model(fit, block).survey
    names = survey.items if items is None else [name_of(item) for item in as_list(items)]
    if not names or not set(names) <= set(survey.items):
        raise ValueError(
            f"items must be among {listing(survey.items, 20)}; got "
            f"{listing(name for name in names if name not in survey.items) or 'none'}."
        )
    groups: list[Group] = []
    responses: list[int] = []
    for item in map(survey.items.index, names):
        name, levels = survey.items[item], survey.levels[item]
        groups.append(
            Group(name, levels) if len(levels) > 2 else Group("", [f"{name} = {levels[-1]}"])
        )
        end = survey.first_response[item + 1]
        responses += range(end - len(groups[-1].labels), end)
    values = table[["mean", "lower", "upper"]].to_numpy().reshape(len(survey.responses), -1, 3)
    panels = draw_forest(groups, values[responses], range(values.shape[1]), ax)
    ticks = np.linspace(0, 1, 5 if len(panels) == 1 else 3)
    for panel in panels:
        panel.set_xlim(-0.04, 1.04)
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    label_scale(panels, f"Probability of the answer, with {100 * ci_prob:g}% interval")
    return figure_of(panels[0])


def plot_odds_ratios(
    fit: Result,
    effects: Literal["membership", "direct"] = "membership",
    *,
    reference: int = 0,
    ci_prob: float = CI_PROB,
    ax: Any = None,
    block: str | None = None,
) -> Figure:
    """Plot `membership_odds_ratios` or `direct_odds_ratios` on a logarithmic scale.

    Parameters
    ----------
    fit, ci_prob, block
        As in `plot_profiles`.
    effects : {"membership", "direct"}, default "membership"
        Which covariate effects to show.
    reference : int, default 0
        The class that membership odds are against.
    ax : Axes or sequence of Axes, optional
        One, or for membership one for each class but the reference.

    Returns
    -------
    matplotlib.figure.Figure
    """
    classes = None
    if effects == "membership":
        table = membership_odds_ratios(fit, reference, ci_prob=ci_prob, block=block)
        groups = [Group("", [term]) for term in table.index.unique("term")]
        classes, title = (
            list(table.index.unique(CLASS_DIM)),
            f"Odds ratio against class {reference}",
        )
    elif effects == "direct":
        table, title = direct_odds_ratios(fit, ci_prob=ci_prob, block=block), "Odds ratio"
        by_item = table["against"].groupby(level=["term", "item"], sort=False)
        groups = [_direct_group(f"{term} on {item}", rows) for (term, item), rows in by_item]
    else:
        raise ValueError(f"effects must be 'membership' or 'direct', got {effects!r}.")
    if table.empty:
        needs = "two classes and " if effects == "membership" else ""
        raise ValueError(f"This fit has no odds ratios to plot: they need {needs}{effects}= terms.")
    values = table[_RATIO_COLUMNS].to_numpy().clip(1 / _LARGEST_RATIO, _LARGEST_RATIO)
    panels = draw_forest(groups, values.reshape(-1, len(classes or [0]), 3), classes, ax)
    for panel in panels:
        _ratio_scale(panel, values, most_ticks=7 if len(panels) == 1 else 3)
    label_scale(panels, f"{title}, with {100 * ci_prob:g}% interval")
    return figure_of(panels[0])


def _direct_group(effect: str, against: pd.Series) -> Group:
    contrasts = [f"{level} vs {last}" for (_, _, level), last in against.items()]
    if len(contrasts) == 1:
        return Group("", [f"{effect}: {contrasts[0]}"])
    return Group(effect, contrasts)


def _ratio_scale(ax: Axes, ratios: np.ndarray, most_ticks: int) -> None:
    low, high = min(ratios.min(), 1.0), max(ratios.max(), 1.0)
    margin = max((high / low) ** 0.06, 1 + 1e-12)
    low, high = low / margin, high * margin
    ax.set_xscale("log")
    ax.set_xlim(low, high)
    ticks = _ratio_ticks(low, high, most_ticks)
    ax.set_xticks(ticks, [_ratio_text(tick) for tick in ticks])
    ax.minorticks_off()
    ax.axvline(1, color=INK, linewidth=0.8, zorder=1)


def _ratio_ticks(low: float, high: float, most: int) -> np.ndarray:
    """Round numbers within the limits, 1 among them."""
    from matplotlib.ticker import MaxNLocator

    powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    choices = [np.outer(10**powers, steps).ravel() for steps in ([1, 2, 5], [1, 3])]
    choices += [10 ** powers[powers % stride == 0] for stride in range(1, len(powers) + 1)]
    if high / low < 5:
        linear = (MaxNLocator(n, steps=[1, 2, 5, 10]) for n in range(most, 0, -1))
        choices[:0] = [1 + np.array(ticks.tick_values(low - 1, high - 1)) for ticks in linear]
    inside = (ticks[(low <= ticks) & (ticks <= high)] for ticks in choices)
    return next(ticks for ticks in inside if len(ticks) <= most)


def _ratio_text(tick: float) -> str:
    return f"{tick:.13g}" if 1e-3 <= tick <= 1e3 else f"$10^{{{np.log10(tick):.3g}}}$"

"""Figures that follow the classes from draw to draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_lca.data.notices import listing
from pymc_lca.plots.style import (
    INK,
    LABEL_SIZE,
    PLAIN_TEXT,
    class_colour,
    class_marker,
    figure_of,
    given_axes,
    new_axes,
    one_axes,
    side_legend,
    whole_ticks,
    wrapped,
)
from pymc_lca.posterior.parameters import (
    CLASS_DIM,
    PERMUTATION,
    RELABELLING,
    flat_draws,
    is_relabelled,
    original_draws,
)
from pymc_lca.posterior.streaming import evenly_spaced
from pymc_lca.posterior.tables.counts import posterior_of
from pymc_lca.results.stored import ALLOCATION, read_model
from pymc_lca.results.trees import Result, groups_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWS = 2000  # more would only be drawn on top of each other
_DRAW_LABEL = "Draw (chains end to end)"


def plot_relabelling(
    fit: Result, response: str | None = None, *, ax: Any = None, block: str | None = None
) -> Figure:
    """Plot the class shares of each draw under the sampler's labels and after relabelling.

    Colours that mix above should form separate bands below. Classes of the same size overlap
    all the same; choose a ``response`` on which they differ. Up to 2,000 draws are shown.

    Parameters
    ----------
    fit : InferenceData or DataTree
        A result of `relabel` or `deoutlier`. The raw result is not needed.
    response : str, optional
        Show the probability of this answer, written ``"item=level"``, in place of the shares.
    ax : pair of Axes, optional
        Where to draw before and after. By default a new figure.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    matplotlib.figure.Figure
    """
    stored = read_model(fit, block)
    draws, responses = original_draws(fit, stored), stored.survey.responses
    after = np.asarray(flat_draws(draws, stored.name("class_share")))
    if response is not None:
        if response not in responses:
            raise ValueError(f"response must be one of {listing(responses)}; got {response!r}.")
        probabilities = np.asarray(flat_draws(draws, stored.name("item_prob")))
        after = probabilities[:, :, responses.index(response)]
    raw_label = np.asarray(flat_draws(groups_of(fit)[RELABELLING], stored.name(PERMUTATION)))
    before = np.take_along_axis(after, raw_label.argsort(axis=1), axis=1)
    panels = new_axes(7.5, 6.0, rows=2) if ax is None else given_axes(ax, 2)
    shown = evenly_spaced(len(after), _MOST_DRAWS)
    for panel, values, when in zip(panels, (before, after), ("Before", "After"), strict=True):
        _draw_traces(panel, shown, values[shown], draws.sizes["chain"], draws.sizes["draw"])
        named = f"{wrapped(response, 80)}\n\n" if response and when == "Before" else ""
        panel.set_title(f"{named}{when} relabelling", loc="left", size=LABEL_SIZE, **PLAIN_TEXT)
        panel.set_ylabel("Class share" if response is None else "Probability")
        side_legend(panel, "Class" if when == "After" else "Raw label", markerscale=3)
    panels[1].set_xlabel(_DRAW_LABEL)
    return figure_of(panels[0])


def plot_class_sizes(result: Result, *, ax: Axes | None = None, block: str | None = None) -> Axes:
    """Plot the number of people in each class in each draw. Up to 2,000 draws are shown.

    Parameters
    ----------
    result : InferenceData or DataTree
        A relabelled fit; without stored allocations, the sizes are the shares times the number
        of people. A raw result needs allocations, and its classes are ranked by size in each
        draw, so that small ones can be seen to come and go.
    ax, block
        As in `plot_class_count`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    stored, groups = read_model(result, block), groups_of(result)
    posterior, relabelled = posterior_of(groups), is_relabelled(groups, stored)
    n_chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    shown = evenly_spaced(n_chains * length, _MOST_DRAWS)
    allocation = flat_draws(posterior, stored.name(ALLOCATION))
    if allocation is None:
        shares = flat_draws(original_draws(result, stored), stored.name("class_share"))
        sizes = np.asarray(shares)[shown] * stored.survey.n_people
    else:
        width = posterior.sizes[stored.name(CLASS_DIM)] if relabelled else int(allocation.max()) + 1
        sizes = np.array([np.bincount(allocation[draw], minlength=width) for draw in shown])
    if not relabelled:
        sizes = -np.sort(-sizes, axis=1)[:, : np.count_nonzero(sizes, axis=1).max()]
        sizes = np.where(sizes > 0, sizes, np.nan)
    ax = one_axes(ax, 7.5)
    _draw_traces(ax, shown, sizes, n_chains, length)
    ax.set(xlabel=_DRAW_LABEL, ylabel="Expected people" if allocation is None else "People")
    ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    side_legend(ax, "Class" if relabelled else "Size rank", markerscale=3)
    return ax


def _draw_traces(
    ax: Axes, draws: np.ndarray, values: np.ndarray, n_chains: int, length: int
) -> None:
    """(draw, class) values as dots, which unlike lines do not paint over each other's range."""
    size = 3.5 if len(draws) < 300 else 2.0
    for klass, trace in enumerate(values.T):
        style: dict[str, Any] = {"color": class_colour(klass), "ms": size, "markeredgewidth": 0}
        ax.plot(draws, trace, class_marker(klass), label=str(klass), rasterized=True, **style)
    for chain in range(1, n_chains):
        ax.axvline(chain * length - 0.5, color=INK, linewidth=0.6)
    ax.set_xlim(-0.5, n_chains * length - 0.5)
    whole_ticks(ax.xaxis, 8)

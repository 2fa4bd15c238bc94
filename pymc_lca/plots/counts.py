"""Figures about the number of classes, and the items that tell them apart."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pymc_lca.classical.eigenvalue import EigenvalueCriterion
from pymc_lca.plots.style import (
    INK,
    LABEL_SIZE,
    LINE_HEIGHT,
    MUTED,
    PLAIN_TEXT,
    label_width,
    n_lines,
    one_axes,
    side_legend,
    whole_ticks,
    wrapped,
)
from pymc_lca.posterior.tables.counts import class_count, count_draws
from pymc_lca.posterior.tables.inclusion import inclusion_probabilities
from pymc_lca.posterior.tables.terms import in_words
from pymc_lca.results.stored import N_CLASSES, read_model
from pymc_lca.results.trees import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TRACED_COUNTS = 6
_LINE_STYLES = ("-", "--", ":", "-.")


def plot_class_count(result: Result, *, ax: Axes | None = None, block: str | None = None) -> Axes:
    """Plot the posterior of the number of classes, with its prior and two Monte Carlo errors.

    Parameters
    ----------
    result : InferenceData or DataTree
        A raw result or a relabelled fit; all raw draws are shown.
    ax : Axes, optional
        Where to draw. By default a new figure.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table, settings = class_count(result, block=block), read_model(result, block).settings
    ax = one_axes(ax)
    errors = {"yerr": 2 * table["mcse"], "ecolor": INK}
    ax.bar(table.index, table["probability"], color="#b3b3b3", label="Posterior", **errors)
    last = int(table.index.max()) + 1
    if settings["n_classes"] is None:
        prior = settings["count_prior"][:last]
        ax.plot(range(1, len(prior) + 1), prior, "o:", color=INK, mfc="white", ms=4, label="Prior")
        side_legend(ax, "")
    ax.set(xlabel="Number of classes", ylabel="Probability", xlim=(0.4, last + 0.6), ylim=(0, None))
    whole_ticks(ax.xaxis, 20)
    return ax


def plot_occupancy(result: Result, *, ax: Axes | None = None, block: str | None = None) -> Axes:
    """Plot each chain's running share of draws at each number of classes.

    Lines of one colour are the chains at one count: they level off together once the run is
    long enough. The six most probable counts are shown.

    Parameters
    ----------
    result, ax, block
        As in `plot_class_count`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib import colormaps

    trace = count_draws(result, block)[N_CLASSES]
    counts, visits = np.unique(trace, return_counts=True)
    shown = np.sort(counts[np.argsort(-visits, kind="stable")[:_MOST_TRACED_COUNTS]])
    ax, so_far = one_axes(ax), np.arange(1, trace.sizes["draw"] + 1)
    for count, colour in zip(
        shown, colormaps["viridis"](np.linspace(0, 0.92, len(shown))), strict=True
    ):
        for chain, shares in enumerate((trace.values == count).cumsum(axis=1) / so_far):
            label, dashes = None if chain else str(count), _LINE_STYLES[chain % len(_LINE_STYLES)]
            ax.plot(so_far, shares, color=colour, linestyle=dashes, linewidth=1.2, label=label)
    ax.set(xlabel="Draw (one line a chain)", ylabel="Share of draws so far", ylim=(-0.02, 1.02))
    whole_ticks(ax.xaxis, 6)
    hidden = f"\n({len(shown)} of {len(counts)})" if len(shown) < len(counts) else ""
    side_legend(ax, f"Number of\nclasses{hidden}")
    return ax


def plot_inclusion(result: Result, *, ax: Axes | None = None, block: str | None = None) -> Axes:
    """Plot each item's inclusion probability at each count: the coincidence heat map.

    Under each count stands its posterior probability, and the last column is over all counts.

    Parameters
    ----------
    result : InferenceData or DataTree
        A raw result or a relabelled fit of a model with ``select_items=True``.
    ax, block
        As in `plot_class_count`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    by_count = inclusion_probabilities(result, by_count=True, block=block)
    weights = class_count(result, block=block)["probability"]
    values = np.column_stack([by_count.T, weights @ by_count])
    survey = read_model(result, block).survey
    labels = wrapped([in_words(survey, item) for item in by_count])
    edges = np.cumsum([0, *(LINE_HEIGHT * n_lines(label) + 0.08 for label in labels)])
    centres, columns = (edges[:-1] + edges[1:]) / 2, np.arange(values.shape[1])
    ax = one_axes(ax, label_width(labels) + max(0.48 * len(columns), 3.2) + 0.5, edges[-1] + 1.2)
    sides = np.arange(len(columns) + 1) - 0.5
    ax.pcolormesh(sides, edges, values, cmap="Blues", vmin=0, vmax=1, edgecolors="white", lw=0.5)
    for (item, column), value in np.ndenumerate(values):
        text = ax.text(column, centres[item], f"{value:.2f}", ha="center", va="center")
        text.set(color="white" if value > 0.65 else "black", fontsize=LABEL_SIZE - 1)
    ax.axvline(sides[-2], color="white", linewidth=4)
    shares = [f"{count}\n{f'{p:.0%}' if p >= 0.01 else '<1%'}" for count, p in weights.items()]
    ax.set_xticks(columns, [*shares, "All"], fontsize=LABEL_SIZE, **PLAIN_TEXT)
    ax.set_yticks(centres, labels, fontsize=LABEL_SIZE, **PLAIN_TEXT)
    ax.set(xlabel="Number of classes, and its probability", ylim=(edges[-1], 0))
    ax.set_title("Inclusion probability", fontsize=LABEL_SIZE + 1)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def plot_scree(criterion: EigenvalueCriterion, *, ax: Axes | None = None) -> Axes:
    """Plot the eigenvalues of `eigenvalue_criterion` against their threshold.

    Parameters
    ----------
    criterion : EigenvalueCriterion
        What `eigenvalue_criterion` returned.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(criterion, EigenvalueCriterion):
        raise TypeError(
            f"Expected the result of lca.eigenvalue_criterion(), got {type(criterion).__name__}."
        )
    ax, values, n_large = one_axes(ax), criterion.eigenvalues, criterion.n_classes - 1
    rank, size = np.arange(1, len(values) + 1), 5 if len(values) <= 40 else 3
    ax.plot(rank, values, "o-", color=MUTED, markerfacecolor="white", markersize=size, linewidth=1)
    counted = f"{n_large} above it: {n_large + 1} {'classes' if n_large else 'class'}"
    ax.plot(rank, criterion.threshold, "--", color=INK, linewidth=1, label="Threshold")
    ax.plot(rank[:n_large], values[:n_large], "o", color=INK, markersize=size, label=counted)
    ax.set(xlabel="Rank", ylabel="Eigenvalue")
    ax.set_ylim(bottom=min(0, values.min()))
    whole_ticks(ax.xaxis)
    ax.legend(frameon=False, fontsize=LABEL_SIZE)
    return ax

"""Estimates with intervals in labelled rows, the classes together or side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pymc_lca.plots.style import (
    BAND,
    INK,
    LABEL_SIZE,
    LINE_HEIGHT,
    PLAIN_TEXT,
    class_colour,
    class_label,
    class_marker,
    given_axes,
    label_width,
    n_lines,
    new_axes,
    side_legend,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_OVERLAID = 4  # more classes than this get a panel each
_CLASS_HEIGHT = 0.075  # inches for each class that shares a row
_PADDING = 0.1  # inches between rows
_RULE = "#dddddd"
_LONG_FIGURE = 8.0  # inches of rows beyond which the scale is repeated at the top


class Group(NamedTuple):
    """Rows that belong together, under a heading unless that is empty."""

    heading: str
    labels: Sequence[str]


class _Layout(NamedTuple):
    """Positions in inches from the top."""

    labels: list[str]  # of headings and rows
    centres: np.ndarray
    is_heading: np.ndarray
    dividers: np.ndarray  # between rows that hold several classes
    edges: np.ndarray  # (group + 1,)


def draw_forest(
    groups: Sequence[Group], values: np.ndarray, classes: Mapping[int, Any] | None, ax: Any
) -> list[Axes]:
    """Draw (row, class, 3) centres, lower and upper ends.

    ``classes`` has the name or number of each class by its position, or is None for shared values.
    """
    n_series = values.shape[1]
    panels = [] if ax is None else given_axes(ax, 1, n_series)
    n_panels = len(panels) or (1 if n_series <= MOST_OVERLAID else n_series)
    in_a_row = n_series // n_panels
    layout = _lay_out(groups, in_a_row)
    if not panels:
        width = label_width(layout.labels) + max(5.0, 1.05 * n_panels + 0.5)
        panels = new_axes(width, max(layout.edges[-1] + 1.1, 1.9), columns=n_panels)
    for panel in panels:
        _draw_rows(panel, layout, labelled=panel is panels[0])
    offsets = _CLASS_HEIGHT * (np.arange(in_a_row) - (in_a_row - 1) / 2)
    for series in range(n_series):
        panel = panels[series % n_panels]
        klass, name = (None, "") if classes is None else list(classes.items())[series]
        y = layout.centres[~layout.is_heading] + offsets[series % in_a_row]
        _draw_intervals(panel, y, values[:, series], klass, name, overlaid=in_a_row > 1)
        if n_panels > 1:
            title = class_label(name) if isinstance(name, str) else f"Class {name}"
            panel.set_title(title, fontsize=LABEL_SIZE + 1)
    if n_panels == 1 and classes is not None:
        side_legend(panels[0], "Class")
    return panels


def label_scale(panels: Sequence[Axes], text: str) -> None:
    """Name the horizontal scale once, under the middle panel."""
    label = panels[(len(panels) - 1) // 2].set_xlabel(text, **PLAIN_TEXT)
    if len(panels) % 2 == 0:
        label.set_x(1.0)


def _lay_out(groups: Sequence[Group], in_a_row: int) -> _Layout:
    texts = [text for group in groups for text in filter(None, [group.heading, *group.labels])]
    short = dict(zip(texts, wrapped(texts), strict=True))
    labels, heights, is_heading, edges = [], [], [], [0.0]
    for group in groups:
        headings = [group.heading] if group.heading else []
        for position, text in enumerate([*headings, *group.labels]):
            labels.append(short.get(text, text))
            is_heading.append(position < len(headings))
            marks = _CLASS_HEIGHT * in_a_row * (0.7 if is_heading[-1] else 1.0)
            heights.append(max(LINE_HEIGHT * n_lines(labels[-1]), marks))
            heights[-1] += _PADDING if in_a_row > 1 or not headings else _PADDING / 4
        edges.append(sum(heights))
    centres = np.cumsum(heights) - np.array(heights) / 2
    dividers = np.cumsum(heights)[: -1 if in_a_row > 1 else 0]
    return _Layout(labels, centres, np.array(is_heading), dividers, np.array(edges))


def _draw_rows(ax: Axes, layout: _Layout, labelled: bool) -> None:
    for top, bottom in zip(layout.edges[:-1:2], layout.edges[1::2], strict=True):
        ax.axhspan(top, bottom, color=BAND, linewidth=0, zorder=0)
    for divider in layout.dividers:
        ax.axhline(divider, color=_RULE, linewidth=0.5, zorder=0.5)
    ax.set_ylim(layout.edges[-1], 0)
    ax.grid(axis="x", color=_RULE, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(axis="x", labelsize=LABEL_SIZE - 1, labeltop=layout.edges[-1] > _LONG_FIGURE)
    ax.tick_params(axis="y", length=0, labelleft=labelled)
    if labelled:
        ax.set_yticks(layout.centres, layout.labels, fontsize=LABEL_SIZE, **PLAIN_TEXT)
        for label, is_heading in zip(ax.get_yticklabels(), layout.is_heading, strict=True):
            label.set_fontweight("bold" if is_heading else "normal")


def _draw_intervals(
    ax: Axes, y: np.ndarray, values: np.ndarray, klass: int | None, name: Any, overlaid: bool
) -> None:
    colour = INK if klass is None else class_colour(klass)
    marker = class_marker(klass or 0) if overlaid else "o"
    ax.hlines(y, values[:, 1], values[:, 2], color=colour, linewidth=1.6)
    ax.plot(values[:, 0], y, marker, color=colour, markersize=4.5, label=class_label(name))

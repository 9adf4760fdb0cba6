"""Means with their intervals, beside letters or a tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..._typing import Array
from ...numerics.comparisons.multiplicity import t_critical
from ..letters import DASH
from .canvas import (
    COLOURS,
    GREY,
    MAX_NAMED_ROWS,
    PLAIN,
    caption,
    name_rows,
    panels,
    row_font,
    row_size,
)

_TOO_MANY = "Orthogonal groups are chosen from the data, and are often too many"


def _draw_means(
    ax: Axes,
    means: pd.DataFrame,
    df: Array | float,
    alpha: float,
    response: str,
    colours: str | Sequence[str] = "black",
) -> Array:
    """Return the intervals' upper ends."""
    rows, centre = np.arange(len(means)), means["mean"].to_numpy()
    margin = np.nan_to_num(t_critical(alpha, df) * means["std_err"].to_numpy())
    few = len(means) <= 25
    ax.hlines(rows, centre - margin, centre + margin, colors=colours, linewidth=1.2 if few else 0.8)
    ax.scatter(centre, rows, c=colours, s=24 if few else 9, zorder=3)
    name_rows(ax, list(means.index), " x ".join(map(str, means.index.names)))
    ax.set_xlabel(f"{response}: mean and {100 * (1 - alpha):g}% confidence interval", **PLAIN)
    return np.asarray(centre + margin)


def _write_beside(ax: Axes, ends: Array, labels: Sequence[str]) -> None:
    if len(labels) > MAX_NAMED_ROWS:
        return
    style = {"textcoords": "offset points", "va": "center", "size": row_font(len(labels)), **PLAIN}
    for row, (end, label) in enumerate(zip(ends, labels, strict=True)):
        ax.annotate(label, (end, row), (5, 0), **style)
    left, right = ax.get_xlim()
    ax.set_xlim(left, right + (right - left) * min(0.02 * max(map(len, labels)), 0.5))


def plot_letters(
    ax: Axes | None,
    means: pd.DataFrame,
    df: Array,
    alpha: float,
    response: str,
    labels: Sequence[str],
    key: str,
) -> Figure:
    figure, (ax,) = panels(ax, row_size(list(means.index), 5.2))
    _write_beside(ax, _draw_means(ax, means, df, alpha, response), labels)
    key += f"; c{DASH}k: letters c to k" if any(DASH in label for label in labels) else ""
    caption(ax, key if len(means) <= MAX_NAMED_ROWS else "Too many levels for letters: see .groups")
    return figure


def plot_groups(
    ax: Axes | None,
    groups: pd.DataFrame,
    df: float,
    alpha: float,
    response: str,
    method: str,
    linkage: Array,
    descending: Array,
    height: str,
) -> Figure:
    figure, (ax, tree) = panels(ax, row_size(list(groups.index), 7), (5, 2), sharey=True)
    colours = [COLOURS[code % len(COLOURS)] for code in pd.factorize(groups["group"])[0]]
    _write_beside(ax, _draw_means(ax, groups, df, alpha, response, colours), list(groups["group"]))
    caption(ax, _TOO_MANY if method == "orthogonal" else f"Groups: {method}")

    # Each node: its row, its height, and its group's colour if it lies within one group.
    nodes = [(float(row), 0.0, colours[row]) for row in np.argsort(descending)]
    within, lines = len(groups) - groups["group"].nunique(), []
    for step, (one, other, distance, _) in enumerate(linkage):
        (y1, x1, colour), (y2, x2, _) = nodes[int(one)], nodes[int(other)]
        nodes.append(((y1 + y2) / 2, distance, colour if step < within else GREY))
        lines.append([(x1, y1), (distance, y1), (distance, y2), (x2, y2)])
    branch_colours = [colour for *_, colour in nodes[len(groups) :]]
    tree.add_collection(LineCollection(lines, colors=branch_colours, linewidths=1))
    tree.set_xlim(0, 1.05 * linkage[:, 2].max() or 1)
    tree.set_xlabel(height)
    tree.locator_params(axis="x", nbins=4, prune="lower")
    tree.spines["left"].set_visible(False)
    tree.tick_params(axis="y", left=False, labelleft=False)
    return figure


def plot_methods(
    ax: Axes | None,
    means: pd.DataFrame,
    df: float,
    alpha: float,
    response: str,
    letters: Mapping[str, Sequence[str]],
) -> Figure:
    if len(means) > MAX_NAMED_ROWS:
        return plot_letters(ax, means, np.asarray(df), alpha, response, [""] * len(means), "")
    widths = [0.2 + 0.075 * max(len(name), *map(len, column)) for name, column in letters.items()]
    size = row_size(list(means.index), 4.4 + sum(widths))
    figure, (ax, table) = panels(ax, size, (4.4, sum(widths)), sharey=True)
    _draw_means(ax, means, df, alpha, response)
    if "orthogonal" in letters:
        caption(ax, _TOO_MANY, 44)
    for x, (name, column) in zip(np.cumsum([0, *widths]), letters.items(), strict=False):
        table.text(x, -0.7, name, va="bottom", size=9, style="italic")
        for row, text in enumerate(column):
            table.text(x, row, text, va="center", size=row_font(len(means)), **PLAIN)
    table.set_xlim(0, sum(widths))
    table.set_axis_off()
    return figure

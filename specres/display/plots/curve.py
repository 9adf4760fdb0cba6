"""Means along a scale of doses, with a curve and its band."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._typing import Array
from ..view import printable
from .canvas import BLUE, GREEN, GREY, ORANGE, PINK, PLAIN, caption, panels, spelled
from .fonts import choose_fonts


def plot_curve(
    ax: Axes | None,
    means: pd.DataFrame,
    doses: Array,
    band: pd.DataFrame,
    optimum: pd.Series | None,
    alpha: float,
    axis_names: tuple[str, str],
    heading: Sequence[str],
) -> Figure:
    """`means` has `mean` and `margin`; `band` has `mean`, `ci_lower` and `ci_upper` by dose."""
    figure, (ax,) = panels(ax, (6.2, 4.8))
    level, on = f"{100 * (1 - alpha):g}%", ~np.isnan(doses)
    x = band.index.to_numpy()
    lower, upper = band[["ci_lower", "ci_upper"]].to_numpy().T
    shade = ax.fill_between(x, lower, upper, color=BLUE, alpha=0.15, lw=0)
    (line,) = ax.plot(x, band["mean"].to_numpy(), color=BLUE)
    centre, margin = means["mean"].to_numpy(), np.nan_to_num(means["margin"].to_numpy())
    points = ax.errorbar(doses[on], centre[on], margin[on], fmt="o", color="black", lw=1, ms=5)
    key: list[tuple[Any, str]] = [
        (points, f"Mean, {level} interval"),
        ((shade, line), f"Curve, {level} band"),
    ]
    if optimum is not None:
        key.append(_mark_optimum(ax, optimum, x[0], x[-1], level))
    styles = itertools.cycle(itertools.product(("--", ":", "-."), (GREY, GREEN, PINK)))
    for name, height in zip(spelled(list(means.index[~on])), centre[~on], strict=True):
        dashes, colour = next(styles)
        key.append((ax.axhline(height, color=colour, ls=dashes, lw=1), f"{name} (no dose)"))
    distinct = np.unique(doses[on])
    if np.diff(distinct).min() > np.ptp(distinct) / 12:
        ax.set_xticks(distinct, [f"{dose:.6g}" for dose in distinct])
    ax.set_xlabel(printable(axis_names[0]), **PLAIN)
    ax.set_ylabel(printable(axis_names[1]), **PLAIN)
    # Labels are set afterwards, since matplotlib drops any that start with an underscore.
    legend = ax.legend([handle for handle, _ in key], ["-"] * len(key), frameon=False, fontsize=8)
    for text, (_, label) in zip(legend.get_texts(), key, strict=True):
        text.set(text=label, **PLAIN)
    caption(ax, heading, 78)
    choose_fonts(ax)
    return figure


def _mark_optimum(
    ax: Axes, optimum: pd.Series, low: float, high: float, level: str
) -> tuple[object, str]:
    """The interval is cut at the doses tried, with an arrow where it goes on."""
    dose, height, lower, upper = optimum
    ax.hlines(height, max(lower, low), min(upper, high), color=ORANGE, lw=1.5, zorder=4)
    for end, marker in (
        (max(lower, low), "|" if lower > low else "<"),
        (min(upper, high), "|" if upper < high else ">"),
    ):
        ax.plot(end, height, marker, color=ORANGE, ms=6, zorder=4)
    (mark,) = ax.plot(dose, height, "D-", color=ORANGE, ms=5, zorder=5)
    return mark, f"{str(optimum.name).capitalize()} at {dose:.4g}, {level} interval"

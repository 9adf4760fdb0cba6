"""The map of a field. All lengths are in points, so that plots are sized to their labels."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..._levels import spell_level
from ..view import printable
from .canvas import GREY, PLAIN, panels

_FONT, _SMALL_FONT, _LINE = 9.0, 6.5, 11.0
_PAGE, _GAP, _HEADING, _EDGE = (800.0, 560.0), 12, 16, 6


class Plot(NamedTuple):
    number: Any
    levels: tuple[Any, ...]
    shade: int  # -1 for none


class Group(NamedTuple):
    """Plots that start a new row and are outlined together: a whole plot, a strip, a block."""

    name: Any  # None for none
    plots: list[Plot]


class Panel(NamedTuple):
    """Groups that are framed together: a block or a replicate."""

    name: str
    groups: list[Group]


@dataclass(frozen=True)
class _Sizes:
    width: float  # of a plot
    height: float
    columns: int  # plots in a row of a panel
    margin: float  # left of a panel, for the names of its groups

    def rows(self, group: Group) -> int:
        return math.ceil(len(group.plots) / self.columns)


def draw_field(ax: Axes | None, field: Sequence[Panel], caption: str, crossed: bool) -> Figure:
    """If `crossed`, columns mean something too: they are outlined, and rows never wrap."""
    sizes = _sizes(field, crossed)
    step_x = sizes.margin + sizes.columns * sizes.width + _GAP
    step_y = _HEADING + sizes.height * max(sum(map(sizes.rows, p.groups)) for p in field) + _GAP / 2
    across = _panels_across(len(field), step_x, step_y, _PAGE if ax is None else _room(ax))
    width = max(across * step_x - _GAP, 300)
    lines = textwrap.wrap(printable(caption), int(width / (0.56 * _FONT)))
    top = _LINE * len(lines) + _EDGE
    height = top + math.ceil(len(field) / across) * step_y

    extent = width + 2 * _EDGE, height + _EDGE
    own_figure = ax is None
    figure, (ax,) = panels(ax, (extent[0] / 72, extent[1] / 72))
    if own_figure:
        figure.set_layout_engine("none")
        ax.set_position((0, 0, 1, 1))
    ax.set(xlim=(-_EDGE, width + _EDGE), ylim=(height, -_EDGE), aspect="equal")
    ax.set_axis_off()
    pen = _Pen(ax, min(room / need for room, need in zip(_room(ax), extent, strict=True)), sizes)
    pen.write(0, 0, "\n".join(lines), _FONT, va="top")
    for i, panel in enumerate(field):
        row, column = divmod(i, across)
        pen.panel(panel, column * step_x + sizes.margin, top + row * step_y + _HEADING, crossed)
    pen.finish()
    return figure


def _room(ax: Axes) -> tuple[float, float]:
    share, figure = ax.get_position(original=True), ax.figure
    scale = 72 / figure.dpi
    return share.width * figure.bbox.width * scale, share.height * figure.bbox.height * scale


def _panels_across(count: int, width: float, height: float, page: tuple[float, float]) -> int:
    """The number side by side that fills the page's shape best, within a page's width."""

    def shrinkage(across: int) -> float:
        return max(across * width / page[0], math.ceil(count / across) * height / page[1])

    return min(range(1, max(int(_PAGE[0] // width), 1) + 1), key=shrinkage)


def _label(levels: Sequence[Any]) -> str:
    """A line for each factor. Long names are wrapped, never cut."""
    texts = [printable(" ".join(spell_level(level).split())) for level in levels]
    return "\n".join(textwrap.fill(text, max(14, len(text) // 4)) for text in texts)


def _text_width(text: str, size: float) -> float:
    """A generous estimate in the default font, where Chinese and Japanese characters are square."""

    def ems(letter: str) -> float:
        if ord(letter) >= 0x2E80 or letter in "MWmw@%":
            return 1.0
        return 0.36 if letter in " .,:;'()-fijlrtI" else 0.74 if letter.isupper() else 0.64

    return size * max(sum(map(ems, line)) for line in text.split("\n"))


def _sizes(field: Sequence[Panel], crossed: bool) -> _Sizes:
    groups = [group for panel in field for group in panel.groups]
    texts = {_label(plot.levels) for group in groups for plot in group.plots}
    names = {_label([group.name]) for group in groups if group.name is not None}
    digits = max(len(str(plot.number)) for group in groups for plot in group.plots)
    width = max(32, 5 * digits + 6, *(_text_width(text, _FONT) + 8 for text in texts))
    height = 15 + _LINE * max(text.count("\n") + 1 for text in texts | names)
    margin = max((_text_width(name, _FONT) + 5 for name in names), default=0)
    longest = max(len(group.plots) for group in groups)
    room = int((_PAGE[0] - margin) // width)
    if len(groups) == 1 and not field[0].name:  # no blocks: a field that is about square
        room = min(room, math.ceil(math.sqrt(1.5 * longest * height / width)))
    return _Sizes(width, height, longest if crossed else _balanced(longest, room), margin)


def _balanced(count: int, room: int) -> int:
    """How many to put in a row, at most `room`, so that the last row is nearly full."""
    return math.ceil(count / math.ceil(count / max(room, 1)))


class _Pen:
    def __init__(self, ax: Axes, scale: float, sizes: _Sizes) -> None:
        self._ax, self._scale, self._sizes = ax, scale, sizes
        self._cells: list[Rectangle] = []
        self._shades: list[Any] = []

    def write(self, x: float, y: float, text: str, size: float, **style: Any) -> None:
        self._ax.text(x, y, text, size=size * self._scale, **PLAIN, **style)

    def _outline(self, x: float, y: float, columns: int, rows: int, weight: float) -> None:
        size = columns * self._sizes.width, rows * self._sizes.height
        line = weight * min(self._scale, 1)
        self._ax.add_artist(Rectangle((x, y), *size, fill=False, color="black", lw=line, zorder=2))

    def panel(self, panel: Panel, x: float, y: float, crossed: bool) -> None:
        sizes, rows = self._sizes, 0
        columns = min(sizes.columns, max(len(group.plots) for group in panel.groups))
        self.write(x, y - 4, panel.name, _FONT, weight="bold")
        for group in panel.groups:
            top = y + rows * sizes.height
            for i, plot in enumerate(group.plots):
                row, column = divmod(i, sizes.columns)
                self._plot(plot, x + column * sizes.width, top + row * sizes.height)
            if group.name is not None:
                middle = top + sizes.rows(group) * sizes.height / 2
                self.write(x - 4, middle, _label([group.name]), _FONT, ha="right", va="center")
            self._outline(x, top, min(len(group.plots), columns), sizes.rows(group), 1.2)
            rows += sizes.rows(group)
        for column in range(columns if crossed else 0):
            self._outline(x + column * sizes.width, y, 1, rows, 1.2)
        self._outline(x, y, columns, rows, 2.2)

    def _plot(self, plot: Plot, x: float, y: float) -> None:
        width, height = self._sizes.width, self._sizes.height
        self._cells.append(Rectangle((x, y), width, height))
        self._shades.append("white" if plot.shade < 0 else colormaps["Set3"](plot.shade, 0.75))
        self.write(x + 2.5, y + 2.5, str(plot.number), _SMALL_FONT, va="top", color="0.3")
        text = _label(plot.levels)
        self.write(x + width / 2, y + height / 2 + 4, text, _FONT, ha="center", va="center")

    def finish(self) -> None:
        cells = PatchCollection(self._cells, facecolors=self._shades, edgecolors=GREY, lw=0.4)
        self._ax.add_collection(cells, autolim=False)

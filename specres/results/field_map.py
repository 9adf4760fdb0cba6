"""From a fit with a spatial trend to the plot that maps it."""

from __future__ import annotations

import numpy as np

from .._typing import Axes, Figure
from ..design.layout import cell_levels, levels_of, occurring_cells
from ..fitting.base import Fit
from ..fitting.correlated.positions import known_positions


def field_map(ax: Axes | None, fitted: Fit) -> Figure:
    """Draw the fit's `trend` and `own_errors` at each plot's place."""
    from ..display.plots.field import plot_field

    layout, field = fitted.layout, fitted.layout.correlation
    assert field is not None and fitted.trend is not None
    axes, places = [], []
    for axis in field.axes:
        order = np.argsort(known_positions(axis, field.text))
        axes.append(levels_of(axis).take(order))
        places.append(np.argsort(order)[axis.codes])
    site, cells = occurring_cells(field.within, len(layout.y))
    sites = cell_levels(cells) if cells else None
    values = fitted.trend, fitted.own_errors
    return plot_field(ax, axes, places, sites, site, values, layout.response_title)

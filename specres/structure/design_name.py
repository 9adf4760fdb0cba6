"""The name of the design that a fit describes, for a paragraph on methods."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import in_prose
from .._typing import Array
from ..design.grid import Grid
from ..design.layout import Factor, Layout, is_nested, occurring_cells
from ..design.names import is_block_name, is_experiment_name

_COMPLETE = 0.8  # the least share of block x treatment cells with plots, in complete blocks


def design_name(layout: Layout, treatments: Sequence[Factor]) -> str:
    """Return words such as "a split plot, with water on whole plots, in ..."."""
    if (term := layout.correlation) and term.time and term.within:
        unit = occurring_cells(term.within, len(layout.y))[0]
        applied = [factor for factor in treatments if not term.has_axis(factor)]
        if applied and all(is_nested(unit, factor.codes) for factor in applied):
            times = f"{_span(np.bincount(unit))} times ({term.time.column})"
            return f"{_of_units(layout, unit, applied)}, with each {term.unit} measured {times}"
    grid, n = Grid(layout.with_random_as_fixed()), len(layout.y)
    others = [f for f in layout.all_factors if f not in treatments and f.size > 1]
    # A pot or a whole plot has one level of some treatment, which a block does not.
    groups = [f for f in others if grid.parents[f].isdisjoint(treatments)]
    cell = occurring_cells(treatments, n)[0]
    terms = [grid.closure(term.factors) for term in grid.layout.terms]
    named = [factor for factor in groups if is_block_name(factor.column)]
    # Whatever its name, a site interacts with treatments in cells that span several blocks.
    spanning = {
        factor
        for term in terms
        if not set(term).isdisjoint(treatments)
        and not any(is_nested(occurring_cells(term, n)[0], block.codes) for block in named)
        for factor in term
    }
    sites = [
        factor
        for factor in groups
        if named
        and factor not in named
        and (is_experiment_name(factor.column) or factor in spanning)
    ]
    blocks = [factor for factor in groups if factor not in sites]
    units = [t for t in terms if not set(t) <= {*treatments, *sites} and not set(t) <= {*groups}]
    unit_cells = [occurring_cells(unit, n)[0] for unit in units]
    site = occurring_cells(sites, n)[0]
    name = _plots(unit_cells, treatments) + _blocking(grid, blocks, sites, cell, site, unit_cells)
    if not sites:
        return name
    return f"a series of {site.max() + 1} trials ({_title(sites)}), each {name}"


def _of_units(layout: Layout, unit: Array, treatments: Sequence[Factor]) -> str:
    """Return the name of the design in which each unit is one row."""

    def constant(terms: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(t for t in terms if all(is_nested(unit, f.codes) for f in t.factors))

    units = replace(
        layout,
        factors=tuple(factor for factor in layout.factors if is_nested(unit, factor.codes)),
        terms=constant(layout.terms),
        random=tuple(term for term in constant(layout.random) if term.size <= unit.max()),
        correlation=None,
    ).subset(np.isin(np.arange(len(unit)), np.unique(unit, return_index=True)[1]))
    names = {factor.name for factor in treatments}
    return design_name(units, [factor for factor in units.factors if factor.name in names])


def _title(factors: Iterable[Factor]) -> str:
    return in_prose(factor.column for factor in factors)


def _plots(unit_cells: Sequence[Array], treatments: Sequence[Factor]) -> str:
    """Return the start of the name, which says what the plots are, or "" for plain plots."""
    # A unit is larger than a plot if some, but not all, of the treatments are constant on it.
    constant = [tuple(f for f in treatments if is_nested(cell, f.codes)) for cell in unit_cells]
    large = sorted(dict.fromkeys(c for c in constant if 0 < len(c) < len(treatments)), key=len)
    if len(large) == 1:
        return f"a split plot, with {_title(large[0])} on whole plots, in "
    if len(large) == 2 and set(large[0]) < set(large[1]):
        middle = _title(factor for factor in large[1] if factor not in large[0])
        whole = _title(large[0])
        return f"a split-split plot, with {whole} on whole plots and {middle} on subplots, in "
    if len(large) == 2 and set(large[0]).isdisjoint(large[1]):
        return f"a strip plot, with strips of {_title(large[0])} across {_title(large[1])}, in "
    return "a design with plots of several sizes, in " if large else ""


def _span(counts: Iterable[int]) -> str:
    least, most = min(counts := list(counts)), max(counts)
    return f"{least}" if least == most else f"{least} to {most}"


def _blocking(
    grid: Grid,
    blocks: Sequence[Factor],
    sites: Sequence[Factor],
    cell: Array,
    site: Array,
    unit_cells: Sequence[Array],
) -> str:
    """Return the rest of the name, which says how the plots are blocked and sampled."""
    n, size = len(cell), int(cell.max()) + 1

    def per_group(inner: Array, group: Array) -> Array:
        """How many different values of `inner` each group has."""
        return np.bincount(np.unique(np.column_stack([group, inner]), axis=0)[:, 0])

    # Rows are samples where a unit has one level of every treatment factor.
    plot = min((c for c in unit_cells if is_nested(c, cell)), key=np.max, default=np.arange(n))
    samples = f" and {_span(np.bincount(plot))} samples in each plot" if plot.max() < n - 1 else ""
    if not blocks:
        replicates = _span(per_group(plot, cell))
        return f"a completely randomized design with {replicates} replicates{samples}"
    codes = [occurring_cells([*sites, *grid.closure([block])], n)[0] for block in blocks]
    counts = [_span(per_group(each, site)) for each in codes]
    filled = [per_group(cell, each).mean() / size for each in codes]
    if len(blocks) == 1:
        kind = "a randomized complete" if filled[0] >= _COMPLETE else "an incomplete"
        name = "" if is_block_name(blocks[0].column) else f" ({blocks[0].column})"
        return f"{kind} block design with {counts[0]} blocks{name}{samples}"
    named = in_prose(f"{k} levels of {b.column}" for k, b in zip(counts, blocks, strict=True))
    if len(blocks) == 2 and counts == [str(size)] * 2 and min(filled) >= _COMPLETE:
        return f"a {size} \N{MULTIPLICATION SIGN} {size} Latin square ({_title(blocks)}){samples}"
    kind = "a design" if min(filled) >= _COMPLETE else "an incomplete block design"
    return f"{kind} that is blocked by {named}{samples}"

"""Signs that a formula without random terms misses the units that were randomized."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from .._errors import SpecresError
from .._typing import Array
from ..design.grid import Grid
from ..design.layout import Factor, Term, is_nested, occurring_cells
from ..design.random_terms import spell_call, spell_formula
from ..design.spelling import (
    is_applied_name,
    is_block_name,
    is_blocking_name,
    is_experiment_name,
    is_place_name,
    is_sample_name,
    is_unit_name,
)
from ..fitting.base import Fitted
from ..numerics.comparisons.multiplicity import f_sf
from .random_advice import random_call
from .roles import Roles, interacts, treatments_with

Errors = Collection[Term | None]  # the error terms in use; None is the residual
_SAMPLES = (
    "Most combinations of {} hold several rows. If these are samples from one plot, they are "
    "counted as plots here, and the p-values are too small"
)
_OWN_PLOTS = " If each row is a plot of its own, the results stand; pass block=False."


def unit_doubts(fitted: Fitted, roles: Roles, errors: Errors) -> list[str]:
    """At most one structure is named, with a call that mends all that were seen."""
    grid = fitted.grid
    if grid.layout.random:
        return _unstated_plots(fitted)
    guessed, pooled = roles.block_was_guessed, None in errors
    nested = _nested_units(grid, roles) if guessed else []
    sites = _sites(grid, roles) if guessed else []
    series = _pooled_sites(grid, roles) if pooled and guessed else []
    places = _places_with_shared_blocks(grid, roles) if pooled and guessed else []
    samples = _sampled_plots(fitted, roles) if pooled and not nested else ()
    split = _unnamed_split(grid, roles) if guessed and not (roles.blocks or nested or sites) else []
    added = [samples] * bool(samples)
    for size in range(1, len(series) + 1):
        added += [(*roles.compared, *some) for some in combinations(series, size)]
    named = [block for block in roles.blocks if is_block_name(block.column)][:1]
    added += [(place, *other) for place in places for other in (roles.compared, named)]
    units = {*roles.blocks, *suspected_units(grid, roles), *_unnamed_blocks(grid, roles, samples)}
    units |= {*series, *(f for f in grid.layout.factors if grid.parents[f].intersection(series))}
    units |= {*places, *split}
    title = " x ".join(factor.column for factor in roles.compared)

    def signs() -> Iterator[tuple[str, str]]:
        for unit in nested:
            yield (
                f"Each {unit.column} has one treatment and several rows, yet {title} is not tested "
                f"against it. If each {unit.column} (a pot, an animal, a whole plot) was treated "
                "as a whole, these p-values are too small",
                " If it is a treatment, pass block=False, or name the real block.",
            )
        for site in (*sites, *series, *places):
            yield (
                f"{title} is not tested against its interaction with {site.column}, which is laid "
                "out as sites or years are. If it is a sample of those, the p-values are too small",
                f" If {site.column} is a treatment, or only these levels matter, the results "
                "stand; name the block or the whole plot as block=.",
            )
        if samples:
            yield _SAMPLES.format(_names(samples)), _OWN_PLOTS
        for block in split:
            yield (
                f"No block was taken, so {title} is tested against the residual, yet the terms are "
                f"those of a split or strip plot. If {block.column} is the block, the p-values are "
                "too small",
                " If another factor is, pass it as block=; if none is, block=False.",
            )
        for error in filter(None, errors):
            if fault := _stratum_fault(grid, error):
                yield fault, ""

    doubts = [f"{sign}: use {random_call(grid, units, added)}.{way}" for sign, way in signs()]
    return [*doubts[:1], *_doubtful_names(grid, roles, errors, title)]


def suspected_units(grid: Grid, roles: Roles) -> set[Factor]:
    """Factors that were not taken as the block, but have the structure of sites or units."""
    sites = _sites(grid, roles)
    inner = [factor for factor in grid.layout.factors if grid.parents[factor].intersection(sites)]
    return {*_nested_units(grid, roles), *sites, *inner}


def _names(factors: Collection[Factor]) -> str:
    *first, last = (factor.column for factor in factors)
    return f"{', '.join(first)} and {last}" if first else last


def _others(grid: Grid, roles: Roles) -> list[Factor]:
    settled = {*grid.closure([*roles.compared, *roles.held]), *roles.blocks}
    return [factor for factor in grid.layout.factors if factor not in settled and factor.size > 1]


def _cells(grid: Grid, factors: Collection[Factor]) -> Array:
    """A dose fitted as a slope tells plots apart too."""
    cell = occurring_cells(tuple(factors), len(grid.layout.y))[0]
    for covariate in grid.layout.covariates:
        _, codes, counts = np.unique(
            covariate.values[:, 0], return_inverse=True, return_counts=True
        )
        if len(counts) == 2 or counts.min() >= max(2, counts.max() / 2):
            cell = np.unique(cell * len(counts) + codes, return_inverse=True)[1]
    return cell


def _mostly_repeated(grid: Grid, factors: Collection[Factor]) -> bool:
    return bool((np.bincount(_cells(grid, factors)) > 1).mean() > 0.5)


def _cells_differ(fitted: Fitted, factors: Collection[Factor]) -> bool:
    """Whether residuals agree more within cells than chance allows: the F of lack of fit, at 5%."""
    try:
        model = fitted.all_fixed
    except SpecresError:
        return False
    cell = _cells(fitted.grid, factors)
    counts = np.bincount(cell)
    between = float((np.bincount(cell, model.residuals) ** 2 / counts).sum())
    df_within = model.n - len(counts)
    df_between, within = model.df_resid - df_within, model.ss_resid - between
    if df_between < 1 or within <= 0:
        return df_between >= 1
    return bool(f_sf(between / df_between / (within / df_within), df_between, df_within) < 0.05)


def _unstated_plots(fitted: Fitted) -> list[str]:
    """Random terms say everything, so only the data themselves can speak against them."""
    grid, layout = fitted.grid, fitted.layout
    factors = [factor for factor in layout.all_factors if factor.size > 1]
    cell = _cells(grid, factors)
    stated = any(is_nested(term.codes, cell) for term in layout.random)
    if stated or not _mostly_repeated(grid, factors) or not _cells_differ(fitted, factors):
        return []
    terms = spell_formula(layout.sides[0], [layout.sides[1]], [[f.name for f in factors]])
    call = spell_call(terms, layout.variance_by.column if layout.variance_by else None)
    return [f"{_SAMPLES.format(_names(factors))}: use {call}."]


def _nested_units(grid: Grid, roles: Roles) -> list[Factor]:
    def lies_in_one_block(unit: Factor) -> bool:
        n, inside = len(grid.layout.y), grid.closure([unit])
        cells = [occurring_cells(f, n)[0].max() for f in (inside, (*inside, *roles.blocks))]
        return bool(cells[0] == cells[1])

    return [
        unit
        for unit in _others(grid, roles)
        if grid.parents[unit].intersection(roles.compared)
        and not is_applied_name(unit.column)
        and not _holds_blocks(grid, unit, roles.blocks)
        and (lies_in_one_block(unit) or not any(is_block_name(b.column) for b in roles.blocks))
    ]


def _holds_blocks(grid: Grid, factor: Factor, blocks: Collection[Factor]) -> bool:
    return any(factor in grid.parents[block] for block in blocks)


def _has_own_blocks(grid: Grid, site: Factor, roles: Roles) -> bool:
    """A plot or an animal within a factor makes that factor a whole-plot treatment instead."""
    return any(
        site in grid.parents[block]
        and not interacts(grid, block, roles.compared)
        and not is_applied_name(block.column)
        and (is_experiment_name(site.column) or not is_unit_name(block.column))
        for block in grid.layout.factors
    )


def _sites(grid: Grid, roles: Roles) -> list[Factor]:
    return [
        site
        for site in _others(grid, roles)
        if interacts(grid, site, roles.compared)
        and not is_applied_name(site.column)
        and _has_own_blocks(grid, site, roles)
    ]


def _pooled_sites(grid: Grid, roles: Roles) -> list[Factor]:
    """Sites whose interaction with the treatment is left in the residual."""
    return [
        site
        for site in (*roles.blocks, *_others(grid, roles))
        if not interacts(grid, site, roles.compared)
        and (is_experiment_name(site.column) or not is_blocking_name(site.column))
        and not is_applied_name(site.column)
        and site.size > 1
        and _has_own_blocks(grid, site, roles)
        and _mostly_repeated(grid, grid.closure([*treatments_with(grid, roles), site]))
    ]


def _unnamed_blocks(grid: Grid, roles: Roles, samples: Collection[Factor]) -> list[Factor]:
    """A factor that interacts with nothing is fitted as a block is, whatever its name."""
    if roles.blocks or not roles.block_was_guessed:
        return []
    return [
        factor
        for factor in _others(grid, roles)
        if factor in samples
        and not is_applied_name(factor.column)
        and not interacts(grid, factor, [f for f in grid.layout.factors if f is not factor])
    ]


def _sampled_plots(fitted: Fitted, roles: Roles) -> tuple[Factor, ...]:
    """The factors whose cells are plots, if most of these hold several rows."""
    grid = fitted.grid
    every = [factor for factor in grid.layout.factors if factor.size > 1]
    numbering = [
        factor
        for factor in _others(grid, roles)
        if is_sample_name(factor.column) and not interacts(grid, factor, set(every) - {factor})
    ]
    factors = tuple(factor for factor in every if factor not in numbering)
    if len(factors) < 2 or not _mostly_repeated(grid, factors):
        return ()
    if any(block.size > 1 for block in roles.blocks):
        return factors
    # An additive factorial looks the same, so without a block's name the data must show it.
    return (
        factors if _unnamed_blocks(grid, roles, factors) and _cells_differ(fitted, factors) else ()
    )


def _places_with_shared_blocks(grid: Grid, roles: Roles) -> list[Factor]:
    """Sites whose replicates are numbered alike, and were fitted as if they were the same."""
    blocks = [block for block in roles.blocks if is_block_name(block.column)]
    return [
        place
        for place in (*roles.blocks, *_others(grid, roles))
        if is_place_name(place.column)
        and place.size > 1
        and blocks
        and not _holds_blocks(grid, place, blocks)
        and not grid.parents[place]
        and not interacts(grid, place, blocks)
        and _mostly_repeated(grid, {*treatments_with(grid, roles), place})
    ]


def _unnamed_split(grid: Grid, roles: Roles) -> list[Factor]:
    """The likely block: the error term is usually written last, and the block first in it."""
    partners = [f for f in _others(grid, roles) if interacts(grid, f, roles.compared)]
    # Partners that do not meet make a split plot; if they do, with one row a cell, a strip plot.
    apart = any(not interacts(grid, one, [other]) for one, other in combinations(partners, 2))
    if not apart and (len(partners) < 2 or _mostly_repeated(grid, grid.layout.factors)):
        return []
    written = (f for term in reversed(grid.layout.terms) for f in term.factors)
    return [f for f in written if f in partners and not is_applied_name(f.column)][:1]


def _stratum_fault(grid: Grid, error: Term) -> str:
    factors = grid.closure(error.factors)
    plots = np.bincount(occurring_cells(factors, len(grid.layout.y))[0])
    if grid.layout.covariates:
        return (
            f"The covariate's slope is estimated within {error.name}, so where the covariate "
            "differs among the levels, pooled tests are too cautious and specific tests too bold"
        )
    if len(plots) < grid.n_cells(factors):
        return f"{error.name} has empty cells, so it gives no exact error"
    if np.ptp(plots):
        return (
            f"The cells of {error.name} have {plots.min()} to {plots.max()} plots, so pooled tests "
            "are approximate, too bold for the levels with more plots"
        )
    return ""


def _doubtful_names(grid: Grid, roles: Roles, errors: Errors, title: str) -> Iterator[str]:
    if not roles.block_was_guessed:
        return
    for block in roles.blocks:
        error = next((e for e in errors if e and block in grid.closure(e.factors)), None)
        is_site = is_experiment_name(block.column) and _has_own_blocks(grid, block, roles)
        is_unit = not grid.parents[block].isdisjoint(treatments_with(grid, roles))
        if error and not (is_block_name(block.column) or is_site or is_unit):
            yield (
                f"{block.column} was taken as a block, by its name alone, so {title} is tested "
                f"against {error.name}. If its levels are a random sample, confirm it with "
                f"block={block.column!r}; if it is a treatment, pass block=False."
            )

"""Signs that a formula without random terms misses the units that were randomized."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from ..design.grid import Grid
from ..design.layout import Factor, Term, occurring_cells
from ..design.spelling import (
    is_applied_name,
    is_block_name,
    is_blocking_name,
    is_experiment_name,
    is_unit_name,
)
from .random_advice import random_call
from .roles import Roles, interacts, looks_like_codes, treatments_with

Errors = Collection[Term | None]  # the error terms in use; None is the residual


def unit_doubts(grid: Grid, roles: Roles, errors: Errors) -> list[str]:
    """At most one structure is named, with a call that mends all that were seen."""
    if grid.layout.random:
        return []
    nested = _nested_units(grid, roles) if roles.block_was_guessed else []
    sites = _sites(grid, roles) if roles.block_was_guessed else []
    samples = _sampled_plots(grid, roles, nested) if None in errors else ()
    series = _pooled_sites(grid, roles) if None in errors and roles.block_was_guessed else []
    added = [*([samples] if samples else []), *((*roles.compared, site) for site in series)]
    units = {*roles.blocks, *suspected_units(grid, roles), *_unnamed_blocks(grid, roles, samples)}
    units |= {*series, *(f for f in grid.layout.factors if grid.parents[f].intersection(series))}
    title = " x ".join(factor.column for factor in roles.compared)

    def signs() -> Iterator[tuple[str, str]]:
        for unit in nested:
            yield (
                f"Each {unit.column} has one treatment and several rows, yet {title} is not tested "
                f"against it. If each {unit.column} (a pot, an animal, a whole plot) was treated "
                "as a whole, these p-values are too small",
                " If it is a treatment, pass block=False, or name the real block.",
            )
        for site in (*sites, *series):
            yield (
                f"{site.column} has blocks or plots of its own, as a site or a year has, and "
                f"{title} is not tested against its interaction with {site.column}. For "
                f"conclusions beyond these levels of {site.column}, the p-values are too small",
                " To keep them fixed, name the block within them as block=.",
            )
        if samples:
            yield (
                f"Most combinations of {_names(samples)} hold several rows. If these are samples "
                "from one plot, they are counted as plots here, and the p-values are too small",
                " If each row is a plot of its own, the results stand; pass block=False.",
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


def _mostly_repeated(grid: Grid, factors: Collection[Factor]) -> bool:
    """Whether most cells hold several rows. A dose fitted as a slope tells plots apart too."""
    cell = occurring_cells(tuple(factors), len(grid.layout.y))[0]
    for covariate in grid.layout.covariates:
        values, codes = np.unique(covariate.values[:, 0], return_inverse=True)
        if len(values) == 2 or looks_like_codes(covariate):
            cell = np.unique(cell * len(values) + codes, return_inverse=True)[1]
    return bool((np.bincount(cell) > 1).mean() > 0.5)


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


def _sampled_plots(grid: Grid, roles: Roles, nested: Collection[Factor]) -> tuple[Factor, ...]:
    """The factors whose cells are plots, if most of these hold several rows."""
    factors = tuple(factor for factor in grid.layout.factors if factor.size > 1)
    blocked = any(b.size > 1 for b in roles.blocks) or _unnamed_blocks(grid, roles, factors)
    has_term = any(set(grid.closure(t.factors)) >= set(factors) for t in grid.layout.terms)
    if not blocked or nested or not _mostly_repeated(grid, factors):
        return ()
    return () if has_term and not roles.blocks else factors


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

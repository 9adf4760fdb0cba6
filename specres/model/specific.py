"""Choose the specific error that a design calls for, and feed it the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._errors import SpecresError, listing
from .._levels import Levels
from .._typing import Array
from ..design.grid import Points, find
from ..design.layout import Factor, cell_labels, occurring_cells
from ..numerics.linear.clustered import ClusteredVariance
from ..numerics.linear.least_squares import averaging_matrix
from ..numerics.linear.specific import (
    BlockEstimates,
    Estimator,
    IndependentMeans,
    PlotVariances,
)
from .roles import interacts

if TYPE_CHECKING:
    from .trial import Trial


@dataclass(frozen=True)
class SpecificError:
    description: str
    estimator: Estimator
    summarise: Callable[[Array], Array]  # responses -> the estimator's data
    # The df of each R(name), where these partition the pooled error exactly.
    partition_df: int | None = None
    has_blocks: bool = False
    notes: tuple[str, ...] = ()


def welch_error(nobs: Array, summarise: Callable[[Array], Array]) -> SpecificError:
    return SpecificError(
        "each level's own variance (Satterthwaite df)",
        IndependentMeans(nobs - 1.0),
        summarise,
        int(nobs[0]) - 1 if (nobs == nobs[0]).all() else None,
    )


def specific_error(trial: Trial) -> SpecificError:
    blocks = trial.roles.blocks
    if len(blocks) > 1:
        # The innermost has the most levels, and so the most degrees of freedom.
        finest = max(blocks, key=lambda block: len(trial.grid.parents[block]))
        raise SpecresError(
            f"The block is ambiguous: a specific error is a variance among blocks, and these "
            f"could be {listing(block.column for block in blocks)}. Pass "
            f"block={finest.column!r} or another of them, or block=False for none."
        )
    if not blocks:
        return _without_blocks(trial)
    table = trial.block_table
    if len(table.blocks) < 2:
        raise SpecresError(
            f"There is only one block ({blocks[0].column}), and a specific error is a variance "
            "among blocks. Pass block=False to use the variance within each level."
        )
    model, size, count = trial.model, len(trial.levels), len(table.blocks)
    one_plot_each = model.n == size * count and not table.missing.any() and not trial.roles.at
    complete = one_plot_each and model.df_resid == (size - 1) * (count - 1)
    if trial.strata.involves_block or (complete and not model.layout.covariates):
        return _among_blocks(trial, table)
    return _clustered(trial, blocks[0])


def _without_blocks(trial: Trial) -> SpecificError:
    model, roles, nobs = trial.model, trial.roles, trial.targets.nobs
    solver, layout = model.solver, model.layout
    only_treatments = set(layout.factors) <= set(
        trial.grid.with_implied(trial.targets.points).codes
    )
    if only_treatments and solver.rank == len(nobs) and not layout.covariates and not roles.at:
        average = averaging_matrix(trial.targets.plot_level, len(nobs))
        return welch_error(
            nobs, lambda y: (average @ solver.residuals(y).T ** 2).T / np.maximum(nobs - 1, 1)
        )
    factors = [
        factor
        for factor in layout.factors
        if factor in roles.compared or interacts(trial.grid, factor, roles.compared)
    ]
    cell, _ = occurring_cells(factors, model.n)
    order = np.argsort(cell, kind="stable")
    share = solver.residual_share[order]
    loadings = solver.indicators[order] @ (solver.root @ trial.coordinates.T)
    scale = 1 / np.sqrt(np.where(share > 0, share, np.inf))
    return SpecificError(
        f"each {' x '.join(f.column for f in factors)} cell's own variance (HC2, Satterthwaite df)",
        PlotVariances(loadings, share, np.flatnonzero(np.diff(cell[order], prepend=-1))),
        lambda y: solver.residuals(y)[..., order] * scale,
    )


def _clustered(trial: Trial, block: Factor) -> SpecificError:
    solver = trial.model.solver
    cluster, _ = occurring_cells(trial.grid.closure([block]), solver.n)
    plots = np.split(np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))[:-1])
    estimator = ClusteredVariance(
        [solver.indicators[rows] @ solver.root for rows in plots], trial.coordinates
    )

    def summarise(y: Array) -> Array:
        residuals = solver.residuals(y)
        return estimator.summarise([residuals[..., rows] for rows in plots])

    return SpecificError(
        f"clustered by {block.column} (CR2, Bell-McCaffrey df)",
        estimator,
        summarise,
        has_blocks=True,
    )


def _among_blocks(trial: Trial, table: BlockTable) -> SpecificError:
    size, count, pooled = len(trial.levels), len(table.blocks), trial.pooled
    variances = np.diag(trial.cov)
    balanced = np.allclose(trial.cov, np.diag(np.full(size, variances[0])), 0, 1e-9 * variances[0])
    partitions = (
        balanced
        and len(table.starts) == 1
        and len(trial.strata.shares) == 1
        and pooled is not None
        and pooled.df == (size - 1) * (count - 1)
        and not table.missing.any()
    )
    notes = ("A block that lacks a plot of a contrast is left out of that contrast's error.",)
    return SpecificError(
        f"variance of the estimates from each {trial.roles.blocks[0].column}",
        BlockEstimates(table.missing, table.weights > 0, table.starts),
        lambda y: np.nan_to_num(table.values(y)) * table.weights,
        count - 1 if partitions else None,
        has_blocks=True,
        notes=notes if table.missing.any() else (),
    )


class BlockTable:
    """Each level's value in each block: its adjusted mean there, plus its plots' residual."""

    def __init__(self, trial: Trial) -> None:
        model, grid, targets = trial.model, trial.grid, trial.targets
        self._solver, size = model.solver, len(trial.levels)
        block = trial.roles.blocks[0]
        factors = grid.closure([block])
        points = grid.spread(grid.with_implied(targets.points), factors)
        keys, first, row = np.unique(points.keys(factors), return_index=True, return_inverse=True)
        cells = {factor: points.codes[factor][first] for factor in factors}
        shown = {f: codes for f, codes in cells.items() if (block, f) not in grid.implied}
        self.blocks = Levels(cell_labels(shown), [factor.column for factor in shown])
        self.starts = np.flatnonzero(np.diff(keys // block.size, prepend=-1))
        self.weights = np.zeros((len(keys), size))
        self.weights[row, points.target] = points.weight

        plots = Points.at({factor: factor.codes for factor in factors}, model.n)
        plot_row = find(keys, plots.keys(factors))
        inside = (plot_row >= 0) & (targets.plot_level >= 0)
        plot_cell = np.where(inside, plot_row * size + targets.plot_level, -1)
        occupied = np.unique(plot_cell[inside])
        codes = {factor: values[occupied % size] for factor, values in targets.points.codes.items()}
        codes |= {factor: values[occupied // size] for factor, values in cells.items()}
        functions, estimable = model.functions(
            Points.at(codes, len(occupied)), len(occupied), trial.roles.covariates
        )
        self._cells, self._functions = occupied[estimable], functions[estimable]
        self._average = averaging_matrix(find(occupied, plot_cell), len(occupied))[estimable]
        self.missing = self.weights > 0
        self.missing.flat[self._cells] = False

    def values(self, y: Array) -> Array:
        """(..., blocks, levels); NaN where a level has no plot in a block."""
        solver = self._solver
        coordinates = solver.coordinates(y)
        residuals = y - solver.fitted(coordinates)
        values = np.full((*y.shape[:-1], self.weights.size), np.nan)
        found = self._functions @ (solver.root @ coordinates.T) + self._average @ residuals.T
        values[..., self._cells] = found.T
        return values.reshape(*y.shape[:-1], *self.weights.shape)

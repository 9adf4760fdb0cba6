"""The three ways to split means into groups that do not overlap. Each returns a label per level."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..._typing import Array
from ..linear.contrast_space import contrast_whitener, is_diagonal
from .merging import Tree, agglomerate
from .multiplicity import f_sf

GROUPING_METHODS = ("orthogonal", "min-within", "scott-knott")


@dataclass(frozen=True)
class Test:
    """What a sum of squares is judged against."""

    mean_sq: float
    df: float
    alpha: float

    def rejects(self, sum_sq: Array | float, df: int) -> Array:
        return f_sf(sum_sq / df / self.mean_sq, df, self.df) < self.alpha

    def count_groups(self, tree: Tree) -> int:
        """Undo merges, last first, until one is not significant."""
        return 1 + int(np.argmin([*self.rejects(tree.sum_sq[::-1], 1), False]))


def find_groups(method: str, cov: Array, noise: float) -> Callable[[Array, Test], Array]:
    """A function that groups any means with this covariance."""

    def orthogonal(means: Array, test: Test) -> Array:
        tree = agglomerate(means, cov, noise)
        return tree.labels(test.count_groups(tree))

    if method == "orthogonal":
        return orthogonal
    partitioner = _Partitioner(cov, noise)
    return partitioner.min_within if method == "min-within" else partitioner.scott_knott


def _first_minimum(costs: Array, slack: float) -> Array:
    """The argmin of the last axis; the first one where rounding is all that parts several."""
    least = costs.min(axis=-1, keepdims=True)
    return np.argmax(costs <= least * (1 + 1e-12) + slack * np.sqrt(least), axis=-1)


def _run_costs(values: Array, weights: Array) -> Array:
    """[j, l]: the weighted sum of squares of the run of l + 1 values that ends at j."""
    size = len(values)

    def backwards(series: Array) -> Array:
        return sliding_window_view(np.concatenate([np.zeros(size - 1), series]), size)[:, ::-1]

    # Deviations from the run's own end keep a tight run exact beside distant means.
    run_weights, deviations = backwards(weights), backwards(values) - values[:, None]
    weighted = run_weights * deviations
    costs = np.cumsum(weighted * deviations, axis=1)
    costs -= np.cumsum(weighted, axis=1) ** 2 / np.cumsum(run_weights, axis=1)
    return np.maximum(costs, 0, out=costs)


def optimal_runs(values: Array, weights: Array, slack: float) -> Iterator[tuple[float, Array]]:
    """For 1, 2, ... groups: the least within-group sum of squares, and where each group starts."""
    size = len(values)
    costs, ends = _run_costs(values, weights), np.arange(size)
    best = np.concatenate([[0.0], np.full(size, np.inf)])  # by the number of values covered
    width, lengths = size, []
    for _ in range(size):
        padded = np.concatenate([np.full(width - 1, np.inf), best[:-1]])
        totals = sliding_window_view(padded, width)[:, ::-1] + costs[:, :width]
        with np.errstate(invalid="ignore"):
            choice = _first_minimum(totals, slack)
        best = np.concatenate([[np.inf], totals[ends, choice]])
        lengths.append(choice + 1)
        # One group more never lengthens the last run, which bounds the next search.
        width = int(choice.max()) + 1
        starts = [size]
        for length in reversed(lengths):
            starts.append(starts[-1] - length[starts[-1] - 1])
        yield float(best[-1]), np.array(starts[:0:-1])


class _Partitioner:
    """Searches on precision-weighted means, and tests with the exact sums of squares."""

    def __init__(self, cov: Array, noise: float) -> None:
        self._cov, self._weights = cov, 1 / np.diag(cov)
        self._slack = 16 * noise * float(np.sqrt(self._weights.sum()))
        self._independent = is_diagonal(cov)

    def _precision(self, levels: Array) -> Array:
        whitener = contrast_whitener(self._cov[np.ix_(levels, levels)])
        return whitener @ whitener.T

    def min_within(self, means: Array, test: Test) -> Array:
        order = np.argsort(-means, kind="stable")
        values, weights, size = means[order], self._weights[order], len(means)
        floor, precision = 1.0, None
        if not self._independent:
            precision = self._precision(order)
            # The exact sum is at least `floor` times the weighted one, which spares most solves.
            scaled = precision / np.sqrt(np.outer(weights, weights))
            floor = np.linalg.eigvalsh(scaled)[1]
        for within, starts in optimal_runs(values, weights, self._slack):
            df = size - len(starts)
            if df and test.rejects(floor * within, df):
                continue
            if precision is None or not df:
                break
            if not test.rejects(_within(values, precision, starts), df):
                break
        labels = np.empty(size, dtype=int)
        labels[order] = np.repeat(starts, np.diff([*starts, size]))
        return labels

    def scott_knott(self, means: Array, test: Test) -> Array:
        labels = np.empty(len(means), dtype=int)
        pending = [np.argsort(-means, kind="stable")]
        while pending:
            levels = pending.pop()
            cut = self._significant_cut(means[levels], levels, test) if len(levels) > 1 else 0
            if cut:
                pending += [levels[:cut], levels[cut:]]
            else:
                labels[levels] = levels[0]
        return labels

    def _significant_cut(self, means: Array, levels: Array, test: Test) -> int:
        weights, size = self._weights[levels], len(levels)
        values = means - np.average(means, weights=weights)
        total, above = weights @ values**2, np.cumsum(weights)[:-1]
        gains = np.cumsum(weights * values)[:-1] ** 2 * (1 / above + 1 / (weights.sum() - above))
        best = np.argmax(gains >= gains.max() * (1 - 1e-12) - self._slack * np.sqrt(gains.max()))
        cut, between = int(best) + 1, gains[best]
        if not self._independent:
            precision = self._precision(levels)
            total = values @ precision @ values
            between = (precision[:cut] @ values).sum() ** 2 / precision[:cut, :cut].sum()
        variance = (total + test.df * test.mean_sq) / (size + test.df)
        statistic = np.pi / (2 * (np.pi - 2)) * between / variance
        return cut if special.chdtrc(size / (np.pi - 2), statistic) < test.alpha else 0


def _within(values: Array, precision: Array, starts: Array) -> float:
    """The generalised least-squares sum of squares for "each run has one mean"."""
    counts = np.diff([*starts, len(values)])
    deviations = values - np.repeat(values[starts], counts)
    weighted = precision @ deviations
    # The precision ignores the grand mean, so the last group's mean is fixed at zero.
    between = np.add.reduceat(np.add.reduceat(precision, starts), starts, axis=1)[:-1, :-1]
    totals = np.add.reduceat(weighted, starts)[:-1]
    return max(float(deviations @ weighted - totals @ np.linalg.solve(between, totals)), 0.0)

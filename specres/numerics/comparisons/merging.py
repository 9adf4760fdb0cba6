"""Merge means two groups at a time, conditioning the rest on each merge.

The standard error of a difference obeys the triangle inequality whatever the covariance, so the
pair with the least sum of squares is always adjacent in the order of the means. Only those are
searched.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._typing import Array
from ..linear.compact import written_out
from ..linear.contrast_space import difference_variances
from ..linear.group_fits import GroupFits

_BATCH = 48


@dataclass(frozen=True)
class Tree:
    """Merges in order. Each group goes by one of its levels; the higher one's name survives."""

    higher: Array
    lower: Array
    difference: Array
    sum_sq: Array
    had_ties: bool  # whether a group ever lay equally close to both its neighbours

    def labels(self, n_groups: int) -> Array:
        """Return, for each level, the level that names its group."""
        labels = np.arange(len(self.higher) + 1)
        for step in reversed(range(len(labels) - n_groups)):
            labels[self.lower[step]] = labels[self.higher[step]]
        return labels

    def linkage(self, heights: Array) -> Array:
        """Return the merges in scipy's format."""
        size = len(self.higher) + 1
        node, count, rows = np.arange(size), np.ones(size), []
        for step, (high, low) in enumerate(zip(self.higher, self.lower, strict=True)):
            count[high] += count[low]
            rows.append((node[high], node[low], heights[step], count[high]))
            node[high] = size + step
        return np.array(rows, dtype=float)

    def contrasts(self, cov: Array) -> Array:
        """Return levels x merges: each merge's difference, uncorrelated with the earlier ones."""
        size, steps = len(cov), np.arange(len(self.higher))
        raw = np.zeros((size - 1, size))
        raw[steps, self.higher], raw[steps, self.lower] = 1, -1
        across = cov[self.higher] - cov[self.lower]
        factor = np.linalg.cholesky(across[:, self.higher] - across[:, self.lower])
        weights = linalg.solve_triangular(factor, raw, lower=True).T * np.diag(factor)
        return np.where(np.abs(weights) > 1e-13, weights, 0.0)


class _Independent:
    def __init__(self, means: Array, variances: Array) -> None:
        self.means, self._variances = means.copy(), variances.copy()

    def variances(self, first: Array, second: Array) -> Array:
        return self._variances[first] + self._variances[second]

    def merge(self, high: int, low: int, alive: Array) -> None:
        share = self._variances[high] / (self._variances[high] + self._variances[low])
        self.means[high] -= share * (self.means[high] - self.means[low])
        self._variances[high] *= 1 - share


class _Correlated:
    """Each merge lowers the covariance by a rank-one term; these are applied in batches."""

    def __init__(self, means: Array, cov: Array) -> None:
        self.means, self._slot = means.copy(), np.empty(len(means), dtype=int)
        self._restart(cov, np.arange(len(means)))

    def _restart(self, cov: Array, levels: Array) -> None:
        self._cov, self._levels, self._slot[levels] = cov, levels, np.arange(len(levels))
        self._pending, self._count = np.zeros((len(levels), _BATCH)), 0

    def variances(self, first: Array, second: Array) -> Array:
        first, second = self._slot[first], self._slot[second]
        pending = self._pending[first] - self._pending[second]
        lost = np.einsum("ij,ij->i", pending, pending)
        return difference_variances(self._cov, first, second) - lost

    def merge(self, high: int, low: int, alive: Array) -> None:
        one, other, pending = self._slot[high], self._slot[low], self._pending
        column = self._cov[one] - self._cov[other] - pending @ (pending[one] - pending[other])
        variance = column[one] - column[other]
        self.means[self._levels] -= column * (self.means[high] - self.means[low]) / variance
        pending[:, self._count] = column / np.sqrt(variance)
        self._count += 1
        if self._count == _BATCH:
            levels = np.sort(alive)
            slots = self._slot[levels]
            cov = self._cov[slots][:, slots]
            cov -= pending[slots] @ pending[slots].T
            self._restart(cov, levels)


def agglomerate(
    means: Array,
    fits: GroupFits,
    noise: float,
    *,
    euclidean: bool = False,
    groups: Array | None = None,
) -> Tree:
    """Return the merges down to one group. With `groups`, those within them come first.

    Of pairs that are equally close but for `noise`, the lowest is merged, so that neither
    rounding nor the order of the levels decides.
    """
    state = (
        _Independent(means, fits.variances)
        if fits.independent
        else _Correlated(means, written_out(fits.cov))
    )
    alive, merges, had_ties = np.arange(len(means)), [], False
    n_groups = 1 if groups is None else len(np.unique(groups))
    while len(alive) > 1:
        group = groups[alive] if groups is not None and len(alive) > n_groups else 0 * alive
        order = np.lexsort((-state.means[alive], group))
        alive, group = alive[order], group[order]
        ranked = state.means[alive]
        gaps = ranked[:-1] - ranked[1:]
        variances = state.variances(alive[:-1], alive[1:])
        scale = 1.0 if euclidean else np.sqrt(variances)
        distances = np.where(group[:-1] == group[1:], gaps / scale, np.inf)
        tied = distances <= distances.min() * (1 + 1e-12) + 4 * noise / scale
        best = int(np.where(tied, ranked[:-1], np.inf).argmin())
        had_ties |= best > 0 and bool(tied[best - 1])
        high, low = alive[best : best + 2]
        merges.append((high, low, gaps[best], gaps[best] ** 2 / variances[best]))
        alive = alive[alive != low]
        state.merge(high, low, alive)
    higher, lower, difference, sum_sq = map(np.array, zip(*merges, strict=True))
    return Tree(higher, lower, difference, sum_sq, had_ties)


def conditioned(means: Array, cov: Array, contrasts: Array) -> tuple[Array, Array]:
    """Return the means and their covariance, given that some uncorrelated contrasts are zero."""
    across = cov @ contrasts
    gain = across / (contrasts * across).sum(axis=0)
    return means - gain @ (means @ contrasts), cov - gain @ across.T

"""The three ways to split means into groups that do not overlap. Each returns a label per level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from ..._typing import Array
from ..linear.group_fits import GroupFits
from .merging import Tree, agglomerate
from .multiplicity import f_sf
from .runs import optimal_runs

GROUPING_METHODS = ("orthogonal", "min-within", "scott-knott")
SPECIFIC_GROUPING_METHODS = ("orthogonal", "min-within")


class Judge(Protocol):
    """What the orthogonal and min-within searches ask of an error, pooled or specific."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Any doubt about the tests that it has made so far."""

    def count_groups(self, tree: Tree) -> int:
        """Return how many groups are left by undoing merges until one is not significant."""

    def surely_rejects(self, least_sum_sq: float, df: int) -> bool:
        """Whether a sum of squares of at least this much is significant, whatever its contrasts."""

    def rejects_within(self, fits: GroupFits, means: Array, labels: Array, df: int) -> bool:
        """Whether the variation within the groups, on `df`, is significant."""


@dataclass(frozen=True)
class PooledJudge:
    """The pooled error, which a sum of squares is judged against."""

    mean_sq: float
    df: float
    alpha: float
    notes: tuple[str, ...] = ()

    def _rejects(self, sum_sq: Array | float, df: int) -> Array:
        return f_sf(sum_sq / df / self.mean_sq, df, self.df) < self.alpha

    def count_groups(self, tree: Tree) -> int:
        return 1 + int(np.argmin([*self._rejects(tree.sum_sq[::-1], 1), False]))

    def surely_rejects(self, least_sum_sq: float, df: int) -> bool:
        return bool(self._rejects(least_sum_sq, df))

    def rejects_within(self, fits: GroupFits, means: Array, labels: Array, df: int) -> bool:
        return bool(self._rejects(fits.within(means, labels), df))


def find_groups(method: str, fits: GroupFits, noise: float) -> Callable[..., Array]:
    """Return a function of means and a `Judge`, which for Scott-Knott must be a pooled one."""
    if method == "orthogonal":
        return partial(_orthogonal, fits, noise)
    slack = 16 * noise * float(np.sqrt((1 / fits.variances).sum()))
    return partial(_min_within if method == "min-within" else _scott_knott, fits, slack)


def _orthogonal(fits: GroupFits, noise: float, means: Array, test: Judge) -> Array:
    tree = agglomerate(means, fits, noise)
    return tree.labels(test.count_groups(tree))


def _min_within(fits: GroupFits, slack: float, means: Array, test: Judge) -> Array:
    """Search on precision-weighted means, and test with the exact sums of squares."""
    order, size = np.argsort(-means, kind="stable"), len(means)
    labels = np.empty(size, dtype=int)
    runs = optimal_runs(means[order], 1 / fits.variances[order], slack)
    for df, (weighted, find_starts) in zip(reversed(range(size)), runs, strict=True):
        if df and test.surely_rejects(fits.floor * weighted, df):
            continue
        starts = find_starts()
        labels[order] = np.repeat(starts, np.diff(starts, append=size))
        if not df or not test.rejects_within(fits, means, labels, df):
            break
    return labels


def _scott_knott(fits: GroupFits, slack: float, means: Array, test: PooledJudge) -> Array:
    labels = np.empty(len(means), dtype=int)
    pending = [np.argsort(-means, kind="stable")]
    while pending:
        levels = pending.pop()
        cut = _significant_cut(fits, slack, means[levels], levels, test) if len(levels) > 1 else 0
        if cut:
            pending += [levels[:cut], levels[cut:]]
        else:
            labels[levels] = levels[0]
    return labels


def _significant_cut(
    fits: GroupFits, slack: float, means: Array, levels: Array, test: PooledJudge
) -> int:
    weights, size = 1 / fits.variances[levels], len(levels)
    values = means - np.average(means, weights=weights)
    total, above = weights @ values**2, np.cumsum(weights)[:-1]
    gains = np.cumsum(weights * values)[:-1] ** 2 * (1 / above + 1 / (weights.sum() - above))
    best = np.argmax(gains >= gains.max() * (1 - 1e-12) - slack * np.sqrt(gains.max()))
    cut, between = int(best) + 1, gains[best]
    if not fits.independent:
        among = fits.among(levels)
        total = among.total(values)
        between = max(total - among.within(values, (np.arange(size) < cut).astype(int)), 0)
    # (total + df * mean_sq) / (size + df), written so that df may be infinite.
    variance = test.mean_sq + (total - size * test.mean_sq) / (size + test.df)
    statistic = np.pi / (2 * (np.pi - 2)) * between / variance
    return cut if special.chdtrc(size / (np.pi - 2), statistic) < test.alpha else 0

"""Which pairs differ, in many responses at once. No p-values are kept, so critical values serve."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ..distributions.tails import studentized_range_isf
from ..linear.specific import Pairs
from .multiplicity import adjusted_critical, t_pvalue
from .pair_tests import MULTIPLE_RANGE, critical_ranges


def tie_ranks(means: Array, noise: Array) -> Array:
    """responses x levels: 0 for the highest mean; those that differ by rounding share a rank."""
    order = np.argsort(-means, axis=1, kind="stable")
    steps = -np.diff(np.take_along_axis(means, order, axis=1), axis=1) > 4 * noise[:, None]
    ranks = np.zeros(means.shape, dtype=int)
    np.put_along_axis(ranks, order[:, 1:], np.cumsum(steps, axis=1), axis=1)
    return ranks


def pairs_differ(
    method: str, t: Array, df: Array, alpha: float, pairs: Pairs, ranks: Array, rank: int
) -> Array:
    """responses x pairs, from `t` of that shape, a df for each response and its `tie_ranks`.

    `pairs` are all the pairs, and `rank` is the number of independent contrasts.
    """
    size, count = ranks.shape[1], t.shape[1]
    if method == "holm":
        p = t_pvalue(t, df[:, None])
        rising = np.sort(p, axis=1)
        passed = np.logical_and.accumulate(rising * np.arange(count, 0, -1) < alpha, axis=1)
        return np.asarray(p <= np.where(passed, rising, -1).max(axis=1, keepdims=True))
    distinct, back = np.unique(df, return_inverse=True)
    if method in MULTIPLE_RANGE:
        ranges = np.array([critical_ranges(method, alpha, size, one) for one in distinct])
        return _step_down(np.abs(t), ranges[back], pairs, ranks)
    if method == "tukey":
        critical = studentized_range_isf(alpha, size, distinct) / np.sqrt(2)
    else:
        adjust = None if method == "lsd" else method
        critical = adjusted_critical(alpha, distinct, adjust, count, rank)
    return np.asarray(np.abs(t) > critical[back, None])


def _step_down(t: Array, ranges: Array, pairs: Pairs, ranks: Array) -> Array:
    """No pair differs inside a range that does not. `ranges` is responses x spans from 2."""
    first, second = ranks[:, pairs.first], ranks[:, pairs.second]
    high, low = np.minimum(first, second), np.maximum(first, second)
    count, size = ranks.shape
    response = np.broadcast_to(np.arange(count)[:, None], t.shape)
    above = (ranks[:, :, None] < np.arange(size + 1)).sum(axis=1)
    span = above[response, low + 1] - above[response, high]
    held = t <= ranges[response, span - 2]
    alike = np.zeros((count, size, size), dtype=bool)
    alike[response[held], high[held], low[held]] = True
    alike = np.logical_or.accumulate(alike, axis=1)
    alike = np.logical_or.accumulate(alike[:, :, ::-1], axis=2)[:, :, ::-1]
    return np.asarray(~alike[response, high, low])

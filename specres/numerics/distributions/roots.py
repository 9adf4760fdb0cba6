"""Many roots at once, in few calls of a function that is costly to call but cheap per value."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Array

_STENCIL = np.array([-1.0, 0.0, 1.0])


def solve_increasing(f: Callable[[Array, Array], Array], target: Array, ladder: Array) -> Array:
    """Solve ``f(x, rows) = target`` for smooth increasing f, with one row of x per equation.

    Each row of `ladder` holds increasing trial values. A root beyond them is -inf or inf.
    """
    rows = np.arange(target.size)
    misses = f(ladder, rows) - target[:, None]
    rung = (misses < 0).sum(axis=1)
    root = np.where(rung == 0, -np.inf, np.inf)
    rows = rows[(rung > 0) & (rung < ladder.shape[1])]
    rung = rung[rows]
    low, high = ladder[rows, rung - 1], ladder[rows, rung]
    under, over = misses[rows, rung - 1], misses[rows, rung]
    at = low + (high - low) * under / (under - over)
    delta = 1e-4 * np.minimum(high - low, 1)

    for attempt in range(100):
        if not rows.size:
            break
        values = f(at[:, None] + delta[:, None] * _STENCIL, rows) - target[rows, None]
        before, miss, after = values.T
        low, high = np.where(miss < 0, at, low), np.where(miss < 0, high, at)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (after - before) / (2 * delta)
            bend = (after - 2 * miss + before) / delta**2
            halley = at - miss / (slope - miss * bend / (2 * slope))
        trusted = (low <= halley) & (halley <= high) & (attempt % 4 != 3)
        # Convergence is cubic: a step this small leaves an error near rounding.
        done = (trusted & (np.abs(miss) < 2 * delta * slope)) | (high - low < 1e-9 * delta)
        root[rows] = at = np.where(trusted, halley, (low + high) / 2)
        rows, at, low, high, delta = (part[~done] for part in (rows, at, low, high, delta))
    return root

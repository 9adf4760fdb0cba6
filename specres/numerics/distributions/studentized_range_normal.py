"""Both tails of the range W of k standard normals: the studentized range at infinite df.

Each k gets a table of piecewise polynomials, since the integral over the error's distribution
asks for about a hundred values per probability. k may be any real number from 2 up.
"""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np
from scipy import special

from ..._typing import Array

# Cells are even in asinh((w + log w - _CENTRE) / _SCALE): logarithmic in w near zero, and finest
# where the distribution of a large k has its bulk.
_CENTRE, _SCALE = 8.0, 4.0
_FIRST, _STEP, _CELLS = -2.85, 0.025, 210
_STENCIL = 16  # table values behind each cell's polynomial
_TERMS = 8
_SERIES_BELOW = 3e-3
_PAIRS_ABOVE = 23.0  # a range this wide is all but always due to a single pair
_UPPER_STEP = 0.09


def rough_log_median(log_others: Array) -> Array:
    """A curve through the log median of W against log(k - 1), good to a few percent."""
    return np.log(0.95 + 1.15 * log_others) - log_others / 22


class RangeTails:
    """log P(W > w) where `upper`, else log P(W <= w), with one k for each row of w."""

    def __init__(self, k: Array, upper: Array) -> None:
        distinct, which = np.unique(k, return_inverse=True)
        self._coefficients = np.hstack([_table(float(value)) for value in distinct])
        self._offset = (2 * which + upper) * _CELLS
        self._k, self._upper = k, upper

    def __call__(self, log_w: Array, rows: Array) -> Array:
        w = np.exp(np.minimum(log_w, 100))
        position = (np.arcsinh((w + log_w - _CENTRE) / _SCALE) - _FIRST) / _STEP
        inside = np.clip(position, 0, _CELLS - 1e-9)
        cell = inside.astype(np.intp)
        fraction = inside - cell
        cell += self._offset[rows, None]
        result = self._coefficients[-1].take(cell)
        for coefficient in self._coefficients[-2::-1]:
            result *= fraction
            result += coefficient.take(cell)

        upper = self._upper[rows, None]
        for beyond, formula in (
            ((position < 0) & ~upper, _log_cdf_series),
            ((w > _PAIRS_ABOVE) & upper, _log_sf_pairs),
        ):
            if beyond.any():
                k = np.broadcast_to(self._k[rows, None], w.shape)
                result[beyond] = formula(log_w[beyond], k[beyond])
        return result


@lru_cache(maxsize=512)
def _table(k: float) -> Array:
    """Return the coefficients, terms x cells: the lower tail's cells, then the upper tail's."""
    w = _knots()
    series, median, pairs = np.searchsorted(
        w, np.array([_SERIES_BELOW, np.exp(rough_log_median(np.log(k - 1))), _PAIRS_ABOVE])
    )
    lower = np.concatenate([_log_cdf_series(np.log(w[:series]), k), _log_cdf(w[series:median], k)])
    upper = np.concatenate([_log_sf(median, pairs, k), _log_sf_pairs(np.log(w[pairs:]), k)])
    tails = np.array(
        [
            np.concatenate([lower, np.log1p(-np.exp(upper))]),
            np.concatenate([np.log1p(-np.exp(lower)), upper]),
        ]
    )
    windows = np.lib.stride_tricks.sliding_window_view(tails, _STENCIL, axis=1)
    windows = windows.reshape(-1, _STENCIL)
    # Fitting differences from the cell's own value keeps rounding in step with their size.
    own = windows[:, _STENCIL // 2 - 1]
    coefficients = _cell_polynomial() @ (windows - own[:, None]).T
    coefficients[0] += own
    return coefficients


@cache
def _knots() -> Array:
    position = np.arange(_CELLS + _STENCIL - 1) - (_STENCIL // 2 - 1)
    return special.wrightomega(_CENTRE + _SCALE * np.sinh(_FIRST + _STEP * position)).real


@cache
def _cell_polynomial() -> Array:
    """The matrix from a stencil of values to the powers of a polynomial on its middle cell."""
    stencil = np.arange(_STENCIL) - (_STENCIL // 2 - 1.0)
    nodes = (1 - np.cos(np.linspace(0, np.pi, _TERMS))) / 2
    others = np.array([np.delete(stencil, i) for i in range(_STENCIL)])
    lagrange = ((nodes[:, None, None] - others) / (stencil[:, None] - others)).prod(axis=2)
    return np.linalg.solve(np.vander(nodes, increasing=True), lagrange)


def _log_cdf_series(log_w: Array, k: Array | float) -> Array:
    leading = np.log(k) / 2 + (k - 1) * (log_w - np.log(2 * np.pi) / 2)
    return leading - (k - 1) * (k + 2) / (24 * k) * np.exp(2 * log_w)


def _log_sf_pairs(log_w: Array, k: Array | float) -> Array:
    return np.log(k * (k - 1)) + special.log_ndtr(-np.exp(np.minimum(log_w, 100)) / np.sqrt(2))


def _log_cdf(w: Array, k: float) -> Array:
    """Integrate k phi(c - w/2) P(|Z - c| < w/2)**(k - 1) over c, folded about zero."""
    half = w[:, None] / 2
    central = special.erf(half / np.sqrt(2))
    curvature = 1 + (k - 1) * 2 * half * np.exp(-(half**2) / 2) / (np.sqrt(2 * np.pi) * central)
    step = 0.36 / np.sqrt(curvature)
    c = step * (np.arange(24) + 0.5)
    within = special.ndtr(half - c) - special.ndtr(-half - c)
    heights = np.exp((k - 1) * np.log(within / central) - c**2 / 2) * np.cosh(c * half)
    total = 2 * k * step * heights.sum(axis=1, keepdims=True) / np.sqrt(2 * np.pi)
    return (np.log(total) - half**2 / 2 + (k - 1) * np.log(central)).ravel()


def _log_sf(start: int, stop: int, k: float) -> Array:
    """Integrate over the smallest value z the chance that another lies above z + w."""
    first, *parts = _upper_integrand()
    log_density, log_above, log_near = (part[start - first : stop - first] for part in parts)
    heights = np.exp(log_density + (k - 1) * log_above) * np.expm1((k - 1) * log_near)
    return np.log(-k * _UPPER_STEP * heights.sum(axis=1))


@cache
def _upper_integrand() -> tuple[int, Array, Array, Array]:
    """The parts that every k shares: log phi(z), log P(Z > z), log P(Z < z + w | Z > z)."""
    first, last = np.searchsorted(_knots(), [0.9, _PAIRS_ABOVE])
    z = _UPPER_STEP * np.arange(-62, 63) - _knots()[first:last, None] / 2
    below = special.ndtr(z)
    # The offsets are symmetric, so -(z + w) is z in reverse.
    log_near = np.log1p(-below[:, ::-1] / (1 - below))
    return int(first), -(z**2 + np.log(2 * np.pi)) / 2, np.log1p(-below), log_near

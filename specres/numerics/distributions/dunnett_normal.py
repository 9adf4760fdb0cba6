"""The largest absolute value of m correlated standard normals: Dunnett's test at infinite df.

Its distribution is kept as an effective number of independent tests n(c), defined by
P(max |Z| <= c) = P(|Z| <= c)**n(c). That number changes slowly with c and lies between 1 and m
(Sidak's inequality), so it interpolates well and gives small tails their relative accuracy.
"""

from __future__ import annotations

import numpy as np
from scipy import interpolate, special

from ..._typing import Array
from .dunnett_factor import exact_loadings, log_hazard
from .dunnett_sampling import sampled_log_hazard

# Beyond these limits the tail is 1 to the method's accuracy, or all but underflows.
_EXACT_ENDS = np.array([1e-9, 37.0])
_SAMPLED_ENDS = np.array([3e-3, 37.0])


class LargestNormal:
    def __init__(self, corr: Array) -> None:
        self._most = np.log(len(corr))
        loadings = exact_loadings(corr)
        if loadings is None:
            c = _even_knots(_SAMPLED_ENDS, 56)
            hazard = sampled_log_hazard(c, corr)
            # Draws say nothing about a tiny P(max |Z| <= c), and would make the spline ring.
            measured = hazard < np.log(-np.log(1e-9))
            self._fit(c[measured], hazard[measured], degree=5)
        else:
            self._fit_exactly(loadings)

    def log_sf(self, log_c: Array) -> Array:
        """Return log P(max |Z| > c)."""
        position = _position(np.exp(np.clip(log_c, *self._ends)))
        hazard = np.clip(self._log_tests(position), 0, self._most)
        return _log_tail(hazard + _single_log_hazard(np.exp(np.clip(log_c, -100, 100))))

    def _fit(self, c: Array, hazard: Array, degree: int) -> None:
        self._ends = np.log(c[[0, -1]])
        log_tests = np.clip(hazard - _single_log_hazard(c), 0, self._most)
        spline = interpolate.make_interp_spline(_position(c), log_tests, k=degree)
        self._log_tests = interpolate.PPoly.from_spline(spline)

    def _fit_exactly(self, loadings: Array) -> None:
        """Add knots midway between the others for as long as the spline fails to predict them."""
        c = _even_knots(_EXACT_ENDS, 40)
        hazard = log_hazard(c, loadings)
        self._fit(c, hazard, degree=7)
        doubtful = np.ones(c.size, dtype=bool)
        for _ in range(8):
            position = _position(c)
            new = _limit((position[:-1] + position[1:])[doubtful[:-1] | doubtful[1:]] / 2)
            new_hazard = log_hazard(new, loadings)
            missed = np.abs(self.log_sf(np.log(new)) - _log_tail(new_hazard)) > 1e-7
            doubtful = np.concatenate([np.zeros(c.size, dtype=bool), missed])
            c, order = np.unique(np.concatenate([c, new]), return_index=True)
            hazard, doubtful = np.concatenate([hazard, new_hazard])[order], doubtful[order]
            self._fit(c, hazard, degree=7)
            if not missed.any():
                break


def _log_tail(hazard: Array) -> Array:
    """Return log(1 - P) from log(-log P)."""
    moderate = np.maximum(hazard, -40)
    return np.log(-np.expm1(-np.exp(moderate))) + (hazard - moderate)


def _position(c: Array) -> Array:
    """A scale that is logarithmic near zero and finest where critical values lie."""
    return np.arcsinh((c + np.log(c) - 3) / 3)


def _limit(position: Array) -> Array:
    return special.wrightomega(3 + 3 * np.sinh(position)).real


def _even_knots(ends: Array, count: int) -> Array:
    first, last = _position(ends)
    return _limit(np.linspace(first, last, count))


def _single_log_hazard(c: Array) -> Array:
    """Return log(-log P(|Z| <= c))."""
    log_tail = np.log(2) + special.log_ndtr(-c)
    moderate = np.clip(log_tail, -40, -0.5)
    far = np.log(-np.log1p(-np.exp(moderate))) + (log_tail - moderate)
    near = np.log(-np.log(special.erf(np.minimum(c, 1) / np.sqrt(2))))
    return np.where(c < 1, near, far)

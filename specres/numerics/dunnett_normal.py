"""The largest absolute value of m correlated standard normals: Dunnett's test at infinite df.

Its distribution is kept as an effective number of independent tests n(c), defined by
P(max |Z| <= c) = P(|Z| <= c)**n(c). That number changes slowly with c and lies between 1 and m
(Sidak's inequality), so it interpolates well and gives small tails their relative accuracy.
"""

from __future__ import annotations

import numpy as np
from scipy import interpolate, special

from .._typing import Array
from .dunnett_factor import exact_loadings, log_hazard
from .dunnett_sampling import sampled_log_hazard

_SMALLEST, _LARGEST = 1e-9, 37.0  # beyond, the tail is 1 or all but underflows


class LargestNormal:
    def __init__(self, corr: Array) -> None:
        loadings = exact_loadings(corr)
        if loadings is None:
            c = _knots(0.01, 25)
            hazard = sampled_log_hazard(c, corr)
        else:
            c = _knots(_SMALLEST, 100)
            hazard = log_hazard(c, loadings)
        self._most = np.log(len(corr))
        self._ends = np.log(c[[0, -1]])
        log_tests = np.clip(hazard - _single_log_hazard(c), 0, self._most)
        self._log_tests = interpolate.PPoly.from_spline(
            interpolate.make_interp_spline(_position(c), log_tests, k=3 if loadings is None else 7)
        )

    def log_sf(self, log_c: Array) -> Array:
        """Return log P(max |Z| > c)."""
        position = _position(np.exp(np.clip(log_c, *self._ends)))
        hazard = np.clip(self._log_tests(position), 0, self._most)
        hazard += _single_log_hazard(np.exp(np.clip(log_c, -100, 100)))
        moderate = np.maximum(hazard, -40)
        return np.log(-np.expm1(-np.exp(moderate))) + (hazard - moderate)


def _position(c: Array) -> Array:
    """A scale that is logarithmic near zero and finest where critical values lie."""
    return np.arcsinh((c + np.log(c) - 3) / 3)


def _knots(smallest: float, count: int) -> Array:
    positions = np.linspace(*_position(np.array([smallest, _LARGEST])), count)
    return special.wrightomega(3 + 3 * np.sinh(positions)).real


def _single_log_hazard(c: Array) -> Array:
    """Return log(-log P(|Z| <= c))."""
    log_tail = np.log(2) + special.log_ndtr(-c)
    moderate = np.clip(log_tail, -40, -0.5)
    far = np.log(-np.log1p(-np.exp(moderate))) + (log_tail - moderate)
    near = np.log(-np.log(special.erf(np.minimum(c, 1) / np.sqrt(2))))
    return np.where(c < 1, near, far)

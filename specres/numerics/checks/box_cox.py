"""The Box-Cox profile likelihood and the mean-variance slope."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._typing import Array
from ..comparisons.multiplicity import t_pvalue

POWERS = np.linspace(-3, 3, 121)


class BoxCox:
    """The profile likelihood of the power, which counts the residual df and not the plots.

    Counting plots gives the same best power, but far too narrow an interval in a small trial.
    """

    def __init__(self, y: Array, project: Callable[[Array], Array], df_resid: int) -> None:
        logs = np.log(y)
        self._logs, self._project, self._df = logs - logs.mean(), project, df_resid

    def residuals(self, power: float) -> Array:
        """Return the residuals of the transformed response, scaled by its geometric mean."""
        values = np.expm1(power * self._logs) / power if abs(power) > 1e-9 else self._logs
        return self._project(values - values.mean())

    def log_likelihood(self, power: float) -> float:
        """Return the profile log-likelihood of the power, apart from a constant."""
        with np.errstate(over="ignore", invalid="ignore"):
            sum_sq = (self.residuals(power) ** 2).sum()
        return float(-self._df / 2 * np.log(max(sum_sq, 1e-300))) if sum_sq < np.inf else -np.inf

    def profile(self, alpha: float) -> Profile:
        """Return the best power, its 1 - alpha interval and the likelihood curve."""
        curve = np.array([self.log_likelihood(power) for power in POWERS])
        top = int(curve.argmax())
        bounds = POWERS[max(top - 1, 0)], POWERS[min(top + 1, len(POWERS) - 1)]
        best = optimize.minimize_scalar(
            lambda power: -self.log_likelihood(power), bounds=bounds, method="bounded"
        )
        peak, drop = -float(best.fun), float(special.chdtri(1, alpha)) / 2

        def limit(end: float) -> float:
            def excess(power: float) -> float:
                return max(self.log_likelihood(power) - peak + drop, -1e300)

            return end * np.inf if excess(end) > 0 else optimize.brentq(excess, best.x, end)

        interval = limit(POWERS[0]), limit(POWERS[-1])
        return Profile(float(best.x), interval, curve - peak, peak, drop)


@dataclass(frozen=True)
class Profile:
    power: float
    interval: tuple[float, float]  # infinite where it reaches the end of POWERS
    curve: Array  # at POWERS, less the peak
    peak: float
    drop: float  # how far below the peak the interval ends


@dataclass(frozen=True)
class Slope:
    """The regression of log variance on log mean; NaN where the levels cannot give one."""

    slope: float = np.nan
    intercept: float = np.nan
    std_err: float = np.nan
    pvalue: float = np.nan


def mean_variance_slope(means: Array, variances: Array, df: Array) -> Slope:
    """Return the weighted regression of the levels' log variances on their log means."""
    x, y = np.log(means), np.log(variances)
    if len(x) < 3 or np.ptp(x) < 1e-12:
        return Slope()
    weights = 1 / special.polygamma(1, df / 2)  # the precision of a log variance
    centre, level = np.average(x, weights=weights), np.average(y, weights=weights)
    spread = weights @ (x - centre) ** 2
    slope = weights @ ((x - centre) * y) / spread
    scatter = weights @ (y - level - slope * (x - centre)) ** 2 / (len(x) - 2)
    std_err = np.sqrt(max(scatter, 1e-30) / spread)
    pvalue = t_pvalue(slope / std_err, len(x) - 2)
    return Slope(*map(float, (slope, level - slope * centre, std_err, pvalue)))

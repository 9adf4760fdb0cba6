"""The standard error, df and power of a difference between two means, before any data exist."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from . import resolvable
from .treatments import Treatments

# This share of the search for an alpha design comes within about 1% of the full one's efficiency.
_BRIEF_SEARCH = 0.05


@dataclass(frozen=True)
class Difference:
    """Between two means of the `compared` factors, which differ in the level of each.

    `variances` has the variance between plots under None, and under the name of each compared
    factor that lies on whole plots or strips, the further variance between those.
    """

    design: str
    treatments: Treatments
    compared: Sequence[str]
    variances: Mapping[str | None, float]
    blocks: int = 0  # in each replicate of an alpha design

    def error(self, r: int) -> tuple[float, float]:
        """Return the standard error and its df with r replicates.

        Let a mean have n plots in each replicate, and whole plots of kind k have m_k plots and the
        mean square M_k = residual + m_k variance_k. The difference has the variance

            2 / r * (sum_k M_k / m_k + (1 / n - sum_k 1 / m_k) residual),

        and Satterthwaite's df, which are those of the one mean square where only one counts. In
        an alpha design the comparison within blocks has this variance over the efficiency factor.
        """
        size, residual = self.treatments.count, self.variances[None]
        weight = math.prod(len(self.treatments.levels[name]) for name in self.compared) / size
        parts = []
        for name, variance in self.variances.items():
            if name is not None:
                levels = len(self.treatments.levels[name])
                parts.append((variance + residual * levels / size, (levels - 1) * (r - 1)))
                weight -= levels / size
        parts.append((weight * residual, self._residual_df(r)))
        total = sum(part for part, _ in parts)
        df = 1 / sum((part / total) ** 2 / df for part, df in parts)
        return math.sqrt(2 * total / (r * self.efficiency(r))), round(df, 9)

    def efficiency(self, r: int) -> float:
        """Return the design's efficiency with r replicates, against complete blocks."""
        if self.design != "alpha":
            return 1.0
        return resolvable.search(self.treatments.count, r, self.blocks, _BRIEF_SEARCH)[1]

    def _residual_df(self, r: int) -> int:
        size, first = self.treatments.count, self.treatments.shape[0]
        return {
            "crd": size * (r - 1),
            "rcbd": (size - 1) * (r - 1),
            "latin": (size - 1) * (size - 2),
            "split-plot": (size - first) * (r - 1),
            "strip-plot": (first - 1) * (size // first - 1) * (r - 1),
            "alpha": size * (r - 1) - r * self.blocks + 1,
        }[self.design]


def t_power(shift: float, df: float, alpha: float) -> float:
    """Return P(|t| > critical), where t is on `df` with the noncentrality `shift`."""
    from scipy.stats import ncf  # slow to import

    critical = float(special.stdtrit(df, alpha / 2)) ** 2
    if shift**2 > 1e8:
        # scipy's series fails here, but the numerator of t can now be taken as constant.
        return float(special.chdtr(df, df * shift**2 / critical))
    if shift < 1e-6:
        return alpha
    with np.errstate(divide="ignore"):  # scipy 1.11 warns although its value is right
        return float(ncf.sf(critical, 1, df, shift**2))


def detectable(std_err: float, df: float, alpha: float, power: float) -> float:
    """Return the difference that is found with this power."""
    from scipy.optimize import brentq

    high = 4.0
    while t_power(high, df, alpha) < power:
        high *= 2
    return std_err * float(brentq(lambda shift: t_power(shift, df, alpha) - power, 0, high))

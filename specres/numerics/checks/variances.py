"""Statistics for equal variances, for many sets of residuals at once."""

from __future__ import annotations

import numpy as np

from ..._typing import Array


class VarianceStatistics:
    """Columns: Bartlett's B, Hartley's ratio and Levene's F. Plots in group -1 are left out."""

    names = ("bartlett", "hartley", "levene")

    def __init__(self, group: Array, center: str = "median") -> None:
        plots = np.flatnonzero(group >= 0)
        self._order = plots[np.argsort(group[plots], kind="stable")]
        self.counts = np.bincount(group[plots])
        self._starts = np.cumsum(self.counts) - self.counts
        self._center, self.df = center, self.counts - 1
        self.correction = 1 + ((1 / self.df).sum() - 1 / self.df.sum()) / (3 * (len(self.df) - 1))

    def _means(self, ordered: Array) -> Array:
        return np.add.reduceat(ordered, self._starts, axis=1) / self.counts

    def _less(self, ordered: Array, by_group: Array) -> Array:
        return ordered - np.repeat(by_group, self.counts, axis=1)

    def _medians(self, ordered: Array) -> Array:
        medians = np.empty((len(ordered), len(self.counts)))
        for size in np.unique(self.counts):
            alike = self.counts == size
            ranked = np.sort(ordered.take(self._starts[alike, None] + np.arange(size), axis=1))
            medians[:, alike] = (ranked[..., (size - 1) // 2] + ranked[..., size // 2]) / 2
        return medians

    def variances(self, residuals: Array) -> Array:
        """Return the sample variances, trials x groups."""
        ordered = residuals.take(self._order, axis=1)
        return self._means(self._less(ordered, self._means(ordered)) ** 2) * self.counts / self.df

    def bartlett(self, variances: Array) -> Array:
        """Return Bartlett's statistic for each row of variances."""
        pooled = variances @ self.df / self.df.sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.maximum(np.log(pooled[:, None] / variances) @ self.df, 0) / self.correction

    def _levene(self, residuals: Array) -> Array:
        ordered = residuals.take(self._order, axis=1)
        centres = (self._medians if self._center == "median" else self._means)(ordered)
        distances = np.abs(self._less(ordered, centres))
        means = self._means(distances)
        between = (means - distances.mean(axis=1, keepdims=True)) ** 2 @ self.counts
        within = (self._less(distances, means) ** 2).sum(axis=1)
        within[within <= 1e-20 * (distances**2).sum(axis=1)] = np.nan
        return between / (len(self.df) - 1) / (within / self.df.sum())

    def __call__(self, residuals: Array) -> Array:
        variances = self.variances(residuals)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = variances.max(axis=1) / variances.min(axis=1)
        return np.column_stack([self.bartlett(variances), ratio, self._levene(residuals)])

    def box(self, bartlett: float) -> tuple[float, float]:
        """Return Box's F and its denominator df. The F is NaN where B is beyond its range."""
        df_num = len(self.df) - 1
        df_denom = (df_num + 2) / (self.correction - 1) ** 2
        limit = df_denom / (2 - self.correction + 2 / df_denom)
        raw = bartlett * self.correction
        return df_denom * raw / (df_num * (limit - raw)) if raw < limit else np.nan, df_denom

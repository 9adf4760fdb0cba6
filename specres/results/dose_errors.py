"""The errors of a dose response's trends, points and slopes: pooled or specific."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._errors import SpecresError
from .._typing import Array
from ..model.comparison import Comparison
from .base import Anova
from .contrast_tests import untestable


class DoseErrors:
    def __init__(self, comparison: Comparison, error: str) -> None:
        self._comparison, self._is_specific = comparison, error == "specific"
        self._has_pooled_means = True
        self.facts: tuple[tuple[str, str], ...] = ()
        self.notes: tuple[str, ...] = ()
        if not self._is_specific:
            return
        specific, self._data = comparison.specific()
        self._estimator, self.notes = specific.estimator, specific.notes
        self.facts = (("Error of each trend", specific.description),)
        # Blocks absorb the variance of a single mean, so it has no specific error.
        self._has_pooled_means = specific.has_blocks and comparison.pooled is not None
        if self._has_pooled_means:
            self.notes += (
                "The errors of the means, the constant and the band are pooled; those of the "
                "trends and the optimum are specific.",
            )

    def of_contrasts(self, weights: Array) -> tuple[Array, Array]:
        """The variance and df of each column of `weights`."""
        return self._spread(weights, self._is_specific)

    def of_means(self, weights: Array) -> tuple[Array, Array]:
        """The same, for columns that sum to one."""
        return self._spread(weights, not self._has_pooled_means)

    def _spread(self, weights: Array, specific: bool) -> tuple[Array, Array]:
        if specific:
            return self._estimator.spread(self._data, weights)
        variances, df = self._comparison.pooled_spread(weights)
        return variances, np.broadcast_to(df, variances.shape)

    def table(self, rows: Mapping[str, Array]) -> pd.DataFrame:
        """An analysis of variance: a row for each set of orthonormal contrasts."""
        comparison, table = self._comparison, Anova()
        for name, basis in rows.items():
            if self._is_specific:
                self._add_specific(table, name, basis)
            else:
                comparison.pooled_spread(basis[:, :1])  # refuses levels that have no one error
                table.add_terms([comparison.pooled_test(name, basis)])
        return table.frame()

    def _add_specific(self, table: Anova, name: str, basis: Array) -> None:
        comparison, size = self._comparison, basis.shape[1]
        sum_sq = float(((comparison.centred @ basis) ** 2).sum())
        if size > 1:
            residue, df_num, df_denom = self._estimator.family(self._data, basis, None)
            table.add_ratio(name, size, sum_sq, float(residue), float(df_num), float(df_denom))
            return
        variances, df = self.of_contrasts(basis)
        for _, reason in untestable(comparison, basis, variances, np.ones(1)):
            raise SpecresError(f"No specific error for the row {name!r}: {reason}")
        table.add_ratio(name, 1, sum_sq, variances[0], 1, df[0])

"""The rows of a contrast analysis: contrasts, families, the remainder and their residues."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._contrasts.resolve import Plan
from .._errors import listing
from .._typing import Array
from ..model.comparison import Comparison
from ..numerics.linear.contrast_space import orthonormalise, remainder
from .base import Anova

REMAINDER = "Remainder"


@dataclass(frozen=True)
class _Row:
    name: Hashable
    df: int
    sum_sq: float
    residue: float  # the specific mean square
    df_num: float
    df_denom: float


class ContrastTests:
    def __init__(self, comparison: Comparison, plan: Plan) -> None:
        self._comparison, self._plan = comparison, plan
        self.error, self._data = comparison.specific()
        self.notes = list(self.error.notes)
        gram = plan.weights.T @ comparison.cov @ plan.weights
        self.estimates = comparison.centred @ plan.weights
        self.unit_variances = np.diag(gram).copy()
        lengths = np.sqrt(self.unit_variances)
        correlations = gram / np.outer(lengths, lengths) - np.eye(len(gram))
        self._orthogonal = bool(np.abs(correlations).max() < 1e-8)
        if not self._orthogonal:
            self._note_correlation(correlations)
        self.variances, self.df = self._own_errors()
        self._rows = self._test_rows()

    def _note_correlation(self, correlations: Array) -> None:
        one, other = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
        names = self._plan.names
        self.notes.append(
            "The contrasts are not orthogonal in this design, so their sums of squares do not add "
            f"up to the treatment's; each test is still valid. The strongest correlation is "
            f"{correlations[one, other]:.2g}, of {names[one]!r} and {names[other]!r}."
        )

    def _own_errors(self) -> tuple[Array, Array]:
        variances, df = self.error.estimator.spread(self._data, self._plan.weights)
        faults = untestable(self._comparison, self._plan.weights, variances, self.unit_variances)
        names = np.array([*self._plan.names, None], dtype=object)[:-1]
        for faulty, reason in faults:
            self.notes.append(f"No specific test for {listing(names[faulty], 6)}: {reason}")
            variances, df = np.where(faulty, np.nan, variances), np.where(faulty, np.nan, df)
        return variances, df

    def _test_rows(self) -> list[_Row]:
        plan, comparison = self._plan, self._comparison
        if plan.families and self.error.has_blocks:
            self.notes.append(
                "With few blocks a family's specific test is conservative: it rejects less often "
                "than alpha. Single contrasts are not affected."
            )
        before: dict[int, list[_Row]] = {}
        for family in plan.families:
            members = plan.members(family)
            basis = orthonormalise(plan.weights[:, members], comparison.cov)
            row = self._family_row(family, basis, self.df[members])
            before.setdefault(min(members), []).append(row)
        sums, residues = (
            self.estimates**2 / self.unit_variances,
            self.variances / self.unit_variances,
        )
        rows = []
        for i, name in enumerate(plan.names):
            df_num = np.nan if np.isnan(self.df[i]) else 1
            rows += [*before.get(i, []), _Row(name, 1, sums[i], residues[i], df_num, self.df[i])]
        if self._orthogonal and len(plan.names) < comparison.whitener.shape[1]:
            basis = remainder(plan.weights, comparison.cov, comparison.whitener)
            rows.append(self._family_row(REMAINDER, basis, None))
        return rows

    def _family_row(self, name: Hashable, basis: Array, member_df: Array | None) -> _Row:
        sum_sq = float(((self._comparison.centred @ basis) ** 2).sum())
        residue, df_num, df_denom = map(
            float, self.error.estimator.family(self._data, basis, member_df)
        )
        if np.isnan(df_denom) or residue <= self._comparison.noise**2:
            self.notes.append(
                f"No specific test for {name!r}: it involves a level or a contrast that has no "
                "variance of its own. Use error='pooled' for it."
            )
            residue = df_num = df_denom = np.nan
        return _Row(name, basis.shape[1], sum_sq, residue, df_num, df_denom)

    def _table(self, specific: bool) -> Anova:
        comparison, table = self._comparison, Anova()
        for term in comparison.term_tests():
            table.add_terms([term])
            for row in self._rows if term.name == comparison.treatment_row else ():
                if specific:
                    table.add_ratio(
                        row.name, row.df, row.sum_sq, row.residue, row.df_num, row.df_denom
                    )
                else:
                    table.add_test(row.name, row.df, row.sum_sq, comparison.pooled)
        table.add_residual(comparison.residual)
        return table

    def pooled_table(self) -> pd.DataFrame:
        return self._table(specific=False).frame()

    def specific_table(self) -> pd.DataFrame:
        table = self._table(specific=True)
        each = self.error.partition_df if self._orthogonal else None
        for row in self._rows:
            df = row.df * each if each else row.df_denom
            sum_sq = df * row.residue if each else np.nan
            table.add_error(f"R({row.name})", df, sum_sq, row.residue, row.df_denom)
        if each and not self.error.has_blocks:
            mean_sq = self._comparison.residual.mean_sq
            table.add_error("R(among replications)", each, each * mean_sq, mean_sq)
        return table.frame()


def untestable(
    comparison: Comparison, weights: Array | None, variances: Array, unit_variances: Array
) -> list[tuple[Array, str]]:
    """Which contrasts have no specific error, and why."""
    faults = []
    blind = np.isnan(variances)
    if blind.any():
        single = comparison.nobs == 1
        if weights is not None:
            single &= weights[:, blind].any(axis=1)
        labels = [comparison.levels.labels[i] for i in np.flatnonzero(single)]
        cause = (
            f"there is only one plot of {listing(labels, 6)}, and so no variance"
            if labels
            else "a level has only one plot in a cell, or too few blocks show it (as with two "
            "replicates of a lattice), and so it has no variance"
        )
        faults.append((blind, f"{cause}. Use error='pooled', or leave that level out."))
    constant = variances <= unit_variances * comparison.noise**2
    if constant.any():
        reason = "zero variance, the same value in every replicate. Use error='pooled'."
        faults.append((constant, reason))
    return faults

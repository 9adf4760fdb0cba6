"""Standard errors of pairs of means, pooled or specific."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import SpecresError, listing
from .._typing import Array
from ..model.comparison import Comparison
from ..model.specific import SpecificError
from ..numerics.linear.contrast_space import difference_variances
from ..numerics.linear.specific import Pairs
from .contrast_tests import untestable


@dataclass(frozen=True)
class PairErrors:
    std_err: Array
    df: Array | float
    mean_std_err: Array  # of each level's mean
    mean_df: Array
    covariance: Callable[[], Array]  # of the pairs; affordable for pairs with a control
    specific: SpecificError | None = None
    notes: tuple[str, ...] = ()

    @property
    def are_equal(self) -> bool:
        return bool(np.ptp(self.std_err) <= 1e-9 * self.std_err[0] and np.ptp(self.df) < 1e-9)

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Error of each pair", self.specific.description)] if self.specific else []

    def correlation(self) -> Array:
        covariance = self.covariance()
        scale = np.sqrt(np.diag(covariance))
        return covariance / np.outer(scale, scale)


def pair_errors(comparison: Comparison, pairs: Pairs, error: str) -> PairErrors:
    cov, size = comparison.cov, len(comparison.levels)
    unit_variances = difference_variances(cov, pairs.first, pairs.second)

    def by_design() -> Array:
        return (cov @ pairs).T @ pairs

    if error == "pooled":
        pooled = comparison.require_pooled()
        return PairErrors(
            np.sqrt(unit_variances * pooled.mean_sq),
            pooled.df,
            comparison.pooled_std_err(),
            np.full(size, pooled.df),
            by_design,
        )
    specific, data = comparison.specific()
    variances, df = specific.estimator.spread(data, pairs)
    for faulty, reason in untestable(comparison, None, variances, unit_variances):
        first = int(np.argmax(faulty))
        pair = listing(
            comparison.levels.labels[side[first]] for side in (pairs.first, pairs.second)
        )
        raise SpecresError(f"No specific error for the pair {pair}: {reason}")

    def as_estimated() -> Array:
        scores = specific.estimator.scores(data, np.eye(size) @ pairs)
        return scores.T @ scores

    notes = specific.notes
    if specific.has_blocks and comparison.pooled is not None:
        # Blocks absorb the variance of a single mean, so it has no specific error.
        mean_std_err = comparison.pooled_std_err()
        mean_df = np.full(size, comparison.pooled.df)
        notes += ("The standard errors of single means are pooled; those of pairs are specific.",)
    else:
        mean_variances, mean_df = specific.estimator.spread(data, np.eye(size))
        mean_std_err = np.sqrt(mean_variances)
    return PairErrors(
        np.sqrt(variances),
        float(df[0]) if np.ptp(df) == 0 else df,
        mean_std_err,
        mean_df,
        # A few blocks estimate correlations too poorly to use.
        by_design if specific.has_blocks else as_estimated,
        specific,
        notes,
    )

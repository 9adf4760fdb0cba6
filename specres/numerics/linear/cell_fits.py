"""Weighted least squares on groupings of the plots, for residual sums of squares alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._typing import Array
from .least_squares import indicator_matrix


class CellFit:
    """A mean for each cell of each grouping, and a slope for each column of `slopes`.

    The first grouping, with indicators A, is absorbed. With weights W and the other columns X
    swept of A, the residual sum of squares is y'Wy - y'WA (A'WA)^-1 A'Wy - y'WX (X'WX)^- X'Wy
    (Searle 1971, Linear Models, section 7.1). Groupings and `weights` have one entry for each
    plot, and `slopes` is plots x columns.
    """

    def __init__(self, groupings: Sequence[Array], slopes: Array, weights: Array) -> None:
        absorbed, *others = map(indicator_matrix, groupings)
        columns = sparse.hstack([*others, sparse.csr_matrix(slopes)], "csr")
        self._weights, self._sizes = weights, np.bincount(groupings[0], weights)
        self._absorbed, self._others = absorbed.T, columns.T
        weighted = self._others.copy()
        weighted.data *= np.repeat(weights, np.diff(columns.indptr))
        weighted = weighted.tocsr()
        self._totals = weighted @ absorbed  # other columns x absorbed cells
        raw = (weighted @ columns).toarray()
        gram = raw - (self._totals.multiply(1 / self._sizes) @ self._totals.T).toarray()
        values, vectors = np.linalg.eigh(gram)
        kept = values > 1e-10 * raw.max(initial=0)
        self._whitener = vectors[:, kept] / np.sqrt(values[kept])
        self.df_resid = len(weights) - len(self._sizes) - int(kept.sum())

    def ss_resid(self, y: Array) -> Array:
        """Return one sum of squares for each column of `y`, which is plots x responses."""
        weighted = self._weights[:, None] * y
        totals = self._absorbed @ weighted
        means = totals / self._sizes[:, None]
        explained = self._whitener.T @ (self._others @ weighted - self._totals @ means)
        return self._weights @ y**2 - (totals * means).sum(axis=0) - (explained**2).sum(axis=0)

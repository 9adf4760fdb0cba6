"""The cluster-robust variance of a contrast."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from .least_squares import chunks
from .specific import Estimator, Pairs, Weights, ratio


class ClusteredVariance(Estimator):
    """CR2 with Bell and McCaffrey's degrees of freedom. `data` comes from `summarise`.

    A block's rows of the orthonormal model basis are decomposed once, in the smaller of their
    two dimensions, so no matrix of plots x plots arises.
    """

    def __init__(self, blocks: Sequence[Array], means: Array) -> None:
        self._means = means  # levels x coordinates
        self._adjusters, directions, leverages = [], [], []
        for rows in blocks:
            leverage, direction = _leverages(rows)
            # A direction with leverage 1 leaves no residual, hence the pseudo-inverse.
            seen = leverage < 1 - 1e-9
            self._adjusters.append(rows @ (direction[:, seen] / np.sqrt(1 - leverage[seen])))
            directions.append(direction[:, seen])
            leverages.append(leverage[seen])
        self._edges = np.cumsum([0, *map(len, leverages)])
        self._directions, self._leverage = np.hstack(directions), np.concatenate(leverages)
        self._projected = self._directions.T @ means.T
        self.starts, self.n_units = np.zeros(1, dtype=int), len(blocks)

    def _own(self, block: int) -> slice:
        return slice(self._edges[block], self._edges[block + 1])

    def summarise(self, residuals: Sequence[Array]) -> Array:
        """(..., blocks, levels), from each block's residuals."""
        each = enumerate(zip(residuals, self._adjusters, strict=True))
        return np.stack([e @ a @ self._projected[self._own(j)] for j, (e, a) in each], axis=-2)

    def scores(self, data: Array, weights: Weights) -> Array:
        return data @ weights

    def spread(self, data: Array, weights: Weights) -> tuple[Array, Array]:
        parts = chunks(weights.shape[1], self.n_units)
        squares = [((data @ weights[:, columns]) ** 2).sum(axis=-2) for columns in parts]
        variance, df = np.concatenate(squares, axis=-1), self.group_df(weights)[0]
        return np.where(np.isnan(df), np.nan, variance), df + np.zeros_like(variance)

    def group_df(self, weights: Weights) -> Array:
        return self._bell_mccaffrey(weights, jointly=False)[None]

    def subspace_df(self, orthonormal: Array) -> Array:
        return self._bell_mccaffrey(orthonormal, jointly=True)[0]

    def _bell_mccaffrey(self, weights: Weights, jointly: bool) -> Array:
        """tr(G)^2 / tr(G^2), G being the covariance of the scores under equal variances.

        `jointly` adds up the contrasts' G first, which gives every basis of a subspace the
        same answer.
        """
        size = weights.shape[1]
        parts = [slice(0, size)] if jointly else chunks(size, len(self._leverage))

        def pooled(by_contrast: Array) -> Array:
            return by_contrast.sum(axis=-1, keepdims=True) if jointly else by_contrast

        gain = self._leverage / np.sqrt(1 - self._leverage)
        projected, pairwise = self._projected, isinstance(weights, Pairs)
        # Pairs pick whole columns, so those should be contiguous.
        projected = np.asfortranarray(projected) if pairwise else projected @ weights

        def select(rows: Array, columns: slice) -> Array:
            return rows @ weights[:, columns] if pairwise else rows[:, columns]

        trace, square = np.zeros((2, 1 if jointly else size))
        informative = np.flatnonzero(np.diff(self._edges))
        for position, block in enumerate(informative.tolist()):
            own, later = self._own(block), slice(self._edges[block + 1], None)
            overlap = self._directions[:, later].T @ self._directions[:, own]
            reach = (projected[own].T @ (gain[later, None] * overlap * gain[own]).T).T
            starts = self._edges[informative[position + 1 :]] - later.start
            for columns in parts:
                into = slice(None) if jointly else columns
                diagonal = pooled(self._leverage[own] @ select(projected[own], columns) ** 2)
                trace[into] += diagonal
                square[into] += diagonal**2
                if len(starts):
                    products = select(reach, columns) * select(projected[later], columns)
                    square[into] += 2 * (pooled(np.add.reduceat(products, starts)) ** 2).sum(axis=0)
        # The trace falls short of the true variance when part of it leaves no residual.
        exact = [((self._means.T @ weights[:, columns]) ** 2).sum(axis=0) for columns in parts]
        blind = trace < (1 - 1e-8) * pooled(np.concatenate(exact))
        return np.where(blind, np.nan, ratio(trace**2, square))


def _leverages(rows: Array) -> tuple[Array, Array]:
    """The non-zero eigenvalues of ``rows.T @ rows``, and their eigenvectors."""
    wide = len(rows) < rows.shape[1]
    values, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    kept = values > 1e-13
    values, vectors = values[kept], vectors[:, kept]
    return values, rows.T @ vectors / np.sqrt(values) if wide else vectors

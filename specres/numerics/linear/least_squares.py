"""Least squares on a sparse indicator matrix, with rank and estimability.

The design is ``indicators @ basis``. Working from its small Gram matrix, where statsmodels takes
an SVD of the tall design, is what lets a 1,000-entry trial be analysed in less time than its fit.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._typing import Array

CHUNK_CELLS = 2_000_000  # elements in a working array: 16 MB


def chunks(total: int, width: int) -> list[slice]:
    """Slices of range(total) that keep an array `width` wide within CHUNK_CELLS."""
    step = max(1, CHUNK_CELLS // max(width, 1))
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]


def averaging_matrix(group: Array, size: int) -> sparse.csr_matrix:
    """groups x plots, which averages each group's plots; plots in group -1 are left out."""
    plots = np.flatnonzero(group >= 0)
    weights = 1 / np.bincount(group[plots], minlength=size)[group[plots]]
    return sparse.csr_matrix((weights, (group[plots], plots)), shape=(size, len(group)))


def complement(columns: Array, tolerance: float = 1e-8) -> Array:
    """An orthonormal basis of what is orthogonal to `columns`, whose lengths are about 1."""
    if not columns.size:
        return np.eye(len(columns))
    try:
        left, values, _ = np.linalg.svd(columns)
    except np.linalg.LinAlgError:  # the faster driver can fail on many equal singular values
        left, values, _ = linalg.svd(columns, lapack_driver="gesvd")
    return left[:, int((values > tolerance).sum()) :]


def full_rank_whitener(gram: Array) -> Array | None:
    """W with ``W.T @ gram @ W = I`` by Cholesky's method, or None unless clearly of full rank."""
    try:
        factor = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return None
    if (np.diag(factor) ** 2).min() < 1e-5 * np.diag(gram).max():
        return None
    return invert_upper(factor.T)


def invert_upper(triangle: Array) -> Array:
    """By halves, in numpy. scipy has this, but on its own pool of BLAS threads, and alternating
    between the two pools took twice as long."""
    half = len(triangle) // 2
    if half < 32:
        return np.linalg.inv(triangle)
    inverse = np.zeros(triangle.shape)
    top = inverse[:half, :half] = invert_upper(triangle[:half, :half])
    bottom = inverse[half:, half:] = invert_upper(triangle[half:, half:])
    inverse[:half, half:] = -top @ triangle[:half, half:] @ bottom
    return inverse


def _whitener_and_null_space(gram: Array) -> tuple[Array, Array]:
    if (whitener := full_rank_whitener(gram)) is not None:
        return whitener, np.zeros((len(gram), 0))
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-11 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept]


class LeastSquares:
    """``indicators @ root`` is an orthonormal basis of the model; "coordinates" are in it.

    The first `n_categorical` columns of `basis` hold no covariate. Responses are the last axis
    of an array, so that many simulated trials are solved at once.
    """

    def __init__(self, indicators: sparse.csr_matrix, basis: Array, n_categorical: int) -> None:
        self.indicators = indicators
        self._transposed = indicators.T.tocsr()
        categorical = basis[:, :n_categorical]
        gram = categorical.T @ ((self._transposed @ indicators) @ categorical)
        whitener, null = _whitener_and_null_space(gram)
        self.root = categorical @ whitener
        if n_categorical < basis.shape[1]:
            whitener, null = self._add_covariates(basis[:, n_categorical:], whitener, null)
            self.root = basis @ whitener
        self.whitener = whitener  # coordinates -> coefficients
        self.null = np.linalg.qr(null)[0] if null.size else null
        self._aliases = basis @ self.null
        self.n, self.rank = indicators.shape[0], whitener.shape[1]

    def _add_covariates(self, basis: Array, whitener: Array, null: Array) -> tuple[Array, Array]:
        # Covariates can be nearly collinear (a year and its square), and a Gram matrix would
        # square that; so they are swept of the factors and decomposed directly.
        columns = (self.indicators @ basis).T
        explained = whitener @ self.coordinates(columns).T
        triangle = np.linalg.qr(self.residuals(self.residuals(columns)).T, mode="r")
        _, values, rotation = np.linalg.svd(triangle)
        rank = int((values > 1e-9 * np.sqrt(columns.shape[1])).sum())

        def extend(old: Array, new: Array) -> Array:
            return np.block([[old, -explained @ new], [np.zeros((len(new), old.shape[1])), new]])

        return extend(whitener, rotation[:rank].T / values[:rank]), extend(null, rotation[rank:].T)

    def coordinates(self, y: Array) -> Array:
        return (self._transposed @ y.T).T @ self.root

    def fitted(self, coordinates: Array) -> Array:
        return (self.indicators @ (self.root @ coordinates.T)).T

    def residuals(self, y: Array) -> Array:
        return y - self.fitted(self.coordinates(y))

    def estimable(self, functions: sparse.csr_matrix) -> Array:
        """For each row of weights on the indicator columns, whether the data determine it."""
        return np.abs(functions @ self._aliases).max(axis=1, initial=0) < 1e-7

    def hypothesis(self, coefficients: slice) -> Array:
        """Orthonormal coordinates that test what is estimable of "these coefficients are 0"."""
        rows = self.whitener[coefficients]
        if self.null.size:
            rows = complement(self.null[coefficients]).T @ rows
        return np.linalg.qr(rows.T)[0] if rows.size else rows.T

    @cached_property
    def residual_share(self) -> Array:
        """The diagonal of the residual projector; exactly 0 for a plot that is fitted exactly."""
        leverage = [
            ((self.indicators[rows] @ self.root) ** 2).sum(axis=1)
            for rows in chunks(self.n, self.rank)
        ]
        share = 1 - np.concatenate(leverage)
        return np.where(share > 1e-9, share, 0.0)

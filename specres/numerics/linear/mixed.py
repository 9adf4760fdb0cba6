"""Henderson's mixed-model equations for given variances, with one term absorbed.

The model is ``V = R + sum_k theta_k Z_k Z_k'``, R diagonal. The term with the most levels, A, is
absorbed (Searle, Casella and McCulloch 1992, Variance Components, section 7.6); a fixed one is the
limit theta = inf. With ``w = diag(A' R^-1 A)`` and ``s = 1 / (1 + theta w)``,

    S = R^-1 - R^-1 A diag((1 - s) / w) A' R^-1,    E = S M,    P = S - E L L' E',

where M (plots x m) holds the other fixed and random columns, and L L' inverts M' S M + G^-1.
P is REML's projection: P X = 0 and P V P = P. Only matrices of m x m are dense.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array
from .least_squares import indicator_matrix, invert_upper

Matrix = Any  # a scipy sparse array, or a numpy one where that is faster
_SMALL = 60_000  # cells; below this, sparse arrays cost more in overhead than they save


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def scaled_rows(factors: Array, matrix: Matrix) -> Matrix:
    if not sparse.issparse(matrix):
        return (factors * matrix.T).T
    matrix = matrix.tocsr(copy=True)
    matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
    return matrix


class MixedDesign:
    """What the variances do not change. Components are the random terms, then the groups of R.

    `fixed` (plots x c) @ `basis` (c x r) has full rank, also beside the absorbed term, whose
    codes are `random[absorbed]`, or `absorbed` itself if that is an array: a fixed factor.
    """

    def __init__(
        self,
        fixed: Matrix,
        basis: Array,
        random: Sequence[Array],
        absorbed: int | Array,
        group: Array,
    ) -> None:
        self.basis, self.group, self.n = basis, group, len(group)
        self.absorbed = absorbed if isinstance(absorbed, int) else None
        self.codes = random[absorbed] if isinstance(absorbed, int) else absorbed
        self.n_random, self.n_groups = len(random), int(group.max()) + 1
        self.plots_of = [np.flatnonzero(group == g) for g in range(self.n_groups)]
        terms = [sparse.csr_array(indicator_matrix(codes)) for codes in random]
        self.in_m = [k for k in range(len(random)) if k != self.absorbed]
        edges = np.cumsum([fixed.shape[1], *(terms[k].shape[1] for k in self.in_m)])
        self.columns = {k: slice(*edges[i : i + 2]) for i, k in enumerate(self.in_m)}
        others = sparse.hstack([fixed, *(terms[k] for k in self.in_m)], "csr")
        levels = indicator_matrix(self.codes)
        small = self.n * (others.shape[1] + levels.shape[1]) < _SMALL
        form = dense if small else sparse.csr_array
        self.others, self.levels = form(others), form(levels)
        self.terms = [form(term) for term in terms]

    @property
    def n_components(self) -> int:
        return self.n_random + self.n_groups

    def totals(self, k: int, values: Matrix) -> Matrix:
        """``Z_k' values``; a group of R picks its own plots."""
        if k < self.n_random:
            return self.terms[k].T @ values
        return values if self.n_groups == 1 else values[self.plots_of[k - self.n_random]]

    def times(self, weights: Array, values: Array) -> Array:
        """``sum_k weights_k Z_k Z_k' values``, for plots x columns."""
        product = scaled_rows(weights[self.n_random :][self.group], values)
        for weight, term in zip(weights, self.terms, strict=False):
            if weight:
                product += term @ (weight * (term.T @ values))
        return product


class MixedSystem:
    """The equations at the variances `theta`. Responses are columns: plots x responses."""

    def __init__(self, design: MixedDesign, theta: Array) -> None:
        self.design, self.theta = design, theta
        self.precision = 1 / theta[design.n_random :][design.group]  # diag(R^-1)
        self.weight = np.bincount(design.codes, self.precision)  # w
        own = None if design.absorbed is None else theta[design.absorbed]
        self.kept = 0 * self.weight if own is None else 1 / (1 + own * self.weight)  # s
        self.taken = 1 / self.weight if own is None else own * self.kept  # (1 - s) / w
        self.means = scaled_rows(
            1 / self.weight, design.levels.T @ scaled_rows(self.precision, design.others)
        )
        # Within and between the absorbed levels apart: 1 - (1 - s) would lose a small s.
        within = _without_rounding(design.others - design.levels @ self.means)
        weighted, between = scaled_rows(self.precision, within), scaled_rows(self.kept, self.means)
        self.gram = dense(within.T @ weighted)  # M' S M
        self.gram += dense(self.means.T @ scaled_rows(self.weight, between))
        spread = scaled_rows(self.precision, design.levels @ between)
        self.swept = weighted + (spread if isinstance(weighted, type(spread)) else dense(spread))
        self.root, log_det = self._factorise()
        absorbed = np.log(self.weight) if own is None else -np.log(self.kept)
        self.log_det = log_det + absorbed.sum() - np.log(self.precision).sum()

    def _factorise(self) -> tuple[Array, float]:
        """L, and the log determinant. Columns are scaled by sqrt(theta), which allows theta = 0."""
        design, (c, r) = self.design, self.design.basis.shape
        sizes = [design.columns[k].stop - design.columns[k].start for k in design.in_m]
        scale = np.repeat(np.sqrt(self.theta[design.in_m]), sizes)

        def reduced(matrix: Array) -> Array:
            return np.vstack([design.basis.T @ matrix[:c], scale[:, None] * matrix[c:]])

        equations = reduced(reduced(self.gram).T)
        equations[range(r, len(equations)), range(r, len(equations))] += 1
        # Random columns first: a fixed effect's pivot is then what the random terms leave of it.
        factor = np.linalg.cholesky(equations[::-1, ::-1])
        inverse = invert_upper(factor.T)[::-1]
        root = np.vstack([design.basis @ inverse[:r], scale[:, None] * inverse[r:]])
        return root, 2 * float(np.log(np.diag(factor)).sum())

    def _level_means(self, y: Array) -> Array:
        return scaled_rows(1 / self.weight, self.design.levels.T @ scaled_rows(self.precision, y))

    def effects(self, y: Array) -> Array:
        """Estimates and predictions for the columns of M."""
        return self.root @ (self.root.T @ (self.swept.T @ y))

    def project(self, y: Array) -> Array:
        """``P y``"""
        left = y - self.design.others @ self.effects(y)
        means, codes = self._level_means(left), self.design.codes
        left -= means[codes]
        if self.design.absorbed is not None:
            left += scaled_rows(self.kept, means)[codes]
        return scaled_rows(self.precision, left)

    def estimator(self, functions: Matrix) -> Estimator:
        return Estimator(self, functions)


class Estimator:
    """The generalised least-squares estimates of some functions, as a linear map of the plots.

    `functions` has a row for each, with weights on an absorbed fixed factor's levels, if there
    is one, and then on the columns of `fixed`.
    """

    def __init__(self, system: MixedSystem, functions: Matrix) -> None:
        design, self._system = system.design, system
        size = 0 if design.absorbed is not None else len(system.weight)
        self._own = functions[:, :size] if size else None
        weights = np.zeros((functions.shape[0], system.root.shape[0]))
        weights[:, : functions.shape[1] - size] = dense(functions[:, size:])
        if size:
            weights -= dense(self._own @ system.means)
        self._rooted = weights @ system.root  # functions x m

    def __len__(self) -> int:
        return len(self._rooted)

    def combined(self, weights: Array) -> Estimator:
        """Of the combinations in the columns of `weights`."""
        other = copy.copy(self)
        other._rooted = weights.T @ self._rooted
        other._own = None if self._own is None else (self._own.T @ weights).T
        return other

    def __call__(self, y: Array) -> Array:
        """functions x responses"""
        system = self._system
        values = self._rooted @ (system.root.T @ (system.swept.T @ y))
        return values if self._own is None else values + self._own @ system._level_means(y)

    def loadings(self, rows: slice = slice(None)) -> Array:
        """plots x functions"""
        system = self._system
        found = system.swept @ (system.root @ self._rooted[rows].T)
        if self._own is not None:
            by_level = scaled_rows(1 / system.weight, dense(self._own[rows]).T)
            found += scaled_rows(system.precision, by_level[system.design.codes])
        return found

    def covariance(self) -> Array:
        """functions x functions, were the variances known."""
        matrix = self._rooted @ self._rooted.T
        if self._own is not None:
            matrix += dense(self._own @ scaled_rows(1 / self._system.weight, self._own.T))
        return matrix


def _without_rounding(deviations: Matrix) -> Matrix:
    """A column that is constant in each absorbed level has no deviations, and takes no room."""
    if not sparse.issparse(deviations):
        return np.where(np.abs(deviations) > 1e-13, deviations, 0.0)
    deviations.data[np.abs(deviations.data) <= 1e-13] = 0
    deviations.eliminate_zeros()
    return dense(deviations) if deviations.nnz > 0.15 * np.prod(deviations.shape) else deviations

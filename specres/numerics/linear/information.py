"""The traces in REML's score and expected information, without a matrix of plots x plots.

For components k and l (V_k = Z_k Z_k'), in the notation of `mixed`:

    t_k = tr(P V_k),    T_kl = tr(P V_k P V_l) = |Z_k' P Z_l|^2.

For a term in M, P Z_k has few columns and is formed. For the absorbed term and the groups of R,
with F_k = Z_k' E, K = L L' and D = Z_k' S Z_l,

    T_kl = |D|^2 - 2 tr(K F_k' D F_l) + tr(K F_k' F_k K F_l' F_l).
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ..._typing import Array
from .least_squares import chunks
from .mixed import Matrix, MixedSystem, dense, scaled_rows


def traces(system: MixedSystem) -> tuple[Array, Array]:
    """t (components) and T (components x components)."""
    size = system.design.n_components
    first, second = np.zeros(size), np.zeros((size, size))
    _add_large(system, first, second)
    _add_small(system, first, second)
    return first, second


def _add_small(system: MixedSystem, first: Array, second: Array) -> None:
    design = system.design
    for k, columns in design.columns.items():
        second[k] = 0
        for part in chunks(columns.stop - columns.start, design.n):
            inside = np.arange(columns.start, columns.stop)[part]
            weights = -system.root @ (system.root.T @ system.gram[:, inside])
            weights[inside, range(len(inside))] += 1
            projected = system.swept @ weights  # P Z_k
            for other in range(design.n_random):
                totals = design.totals(other, projected)
                second[k, other] += np.vdot(totals, totals)
                first[k] += np.trace(totals[part]) if other == k else 0
            squares = np.einsum("ij,ij->i", projected, projected)
            second[k, design.n_random :] += np.bincount(design.group, squares)
        second[:, k] = second[k]


def _add_large(system: MixedSystem, first: Array, second: Array) -> None:
    design, root, precision = system.design, system.root, system.precision
    inverse, groups = root @ root.T, range(design.n_random, design.n_components)

    def with_inverse(left: Matrix, right: Matrix) -> float:
        """``tr(K left' right)``"""
        product = left.T @ right
        if not sparse.issparse(product):
            return float(np.vdot(inverse, product))
        product = product.tocoo()
        return float(inverse[product.row, product.col] @ product.data)

    weighted = scaled_rows(precision, system.swept)
    parts, by_level, shares = {}, {}, {}  # F_k; A' R^-1 Z_k F_k; and A' R^-2 Z_k 1
    for k, plots in zip(groups, design.plots_of, strict=True):
        parts[k] = design.totals(k, system.swept)
        by_level[k] = design.totals(k, design.levels).T @ design.totals(k, weighted)
        shares[k] = np.bincount(design.codes[plots], precision[plots] ** 2, len(system.weight))
        own, taken = precision[plots[0]], system.taken @ shares[k]
        first[k] = len(plots) * own - taken
        second[k, k] = len(plots) * own**2 - 2 * own * taken
        second[k, k] -= 2 * own * with_inverse(parts[k], parts[k])
    for k, other in combinations_with_replacement(groups, 2):
        if overlap := (system.taken**2 * shares[k]) @ shares[other]:
            scaled = scaled_rows(system.taken, by_level[k])
            second[k, other] += overlap + 2 * with_inverse(scaled, by_level[other])
            second[other, k] = second[k, other]
    if (a := design.absorbed) is not None:
        diagonal = system.weight * system.kept  # of A' S A
        parts[a] = scaled_rows(diagonal, system.means)
        first[a] = diagonal.sum()
        second[a, a] = diagonal @ diagonal
        second[a, a] -= 2 * with_inverse(scaled_rows(diagonal, parts[a]), parts[a])
        for k in groups:
            cross = with_inverse(scaled_rows(system.kept, parts[a]), by_level[k])
            second[a, k] = second[k, a] = system.kept**2 @ shares[k] - 2 * cross
    large = list(parts)
    rooted = np.array([root.T @ dense((parts[k].T @ parts[k]) @ root) for k in large])
    first[large] -= np.trace(rooted, axis1=1, axis2=2)
    rooted = rooted.reshape(len(large), -1)
    second[np.ix_(large, large)] += rooted @ rooted.T

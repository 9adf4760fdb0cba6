"""The textbook table of a factorial with additional controls."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._errors import listing
from .._levels import spell_level
from .._typing import Array
from ..design.grid import Points
from ..design.layout import Factor, Term, cell_labels, occurring_cells
from ..fitting.base import Fitted, JointTest
from ..fitting.linear import LinearModel
from ..numerics.linear.contrast_space import orthonormalise

VERSUS, AMONG = "Factorial vs controls", "Among controls"
_UNTREATED = re.compile(
    r"\D*0+([.,]0*)?\D*|none|nil|control[eo]?|ctrl|check|untreated|testemunha|testigo|t[eé]moin"
    r"|kontrolle|sem|sin",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class ControlTable:
    within: dict[Term, JointTest]  # each term, on the factorial's cells alone
    added: dict[str, JointTest]
    note: str
    factors: tuple[Factor, ...]


def control_table(fitted: Fitted, blocks: Collection[Factor]) -> ControlTable | None:
    """None unless some factors' cells are a complete factorial and a few cells apart from it."""
    tables = (_table(fitted, *found, blocks) for found in factorials(fitted.model, blocks))
    return next(filter(None, tables), None)


def factorials(
    model: LinearModel, blocks: Collection[Factor]
) -> Iterator[tuple[dict[Factor, Array], Array]]:
    """The cells of such factors, and which of them make up the factorial."""
    reduced = [t for t in model.layout.terms if not t.covariates and model.is_reduced(t)]
    factors = list(dict.fromkeys(f for t in reduced for f in t.factors if f not in blocks))
    for size in range(len(factors), 1, -1):
        for inner in combinations(factors, size):
            cells = occurring_cells(inner, model.n)[1]
            if (inside := _factorial_cells(cells)) is not None:
                yield cells, inside


def _factorial_cells(cells: dict[Factor, Array]) -> Array | None:
    """Controls share no level with the factorial, or have a level of their own."""
    size = len(next(iter(cells.values())))
    untreated = np.zeros(size, dtype=bool)
    for factor, codes in cells.items():
        named = np.array([bool(_UNTREATED.fullmatch(spell_level(v))) for v in factor.levels])
        # One cell short of a full row is a lost cell; a lone cell in a longer row is a control.
        counts = np.bincount(codes)
        untreated |= ((named | (counts.max() > 2)) & (counts == 1))[codes]
    kept = (~untreated).astype(float)
    has = sparse.hstack([sparse.csr_matrix((kept, (range(size), c))) for c in cells.values()])
    part = connected_components((has @ has.T) > 0, directed=False)[1]
    for label in np.argsort(-np.bincount(part), kind="stable"):
        inside = part == label
        shape = [len(np.unique(codes[inside])) for codes in cells.values()]
        if min(shape) > 1:  # checks that share one level may outnumber the factorial
            return inside if np.prod(shape) == inside.sum() < size else None
    return None


def _table(
    fitted: Fitted, cells: dict[Factor, Array], inside: Array, blocks: Collection[Factor]
) -> ControlTable | None:
    terms = [t for t in fitted.layout.terms if not t.covariates and cells.keys() & set(t.factors)]
    if any(f in blocks or fitted.grid.parents[f] for term in terms for f in term.factors):
        return None
    within, added = {}, {}
    for outer in dict.fromkeys(tuple(f for f in t.factors if f not in cells) for t in terms):
        points = fitted.grid.spread(Points.at(cells, len(inside)), outer)
        size = len(points.target)
        means = {c: c.values.mean(axis=0, keepdims=True) for c in fitted.layout.covariates}
        functions, estimable = fitted.model.functions(Points.at(points.codes, size), size, means)
        if not estimable.all():
            return None
        estimates = fitted.estimates(functions)

        def test(weights: Array) -> JointTest:
            crossed = reduce(np.kron, (_differences(f.size) for f in outer), weights)  # noqa: B023
            return estimates.joint(orthonormalise(crossed, estimates.covariance.dense))  # noqa: B023

        for term in terms:
            if set(term.factors) - set(cells) == set(outer):
                within[term] = test(_effect(cells, inside, term))
        for term in fitted.layout.terms:
            if outer and not term.covariates and set(term.factors) == set(outer):
                within[term] = test(np.ones((len(inside), 1)))
        for name, weights in _of_controls(inside):
            added[":".join([name, *(factor.name for factor in outer)])] = test(weights)
    controls = cell_labels({factor: codes[~inside] for factor, codes in cells.items()})
    note = (
        f"{' x '.join(factor.column for factor in cells)} is a factorial with additional "
        f"controls: {listing(controls, 6)}. Its terms are tested within the factorial."
    )
    return ControlTable(within, added, note, tuple(cells))


def _differences(size: int) -> Array:
    return np.vstack([np.eye(size - 1), -np.ones(size - 1)])


def _effect(cells: dict[Factor, Array], inside: Array, term: Term) -> Array:
    """cells x df. The factorial's cells are sorted, as the rows of a Kronecker product are."""
    sizes = {factor: len(np.unique(codes[inside])) for factor, codes in cells.items()}
    parts = (_differences(n) if f in term.factors else np.ones((n, 1)) for f, n in sizes.items())
    effect = reduce(np.kron, parts)
    weights = np.zeros((len(inside), effect.shape[1]))
    weights[inside] = effect
    return weights


def _of_controls(inside: Array) -> Iterator[tuple[str, Array]]:
    count = int((~inside).sum())
    yield VERSUS, np.where(inside, 1 / inside.sum(), -1 / count)[:, None]
    if count > 1:
        weights = np.zeros((len(inside), count - 1))
        weights[~inside] = _differences(count)
        yield AMONG, weights

"""Which cells of a formula's factors vary more than its residuals allow.

The cells of two or three factors, or of all of them, are tested by their extra sum of squares,
at 1% for the whole list (Bonferroni). The strongest becomes a random term, and the rest are
tested again, until none is significant.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations
from weakref import WeakKeyDictionary

import numpy as np

from .._typing import Array
from ..design.grid import Grid
from ..design.layout import Factor, RandomTerm, is_nested
from ..fitting.base import Fit
from ..numerics.comparisons.multiplicity import f_sf
from ..numerics.linear.cell_fits import CellFit

LEVEL = 0.01
_MOST_EFFECTS = 600  # in a test, besides its largest term; the time grows with their cube
_MOST_FACTORS = 6  # with more, the cells of three factors are too many to list

Units = tuple[RandomTerm, ...]
Test = tuple[Array, Array]  # F and p for each response


def lies_within(inner: RandomTerm, outer: RandomTerm) -> bool:
    return inner is outer or (inner.size >= outer.size and is_nested(inner.codes, outer.codes))


class UnitSearch:
    """The tests for one design. `grid` has the nesting of the random terms' factors too."""

    def __init__(self, fitted: Fit) -> None:
        model, layout = self._model, self._layout = fitted.model, fitted.layout
        self.grid = Grid(layout.with_random_as_fixed()) if layout.units else fitted.grid
        self._fixed = [RandomTerm(model.factors_of[t]) for t in layout.terms if not t.covariates]
        columns = model.solver.unweighted[:, model.solver.n_absorbed :]
        self._slopes = columns @ model.basis[:, model.n_categorical :]
        variances = np.maximum(fitted.plot_variances / fitted.residual.mean_sq, 1e-4)
        self._weights = model.root_weights**2 / model.mean_weight / variances
        self._fits: dict[frozenset[RandomTerm], CellFit | None] = {}
        factors = [factor for factor in layout.all_factors if factor.size > 1]
        if layout.correlation:  # the residuals of nearby times or places are expected to be alike
            factors = [factor for factor in factors if not layout.correlation.has_axis(factor)]
        triples = combinations(factors, 3) if len(factors) <= _MOST_FACTORS else ()
        groups = [*combinations(factors, 2), *triples, factors] if len(factors) > 1 else []
        self._candidates = cells = self.new_units(groups)
        # The largest cells lie within no candidate but themselves.
        self._largest = [c for c in cells if sum(lies_within(c, other) for other in cells) == 1]
        self.found = self.search(model.y[None], fitted.lost_df)[0]  # for the fit's own response

    def search(self, responses: Array, n_lost: int = 0, known: Units = ()) -> list[Units]:
        """Return, for each row of `responses`, `known` and then the units that it shows.

        `n_lost` plots in each row hold fitted values, which makes the tests a little cautious.
        """
        found = [known] * len(responses)
        if not self._candidates:
            return found
        residuals = (self._model.residuals_of(responses) / self._model.root_weights).T
        f, p = np.stack([self._test(c, known, residuals, n_lost) for c in self._candidates], 1)
        # The p-values of strong effects round to zero, and then the larger F wins.
        best = np.lexsort((-f, p), axis=0)[0]
        is_significant = p.min(axis=0) < LEVEL / len(self._candidates)
        for k in np.unique(best[is_significant]):
            rows = np.flatnonzero(is_significant & (best == k))
            further = self.search(responses[rows], n_lost, (*known, self._candidates[k]))
            for row, units in zip(rows, further, strict=True):
                found[row] = units
        return found

    def new_units(self, groups: Iterable[Iterable[Factor]], known: Units = ()) -> Units:
        """Return the cells of those groups of factors that could each be one more random term."""
        units: list[RandomTerm] = []
        for cells in map(RandomTerm, dict.fromkeys(map(self.grid.closure, groups))):
            if cells.size == self._model.n or any(lies_within(t, cells) for t in self._fixed):
                continue
            stated = (*self._layout.units, *known, *units)
            if any(term.size == cells.size and lies_within(term, cells) for term in stated):
                continue
            fits = self._nested_fits(cells, known)
            if not fits or min(_steps([fit.df_resid for fit in fits])) > 0:
                units.append(cells)
        return tuple(units)

    def _test(self, cells: RandomTerm, known: Units, y: Array, n_lost: int) -> Test:
        """Return F and p for each column of `y`.

        Two missed units, such as the strips of a strip plot, hide each other: each is in the
        other's error. So large cells are also tested beside the rest, and the tests share a level.
        """
        f, p = self._f_test(cells, known, y, n_lost)
        rest = [other for other in self._largest if other is not cells and other not in known]
        if not rest or cells not in self._largest:
            return f, p
        f_beside, p_beside = self._f_test(cells, (*known, *rest), y, n_lost)
        return np.maximum(f, f_beside), 2 * np.minimum(p, p_beside)

    def _f_test(self, cells: RandomTerm, known: Units, y: Array, n_lost: int) -> Test:
        """Return F and p for each column of `y`; 0 and 1 where there is no test."""
        fits = self._nested_fits(cells, known)
        df, df_error = _steps([fit.df_resid - n_lost for fit in fits]) if fits else (0, 0)
        if min(df, df_error) <= 0:
            return np.zeros(y.shape[1]), np.ones(y.shape[1])
        sum_sq, ss_error = _steps([fit.ss_resid(y) for fit in fits])
        rounding = 1e-10 * (self._weights @ y**2) + np.finfo(float).tiny
        f = (np.maximum(sum_sq, 0) / df) / (np.maximum(ss_error, rounding) / df_error)
        return f, f_sf(f, df, df_error)

    def _nested_fits(self, cells: RandomTerm, known: Units) -> list[CellFit]:
        """Return the fits without the cells and with them; none if they are too large.

        Random terms that lie within the cells are left out of both. The largest such unit is the
        error of the test, so a third fit has it.
        """
        random = (*self._layout.units, *known)
        inner = [term for term in random if lies_within(term, cells)]
        terms = [*self._fixed, *(term for term in random if term not in inner)]
        models = [terms, [*terms, cells]]
        if inner:
            models.append([*terms, min(inner, key=lambda term: term.size)])
        fits = [fit for model in models if (fit := self._fit(model))]
        return fits if len(fits) == len(models) else []

    def _fit(self, terms: list[RandomTerm]) -> CellFit | None:
        needed: list[RandomTerm] = []
        for term in sorted(terms, key=lambda term: -term.size):
            if not any(lies_within(finer, term) for finer in needed):
                needed.append(term)
        key = frozenset(needed)
        if key not in self._fits:
            self._fits[key] = None
            if sum(term.size for term in needed[1:]) + self._slopes.shape[1] <= _MOST_EFFECTS:
                groupings = [term.codes for term in needed] or [np.zeros(self._model.n, int)]
                self._fits[key] = CellFit(groupings, self._slopes, self._weights)
        return self._fits[key]


def _steps(residual: list) -> tuple:
    """Return the df or sums of squares of the cells and of their error, from the residual ones."""
    without, with_cells, *with_error = residual
    return without - with_cells, with_cells - sum(with_error)


# Kept beside the fits and not in them, so that a pickled fit does not carry its search.
_SEARCHES: WeakKeyDictionary[Fit, UnitSearch] = WeakKeyDictionary()


def unit_search(fitted: Fit) -> UnitSearch:
    """Return the fit's one search, which every question shares."""
    if fitted not in _SEARCHES:
        _SEARCHES[fitted] = UnitSearch(fitted)
    return _SEARCHES[fitted]

"""The plots of a trial: response, factors, covariates and terms, free of any coding."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .engines import Coding
from .spelling import column_of


@dataclass(frozen=True, eq=False)
class Factor:
    name: str  # as the formula spells it
    column: str  # as the user calls it
    levels: tuple[Hashable, ...]  # those that have plots
    codes: Array
    declared: tuple[Hashable, ...] = ()  # the rows of `coding`
    coding: Coding | None = None  # only where the formula asks for one

    @property
    def size(self) -> int:
        return len(self.levels)


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    column: str | None  # None when transformed
    variables: tuple[str, ...]
    values: Array  # plots x columns
    evaluate: Callable[[pd.DataFrame], Any]


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    factors: tuple[Factor, ...]
    covariates: tuple[Covariate, ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    y: Array
    factors: tuple[Factor, ...]
    covariates: tuple[Covariate, ...]
    terms: tuple[Term, ...]
    response: str = "y"
    sides: tuple[str, str] = ("y", "1")  # of the formula, as typed
    n_missing: int = 0
    fitted_rank: int | None = None  # at least the rank of the user's design matrix
    notes: tuple[str, ...] = ()

    @property
    def response_title(self) -> str:
        return column_of(self.response) or self.response


def additive_layout(y: Array, **codes: Array) -> Layout:
    """Main effects of factors given as codes 0, 1, ..., for designs that have no fit."""
    factors = tuple(
        Factor(name, name, tuple(range(int(values.max()) + 1)), values)
        for name, values in codes.items()
    )
    return Layout(y, factors, (), tuple(Term(factor.name, (factor,)) for factor in factors))


def cell_keys(factors: Sequence[Factor], codes: Sequence[Array], size: int) -> Array:
    """One integer per combination of levels, in the order of the factors and their levels."""
    keys = np.zeros(size, dtype=np.int64)
    for factor, values in zip(factors, codes, strict=True):
        keys = keys * factor.size + values
    return keys


def occurring_cells(factors: Sequence[Factor], n: int) -> tuple[Array, dict[Factor, Array]]:
    """Each plot's cell, and each factor's level in the cells that have plots."""
    keys = cell_keys(factors, [factor.codes for factor in factors], n)
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    return cell, {factor: factor.codes[first] for factor in factors}


def cell_labels(cells: dict[Factor, Array]) -> tuple[Hashable, ...]:
    """A factor's own labels, or tuples of them for several factors."""
    columns = [[factor.levels[code] for code in codes] for factor, codes in cells.items()]
    return tuple(columns[0]) if len(columns) == 1 else tuple(zip(*columns, strict=True))

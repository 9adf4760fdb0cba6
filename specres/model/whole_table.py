"""The analysis of variance of a fit, when no treatment has been named."""

from __future__ import annotations

from dataclasses import dataclass

from .._errors import SpecresError
from ..fitting.base import Fitted
from .comparison import TermTest
from .random_advice import random_call
from .roles import Roles, guess_blocks, treatment_factors
from .strata import RESIDUAL, PooledError, Strata
from .terms import TermTable
from .units import unit_doubts


@dataclass(frozen=True)
class WholeTable:
    rows: list[TermTest]
    residual: PooledError
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


def whole_table(fitted: Fitted) -> WholeTable:
    grid, layout, doubts = fitted.grid, fitted.layout, []
    treatments = treatment_factors(grid)
    try:
        blocks = guess_blocks(grid, treatments, {}) if treatments and not layout.random else ()
        strata = Strata(fitted.model, blocks)
        rows = list(map(TermTable(fitted, strata, blocks).row, layout.terms))
    except SpecresError as error:
        blocks, strata, rows = (), Strata(fitted.model, ()), []
        doubts.append(f"Every term is tested against the residual. {error}")
    if layout.variance_by and any(strata.error_of.values()):
        doubts.append(
            "Every term is tested against the residual: with variance_by=, an error stratum must "
            f"be a random term, as in {random_call(grid, blocks)}."
        )
        strata, rows = Strata(fitted.model, ()), []
    table = TermTable(fitted, strata, blocks)
    for factor in () if doubts else treatments:
        errors = {e for t, e in strata.error_of.items() if t.factors == (factor,)}
        doubts += unit_doubts(grid, Roles((factor,), blocks, {}, {}, {}, True), errors)
        if doubts:
            break
    return WholeTable(
        [*(rows or map(table.row, layout.terms)), *table.added_rows()],
        PooledError(RESIDUAL, fitted.scale, fitted.df_resid),
        tuple(table.notes()),
        tuple(doubts),
    )

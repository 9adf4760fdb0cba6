"""A fit, understood: its roles, adjusted means and error terms."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import warn
from .._typing import Array
from ..design.grid import Grid
from ..design.layout import Factor, Term
from ..design.reading import read_layout
from ..fitting.linear import LinearModel
from ..numerics.linear.covariance import Covariance
from .caveats import caveats
from .comparison import Comparison, TermTest
from .means import adjusted_means, find_targets
from .roles import (
    AtArgument,
    BlockArgument,
    FactorArgument,
    assign_roles,
)
from .specific import BlockTable, SpecificError, specific_error
from .strata import RESIDUAL, PooledError, Strata


class Trial(Comparison):
    def __init__(
        self,
        fit: Any,
        factor: FactorArgument = None,
        block: BlockArgument = None,
        at: AtArgument = None,
        *,
        suits: Callable[[Factor], bool] | None = None,
        check_size: Callable[[int], None] | None = None,
    ) -> None:
        layout = read_layout(fit)
        self.grid = Grid(layout)
        self.roles = assign_roles(self.grid, factor, block, at, suits)
        self.targets = find_targets(self.grid, self.roles)
        self.levels, self.nobs = self.targets.levels, self.targets.nobs
        if check_size is not None:
            check_size(len(self.levels))
        self.model = model = LinearModel(layout, self.grid)
        functions, mean_notes = adjusted_means(model, self.roles, self.targets)
        self.coordinates = functions @ model.solver.root
        self.centred = self.coordinates @ model.coordinates
        self.covariance = Covariance(np.zeros(len(self.levels)), self.coordinates)
        self.offset, self.noise = model.offset, model.noise
        self.response = layout.response_title
        self.strata = Strata(model, self.roles, functions)
        self.residual = PooledError(RESIDUAL, model.ss_resid / model.df_resid, model.df_resid)
        self.pooled = self.strata.pooled_error()
        self.own_term, self.treatment_row = self._find_treatment_row()
        self.facts = tuple(self._facts())
        remarks, self.warnings = caveats(self)
        for message in self.warnings:
            warn(message)
        self.notes = (
            *layout.notes,
            *self.targets.notes,
            *mean_notes,
            *remarks,
            *self.warnings,
        )

    def _find_treatment_row(self) -> tuple[Term | None, str]:
        compared, terms = self.roles.compared, self.model.layout.terms
        for term in terms:
            alone = len(compared) == 1 and self.model.factors_of[term] == compared
            if alone and not term.covariates and not self.roles.at:
                return term, term.name
        name = " x ".join(factor.name for factor in compared)
        if len(compared) > 1:
            name += " cells"
        if self.roles.at:
            name += f" at {self.roles.slice_title}"
        return None, f"{name}, all levels" if any(name == term.name for term in terms) else name

    def term_tests(self) -> list[TermTest]:
        model = self.model
        tests = [
            self.treatment_test()
            if term is self.own_term
            else TermTest(
                term.name,
                model.df(term),
                float(model.sum_sq(term, model.coordinates)),
                self.strata.term_error(term) if model.is_testable(term) else None,
            )
            for term in model.layout.terms
        ]
        return tests if self.own_term else [*tests, self.treatment_test()]

    @cached_property
    def block_table(self) -> BlockTable:
        return BlockTable(self)

    def block_values(self) -> pd.DataFrame | None:
        if not self.roles.blocks:
            return None
        table = self.block_table
        return pd.DataFrame(table.values(self.model.y), index=table.blocks.index())

    @cached_property
    def _specific(self) -> tuple[SpecificError, Array]:
        error = specific_error(self)
        return error, error.summarise(self.model.y)

    def specific(self) -> tuple[SpecificError, Array]:
        return self._specific

    def _facts(self) -> list[tuple[str, str]]:
        blocks = [f"{block.column} ({block.size} levels)" for block in self.roles.blocks]
        facts = [
            ("Response", self.response),
            ("Treatment", f"{self.levels.title} ({len(self.levels)} levels)"),
            ("Block", ", ".join(blocks) or "none"),
        ]
        return [*facts, ("At", self.roles.slice_title)] if self.roles.at else facts


def understand(
    source: Any, factor: FactorArgument, block: BlockArgument, at: AtArgument, **options: Any
) -> Comparison:
    """Read a fit; a Comparison passes through, so that several results can share one reading."""
    if isinstance(source, Comparison):
        return source
    return Trial(source, factor, block, at, **options)

"""Warnings that a formula lacks the units that were randomized, each with the formula to use."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np

from .._errors import in_prose
from .._messages import NO_BLOCK, Argument, Refit, joined
from ..design.grid import Grid
from ..design.layout import Factor, RandomTerm, Term, is_nested, title_of
from ..design.names import is_block_name, is_blocking_name, is_experiment_name
from ..fitting.base import Fit
from .random_advice import random_call
from .roles import Roles, interacts, treatments_with
from .structures import find_sites, fixed_blocks, mostly_repeated, nested_units, possible_units
from .unit_search import Units, lies_within, unit_search

Errors = Collection[Term | None]  # the error terms in use; None is the residual


def unit_doubts(fitted: Fit, roles: Roles, errors: Errors, found: Units | None = None) -> list[str]:
    """Return one doubt if units are missing, and one for each block that was guessed by name.

    `found` are the units that the residuals show, if not those of the fit's own response.
    """
    if not roles.block_was_guessed and roles.named_block is None:
        return []  # block=False says that the formula is meant as it is
    question = _UnitQuestion(fitted, roles, errors, found)
    doubts = list(question.doubtful_names()) if roles.block_was_guessed else []
    if reading := next(question.readings(), None):
        finding, otherwise = reading
        doubts.insert(0, joined(f"{finding}: use " + question.call() + ".", otherwise))
    return doubts


class _UnitQuestion:
    """What the layout and the residuals say of the error for one comparison."""

    def __init__(self, fitted: Fit, roles: Roles, errors: Errors, found: Units | None) -> None:
        grid, layout, search = fitted.grid, fitted.layout, unit_search(fitted)
        self.grid, self.layout, self.search, self.roles = grid, layout, search, roles
        self.title = title_of(roles.compared)
        self.treatments = treatments_with(grid, roles)
        self.strata = [error for error in errors if error]
        self.found = search.found if found is None else found
        # With random terms, block= chooses no error, so it settles nothing.
        self.is_open = roles.block_was_guessed or layout.is_mixed
        others = [f for f in layout.all_factors if f.size > 1 and f not in roles.compared]
        self.blocks = [f for f in others if is_block_name(f.column) or f is roles.named_block]
        # The units above the residual against which the comparison is already made.
        asked = RandomTerm((*roles.compared, *roles.slice_levels))
        self.errors = [term for term in layout.units if lies_within(term, asked)]
        if None not in errors:
            self.errors += [RandomTerm(grid.closure(error.factors)) for error in self.strata]

        has_samples = self.blocks and not self.errors and mostly_repeated(grid, layout.all_factors)
        self.samples = search.new_units([layout.all_factors]) if has_samples else ()
        self.nested = nested_units(grid, roles) if self.is_open else []
        self.fixed_blocks = fixed_blocks(grid, roles, self.blocks) if self.is_open else []
        sites = find_sites(search.grid, roles) if self.is_open else []
        crossed = [site for site in sites if interacts(grid, site, roles.compared)]
        self.sites = [site for site in sites if site not in crossed and not self.errors]
        # A site's fixed interaction beside random terms is taken to be meant.
        self.fixed_sites = [s for s in crossed if not (layout.is_mixed or s in roles.blocks)]

    def readings(self) -> Iterator[tuple[str, str]]:
        """Yield each finding that changes the error, with its other reading; surest first."""
        for unit in self.nested:
            finding = (
                f"Each {unit.column} has one treatment and several rows, yet {self.title} is not "
                f"tested against it. If each {unit.column} (a pot, an animal, a whole plot) was "
                "treated as a whole, these p-values are too small"
            )
            yield finding, "If it is a treatment, pass " + NO_BLOCK + ", or name the real block."
        for site in (*self.fixed_sites, *(s for s in self.sites if self._series_terms([s]))):
            block = Argument("block", False if self.layout.is_mixed else self.blocks[0].column)
            yield (
                f"{self.title} is not tested against its interaction with {site.column}, which is "
                "laid out as sites or years are. If it is a sample of those, the p-values are too "
                "small",
                f"If {site.column} is a treatment, or only these levels matter, the results "
                "stand; pass " + block + ".",
            )
        for name in (factor.column for factor in self.fixed_blocks):
            yield (
                f"The terms are those of a split or strip plot, yet {self.title} is not tested "
                f"against its interaction with {name}. If {name} is the block, the p-values are "
                "too small",
                "If there are no whole plots or strips, pass " + NO_BLOCK + ".",
            )
        for plots in self.samples:
            yield (
                f"Most combinations of {in_prose(f.column for f in plots.factors)} hold several "
                "rows. If these are samples from one plot, they are counted as plots here, and "
                "the p-values are too small",
                "If each row is a plot of its own, the results stand; pass " + NO_BLOCK + ".",
            )
        found = sorted(self.found, key=self._holds_treatment, reverse=True)
        yield from map(self._evidence, filter(self._changes_error, found))
        for error in self.strata:
            if fault := _stratum_fault(self.grid, error):
                yield fault, ""

    def _evidence(self, unit: RandomTerm) -> tuple[str, str]:
        effect = "too small" if self._holds_treatment(unit) else "unreliable"
        finding = (
            f"The residuals show that rows with the same {in_prose(f.column for f in unit.factors)}"
            " vary together, which the formula leaves out. If they share a plot, a whole plot, or "
            f"a site or year that stands for others, the p-values of {self.title} are {effect}"
        )
        if set(unit.factors) <= set(self.layout.factors) - set(self.blocks):
            term = ":".join(factor.name for factor in unit.factors)
            return finding, f"If they are treatments that interact, add {term} to the formula."
        return finding, "If the formula is meant as it is, pass " + NO_BLOCK + "."

    def _holds_treatment(self, unit: RandomTerm) -> bool:
        return any(is_nested(unit.codes, factor.codes) for factor in self.roles.compared)

    def _changes_error(self, unit: RandomTerm) -> bool:
        if any(lies_within(unit, error) for error in self.errors):
            return False
        if not self.is_open:
            # Naming the block settles which factors are sites, but not what a plot in it is.
            block = self.roles.named_block
            is_site = any(block in parents for parents in self.grid.parents.values())
            return block in unit.factors and self._holds_treatment(unit) and not is_site
        if self._holds_treatment(unit):
            return True
        # Any other unit matters only if its variance has gone into the error.
        if self.errors:
            return any(lies_within(error, unit) for error in self.errors)
        stated = (*self.layout.random, *self.layout.units)
        return not any(lies_within(term, unit) for term in stated)

    def call(self) -> Refit:
        """Return the model in which every unit that was seen is a random term."""
        taken = (*self.treatments, *self.blocks)
        free = [f for f in possible_units(self.search.grid, self.roles) if f not in taken]
        seen = {
            factor
            for unit in self.found
            for factor in unit.factors
            if self._holds_treatment(unit) or is_blocking_name(factor.column)
        }
        sites = [f for f in free if f in self.sites or (f in seen and self._is_replicated([f]))]
        if sites:  # locations come with their years, whether or not both were significant
            others = [f for f in free if f not in sites and is_blocking_name(f.column)]
            sites += [factor for factor in others if self._is_replicated([*sites, factor])]
        groups = [unit.factors for unit in (*self._series_terms(sites), *self.samples)]
        if groups and sites:
            groups += [some for some in _subsets(sites) if len(some) > 1]
            groups += [(*sites, block) for block in self.blocks[:1]]
        added = self.found
        for group in groups:
            added += self.search.new_units([group], added)
        units = {*self.roles.blocks, *self.nested, *self.fixed_blocks, *self.fixed_sites, *sites}
        return random_call(self.grid, units, [unit.factors for unit in added])

    def _is_replicated(self, sites: Sequence[Factor]) -> bool:
        """Whether each treatment recurs within the sites, as it would not within blocks."""
        return mostly_repeated(self.grid, self.search.grid.closure([*self.treatments, *sites]))

    def _series_terms(self, sites: Sequence[Factor]) -> Units:
        """Return the interactions of the treatments' terms with the sites that the model lacks."""
        if not sites or not self._is_replicated(sites[:1]):
            return ()
        terms = [t.factors for t in self.layout.terms if not t.covariates]
        own = [factors for factors in terms if set(factors) <= set(self.treatments)]
        return self.search.new_units((*each, *some) for some in _subsets(sites) for each in own)

    def doubtful_names(self) -> Iterator[str]:
        """Yield a doubt for each block that decides the error, and that only its name suggests."""
        for block in self.roles.blocks:
            grid, name = self.grid, block.column
            errors = [error for error in self.strata if block in grid.closure(error.factors)]
            is_site = is_experiment_name(name) and any(block in p for p in grid.parents.values())
            is_unit = not grid.parents[block].isdisjoint(self.treatments)
            if errors and not (is_block_name(name) or is_site or is_unit):
                yield (
                    f"{name} was taken as a block, by its name alone, so {self.title} is tested "
                    f"against {errors[0].name}. If its levels are a random sample, confirm it "
                    "with " + Argument("block", name) + "; if it is a treatment, "
                    "pass " + NO_BLOCK + "."
                )


def _subsets(factors: Sequence[Factor]) -> list[tuple[Factor, ...]]:
    return [some for size in range(len(factors)) for some in combinations(factors, size + 1)]


def _stratum_fault(grid: Grid, error: Term) -> str:
    plots = np.bincount(RandomTerm(grid.closure(error.factors)).codes)
    if grid.layout.covariates:
        return (
            f"The covariate's slope is estimated within {error.name}, so where the covariate "
            "differs among the levels, pooled tests are too cautious and specific tests too bold"
        )
    if len(plots) < grid.n_cells(error.factors):
        return f"{error.name} has empty cells, so it gives no exact error"
    if np.ptp(plots):
        return (
            f"The cells of {error.name} have {plots.min()} to {plots.max()} plots, so pooled tests "
            "are approximate, too bold for the levels with more plots"
        )
    return ""

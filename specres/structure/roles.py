"""Which factor is the treatment, which the block, and what `at=` holds."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import SpecresError, listing, suggestion
from .._levels import spell_level
from .._messages import NO_BLOCK, Argument, InPython
from .._typing import Array
from ..design.grid import Grid
from ..design.layout import Covariate, Factor, Layout, is_nested, occurring_cells
from ..design.names import is_block_name, is_blocking_name, is_experiment_name, is_treatment_name
from ..design.random_terms import split_outside_brackets
from ..design.spelling import canonical, is_wrapped_in_c
from .random_advice import random_call
from .slice_values import read_at

FactorArgument = str | Sequence[str] | None
BlockArgument = str | bool | None
AtArgument = Mapping[str, Any] | None
_NUMBER = re.compile(r"\s*-?\d+([.,]\d+)?\s*")


class AmbiguousTreatment(SpecresError):
    """Several factors could be meant. A report then covers them all."""


@dataclass(frozen=True)
class Roles:
    compared: tuple[Factor, ...]
    blocks: tuple[Factor, ...]  # several if the user has not chosen; none with random terms
    slice_levels: dict[Factor, int]
    covariates: dict[Covariate, Array]  # the value of each: that in `at`, or its mean
    at: dict[str, Any]
    block_was_guessed: bool
    named_block: Factor | None = None

    @property
    def slice_title(self) -> str:
        return spell_slice(self.at)

    @property
    def block_argument(self) -> BlockArgument:
        """The `block=` that gives these blocks again."""
        if self.block_was_guessed:
            return None
        return self.named_block.column if self.named_block else False

    def in_slice(self, n: int) -> Array:
        """Return a mask of the n plots that have the levels in `at=`."""
        inside = np.ones(n, dtype=bool)
        for factor, code in self.slice_levels.items():
            inside &= factor.codes == code
        return inside

    def slice_codes(self, size: int) -> dict[Factor, Array]:
        """Return the level of each factor in `at=`, repeated for `size` points."""
        return {factor: np.full(size, code) for factor, code in self.slice_levels.items()}

    def cells_in_slice(self, factors: Sequence[Factor]) -> dict[Factor, Array]:
        """Return each factor's level in those of their cells that have plots in the slice."""
        cell_of_plot, cells = occurring_cells(factors, len(factors[0].codes))
        kept = np.unique(cell_of_plot[self.in_slice(len(cell_of_plot))])
        return {factor: codes[kept] for factor, codes in cells.items()}


def spell_slice(at: AtArgument) -> str:
    """Return `at=` in words: "site = north, year = 2020"."""
    return ", ".join(f"{name} = {spell_level(value)}" for name, value in (at or {}).items())


def assign_roles(
    grid: Grid,
    factor: FactorArgument,
    block: BlockArgument,
    at: AtArgument,
    suits: Callable[[Factor], bool] | None = None,
) -> Roles:
    """Return the roles, guessing those not given. `suits` says if contrasts fit a factor."""
    layout = grid.layout
    if at is not None and not isinstance(at, Mapping):
        raise SpecresError(f"at={at!r} must map names to values, as in at={{'gen': 'Victory'}}.")
    at = dict(at or {})
    slice_levels, covariates = read_at(layout, at)
    named = named_block(layout, block)
    if factor is None:
        free = [f for f in layout.factors if f not in slice_levels and f is not named]
        compared: tuple[Factor, ...] = (_guess_treatment(layout, free, suits),)
    else:
        compared = find_factors(layout, factor, "factor")
    blocks: tuple[Factor, ...] = () if named is None else (named,)
    _check_distinct(compared, blocks, slice_levels)
    if layout.is_mixed:
        blocks = ()
    elif block is None:
        blocks = guess_blocks(grid, compared, slice_levels)
    return Roles(compared, blocks, slice_levels, covariates, at, block is None, named)


def matching(factors: Collection[Factor], name: Any) -> list[Factor]:
    """Return the factors that a user's name could mean, by their term or their column."""
    if not isinstance(name, str):
        return []
    spelled = [f for f in factors if canonical(name) == canonical(f.name)]
    named = [f for f in factors if name in (f.column, f"C({f.column})")]
    return spelled or [f for f in named if f.recipe is None] or named


def find_factor(layout: Layout, name: Any, argument: str) -> Factor:
    factors = layout.all_factors if argument == "block" else layout.factors
    matches = matching(factors, name)
    if len(matches) == 1:
        return matches[0]
    given = Argument(argument, name)
    if matches:
        raise SpecresError(
            given + f" is ambiguous. Spell the term: {listing(f.name for f in matches)}."
        )
    if any(name in (c.name, *c.variables) for c in layout.covariates):
        raise SpecresError(
            given + " is numeric in the formula, so it was fitted as a slope, not as levels. "
            f"Write C({name}) and refit."
        )
    if matching(layout.all_factors, name):
        effects = "predicted effects" + InPython(" (see GenotypeValues)")
        raise SpecresError(
            given + " is only in random terms, so it has " + effects + " and no means to test. "
            f"To compare its levels, fit C({name})."
        )
    raise no_such_factor(given, factors)


def no_such_factor(given: Argument, factors: Sequence[Factor]) -> SpecresError:
    columns = [factor.column for factor in factors]
    return SpecresError(
        given + f" is not a factor of the model.{suggestion(given.value, columns)} "
        f"Its factors are {listing(columns) or 'none'}."
    )


def find_factors(layout: Layout, names: Any, argument: str) -> tuple[Factor, ...]:
    """Return the factors for one name, a list of names, or an interaction such as "a:b"."""
    found = []
    for name in names if isinstance(names, list | tuple) else [names]:
        is_joined = isinstance(name, str) and not matching(layout.factors, name)
        parts = split_outside_brackets(name, ":*") if is_joined else [name]
        parts = [part.strip(":* ") for part in parts] if len(parts) > 1 else parts
        found += [find_factor(layout, part, argument) for part in parts]
    if not found or len(set(found)) < len(found):
        raise SpecresError(Argument(argument, names) + " must name one or more different factors.")
    return tuple(found)


def named_block(layout: Layout, block: BlockArgument) -> Factor | None:
    """Return the factor that ``block=`` names, if it names one."""
    return None if block is None or block is False else find_factor(layout, block, "block")


def _check_distinct(
    compared: tuple[Factor, ...], blocks: tuple[Factor, ...], slice_levels: dict[Factor, int]
) -> None:
    roles = {"factor": compared, "block": blocks, "at": slice_levels}
    for factor in (*compared, *blocks):
        given = [Argument(role) for role, factors in roles.items() if factor in factors]
        if len(given) > 1:
            raise SpecresError(
                f"{factor.column} is named in both " + given[0] + " and " + given[1] + ". Keep it "
                "in one."
            )


def _guess_treatment(
    layout: Layout, free: list[Factor], suits: Callable[[Factor], bool] | None
) -> Factor:
    unblocking = [factor for factor in free if not is_blocking_name(factor.column)]
    numeric = [c for c in layout.covariates if is_treatment_name(c.column or "")]
    if any(is_treatment_name(factor.column) for factor in free):
        numeric = []
    if not unblocking:
        numeric += sorted(layout.covariates, key=looks_like_codes, reverse=True)
    if numeric:
        name, other = numeric[0].name, "."
        if free:
            other = ", or pass " + Argument("factor", free[0].column) + " if that is the treatment."
        raise SpecresError(
            f"The treatment is in doubt: {name} is numeric, so it was fitted as a slope. If it "
            f"holds treatment codes, write C({name}) and refit" + other
        )
    if not free:
        raise SpecresError(
            "The model has no factor left to compare. Put the treatment in the formula, as in "
            "y ~ C(trt) + C(block), and not in " + Argument("block") + " or " + Argument("at") + "."
        )
    if all(is_block_name(factor.column) for factor in free):
        name = free[0].column
        random = [f.column for f in layout.all_factors if f not in layout.factors]
        remedy = "Put the treatment in the formula"
        if random := [column for column in random if not is_blocking_name(column)]:
            remedy = (
                f"A random factor has predicted effects and no means to test; to compare the "
                f"levels of {random[0]}, fit it as a fixed term"
            )
        raise SpecresError(
            f"The model has no treatment to compare, since {name} is a block. {remedy}. To compare "
            "the blocks themselves, pass " + Argument("factor", name) + "."
        )
    # Beside a real block, a period or a year can be the treatment.
    unblocking = unblocking or [factor for factor in free if not is_block_name(factor.column)]
    rules: list[Callable[[Factor], bool]] = [
        lambda factor: True,
        lambda factor: factor.coding is not None and factor in (unblocking or free),
        lambda factor: suits is not None and suits(factor),
        lambda factor: factor in unblocking,
    ]
    for rule in rules:
        chosen = [factor for factor in free if rule(factor)]
        if len(chosen) == 1:
            return chosen[0]
    columns = [factor.column for factor in unblocking or free]
    one, cells = Argument("factor", columns[0]), Argument("factor", columns[:2])
    raise AmbiguousTreatment(
        f"The treatment is ambiguous: it could be {listing(columns)}. Pass " + one + " for one of "
        "them, or " + cells + " to compare their cells."
    )


def looks_like_codes(covariate: Covariate) -> bool:
    """Return whether a numeric column takes a few values, each of them about equally often."""
    if covariate.column is None:
        return False
    counts = np.unique(covariate.values, return_counts=True)[1]
    return bool(len(counts) > 2 and counts.min() > 1 and counts.min() >= counts.max() / 2)


def measures_units(layout: Layout, covariate: Covariate) -> bool:
    """Return whether it was measured once on each level of a random term, such as a whole plot."""
    values, codes = np.unique(covariate.values[:, 0], return_inverse=True)
    return any(2 * len(values) > t.size and is_nested(t.codes, codes) for t in layout.units)


def measurement_doubts(layout: Layout, roles: Roles) -> Iterator[str]:
    """Yield a doubt for each factor that looks like a measurement with a word in some cell."""
    for factor in layout.factors:
        is_named = is_blocking_name(factor.column) or is_treatment_name(factor.column)
        if is_named or factor in roles.compared or is_wrapped_in_c(factor.name) or factor.size < 6:
            continue
        numbers = sum(bool(_NUMBER.fullmatch(str(level))) for level in factor.levels)
        if numbers >= 0.8 * factor.size and (np.bincount(factor.codes) == 1).mean() > 1 / 3:
            yield (
                f"{factor.column} is not a column of numbers, so it was fitted as {factor.size} "
                "levels. If it is a measurement, correct its text cells or make them missing, "
                f"convert it to numbers, and refit; if not, write C({factor.name})."
            )


def interacts(grid: Grid, factor: Factor, compared: Collection[Factor]) -> bool:
    """Return whether a fixed term joins the factor with one of `compared`."""
    closures = (set(grid.closure(t.factors)) for t in grid.layout.terms if not t.covariates)
    return any(factor in closure and not closure.isdisjoint(compared) for closure in closures)


def guess_blocks(
    grid: Grid, compared: tuple[Factor, ...], slice_levels: dict[Factor, int]
) -> tuple[Factor, ...]:
    """Return the factors that may be blocks, by their names or by one plot in each cell."""
    others = [f for f in grid.layout.factors if f not in compared and f not in slice_levels]
    named = [factor for factor in others if is_blocking_name(factor.column)]
    proper = [factor for factor in named if not is_experiment_name(factor.column)]
    real = [factor for factor in named if is_block_name(factor.column)] or proper
    # Periods, years and the like that cut across real blocks are a treatment applied within them.
    named = [
        factor
        for factor in named
        if factor in real
        or not real
        or not interacts(grid, factor, compared)
        or any(factor in grid.parents[block] for block in real)
        or (factor in proper and grid.parents[factor])
    ]
    n = len(grid.layout.y)
    candidates = named or [
        factor for factor in others if occurring_cells((*compared, factor), n)[0].max() == n - 1
    ]
    interacting = [factor for factor in candidates if interacts(grid, factor, compared)]
    if len(interacting) > 1:
        raise SpecresError(
            "The block is ambiguous, and it decides the error term: the treatment interacts "
            f"with {listing(f.column for f in interacting)}. If the levels of all these are "
            "random samples, as sites and years are, use " + random_call(grid, candidates) + ". If "
            "those of only one are, pass it as " + Argument("block") + "; for none, "
            "pass " + NO_BLOCK + "."
        )
    return tuple(interacting or candidates)


def treatments_with(grid: Grid, roles: Roles) -> list[Factor]:
    """Return the compared factors, and those that interact with them and are no blocks."""
    return [
        factor
        for factor in grid.layout.factors
        if factor in roles.compared
        or (
            interacts(grid, factor, roles.compared)
            and factor not in roles.blocks
            and factor is not roles.named_block
            and grid.parents[factor].isdisjoint(roles.blocks)
        )
    ]


def treatment_factors(grid: Grid, block: BlockArgument = None) -> tuple[Factor, ...]:
    """Return all the factors that an experiment is about, for a table or a report on it.

    A period or a year counts if it is not the block and interacts with a treatment. Where all the
    factors have such names, it is enough that they interact with each other.
    """
    named = named_block(grid.layout, block)
    free = [f for f in grid.layout.factors if f is not named and f.size > 1]
    plain = [factor for factor in free if not is_blocking_name(factor.column)]
    sure = [factor for factor in grid.layout.all_factors if is_block_name(factor.column)]
    sure += [named] if named else []
    nests = set()
    if block is None and not grid.layout.is_mixed:  # only then is a site taken as the block
        nests = {parent for factor in sure for parent in grid.parents[factor]}
    doubtful = [f for f in free if f not in (*plain, *sure, *nests) and not grid.parents[f]]
    if not (sure or block is False or grid.layout.is_mixed):
        doubtful = []
    return tuple(
        factor
        for factor in free
        if factor in plain
        or (factor in doubtful and interacts(grid, factor, plain or set(doubtful) - {factor}))
    )

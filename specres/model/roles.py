"""Which factor is the treatment, which the block, and what `at=` holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpecresError, listing, suggestion
from .._levels import Levels, finite_numbers, spell_level
from .._typing import Array
from ..design.grid import Grid
from ..design.layout import Covariate, Factor, Layout, occurring_cells
from ..design.spelling import canonical, is_blocking_name, is_experiment_name, is_treatment_name

FactorArgument = str | Sequence[str] | None
BlockArgument = str | bool | None
AtArgument = Mapping[str, Any] | None


@dataclass(frozen=True)
class Roles:
    compared: tuple[Factor, ...]
    blocks: tuple[Factor, ...]  # several only where the user has not chosen
    held: dict[Factor, int]
    covariates: dict[Covariate, Array]  # the value of each, held or at its mean
    at: dict[str, Any]
    block_was_guessed: bool

    @property
    def slice_title(self) -> str:
        return ", ".join(f"{name} = {spell_level(value)}" for name, value in self.at.items())

    def in_slice(self, n: int) -> Array:
        """Which of the n plots have the held levels."""
        inside = np.ones(n, dtype=bool)
        for factor, code in self.held.items():
            inside &= factor.codes == code
        return inside


def assign_roles(
    grid: Grid,
    factor: FactorArgument,
    block: BlockArgument,
    at: AtArgument,
    suits: Callable[[Factor], bool] | None = None,
) -> Roles:
    """`suits` says whether the user's contrasts could be about a factor."""
    layout = grid.layout
    if at is not None and not isinstance(at, Mapping):
        raise SpecresError(f"at={at!r} must map names to values, as in at={{'gen': 'Victory'}}.")
    at = dict(at or {})
    held, covariates = _read_at(layout, at)
    named = () if block is None or block is False else (find_factor(layout, block, "block"),)
    if factor is None:
        free = [f for f in layout.factors if f not in held and f not in named]
        compared: tuple[Factor, ...] = (_guess_treatment(layout, free, suits),)
    else:
        names = factor if isinstance(factor, list | tuple) else [factor]
        compared = tuple(find_factor(layout, name, "factor") for name in names)
        if not compared or len(set(compared)) < len(compared):
            raise SpecresError(f"factor={factor!r} must name one or more different factors.")
    _check_distinct(compared, named, held)
    blocks = _guess_blocks(grid, compared, held) if block is None else named
    return Roles(compared, blocks, held, covariates, at, block is None)


def _matching(layout: Layout, name: Any) -> list[Factor]:
    if not isinstance(name, str):
        return []
    spelled = [f for f in layout.factors if canonical(name) == canonical(f.name)]
    return spelled or [f for f in layout.factors if name in (f.column, f"C({f.column})")]


def find_factor(layout: Layout, name: Any, argument: str) -> Factor:
    matches = _matching(layout, name)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise SpecresError(
            f"{argument}={name!r} is ambiguous. Spell the term: {listing(f.name for f in matches)}."
        )
    if any(name in (c.name, *c.variables) for c in layout.covariates):
        raise SpecresError(
            f"{argument}={name!r} is numeric in the formula, so it was fitted as a slope, not "
            f"as levels. Write C({name}) and refit."
        )
    columns = [factor.column for factor in layout.factors]
    raise SpecresError(
        f"{argument}={name!r} is not a factor of the model.{suggestion(name, columns)} "
        f"Its factors are {listing(columns) or 'none'}."
    )


def _check_distinct(
    compared: tuple[Factor, ...], blocks: tuple[Factor, ...], held: dict[Factor, int]
) -> None:
    roles = {"factor=": compared, "block=": blocks, "at=": held}
    for factor in (*compared, *blocks):
        given = [role for role, factors in roles.items() if factor in factors]
        if len(given) > 1:
            raise SpecresError(
                f"{factor.column} is named in both {given[0]} and {given[1]}. Keep it in one."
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
        name = numeric[0].name
        other = f", or pass factor={free[0].column!r} if that is the treatment" if free else ""
        raise SpecresError(
            f"The treatment is in doubt: {name} is numeric, so it was fitted as a slope. If it "
            f"holds treatment codes, write C({name}) and refit{other}."
        )
    if not free:
        raise SpecresError(
            "The model has no factor left to compare. Put the treatment in the formula, as in "
            "y ~ C(trt) + C(block), and not in block= or at=."
        )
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
    raise SpecresError(
        f"The treatment is ambiguous: it could be {listing(columns)}. Pass "
        f"factor={columns[0]!r} for one of them, or factor={columns[:2]!r} to compare their cells."
    )


def looks_like_codes(covariate: Covariate) -> bool:
    """Whether a bare numeric column takes a few values, each of them about equally often."""
    if covariate.column is None:
        return False
    counts = np.unique(covariate.values, return_counts=True)[1]
    return bool(len(counts) > 2 and counts.min() > 1 and counts.min() >= counts.max() / 2)


def interacts(grid: Grid, factor: Factor, compared: Sequence[Factor]) -> bool:
    closures = (set(grid.closure(t.factors)) for t in grid.layout.terms if not t.covariates)
    return any(factor in closure and not closure.isdisjoint(compared) for closure in closures)


def _guess_blocks(
    grid: Grid, compared: tuple[Factor, ...], held: dict[Factor, int]
) -> tuple[Factor, ...]:
    others = [f for f in grid.layout.factors if f not in compared and f not in held]
    named = [factor for factor in others if is_blocking_name(factor.column)]
    proper = [factor for factor in named if not is_experiment_name(factor.column)]
    # Sites or years that cut across the blocks are a treatment applied within them.
    named = [
        factor
        for factor in named
        if factor in proper
        or not proper
        or not interacts(grid, factor, compared)
        or any(factor in grid.parents[block] for block in proper)
    ]
    n = len(grid.layout.y)
    candidates = named or [
        factor for factor in others if occurring_cells((*compared, factor), n)[0].max() == n - 1
    ]
    interacting = [factor for factor in candidates if interacts(grid, factor, compared)]
    if len(interacting) > 1:
        raise SpecresError(
            "The block is ambiguous, and it decides the error term: the treatment interacts "
            f"with {listing(f.column for f in interacting)}. Pass as block= the one whose "
            "levels are a random sample (blocks, animals or sites), or block=False for none."
        )
    return tuple(interacting or candidates)


def _read_at(layout: Layout, at: dict[str, Any]) -> tuple[dict[Factor, int], dict[Any, Array]]:
    held, numbers = {}, {}
    numeric = [name for c in layout.covariates for name in (c.name, *c.variables)]
    for name, value in at.items():
        if _matching(layout, name):
            factor = find_factor(layout, name, "at")
            held[factor] = Levels(factor.levels, [factor.column]).position(value, "at")
        elif name in numeric:
            numbers[name] = finite_numbers(value, f"at[{name!r}]")
            if numbers[name].ndim:
                raise SpecresError(f"at[{name!r}] must be one number. Make one call per value.")
        else:
            known = list(dict.fromkeys([f.column for f in layout.factors] + numeric))
            raise SpecresError(
                f"at= names {name!r}, which is not in the model.{suggestion(name, known)} "
                f"It can hold {listing(known)}."
            )
    return held, {c: _covariate_value(c, numbers) for c in layout.covariates}


def _covariate_value(covariate: Covariate, numbers: dict[str, Array]) -> Array:
    direct = numbers.get(covariate.name, numbers.get(covariate.column or ""))
    if direct is not None and covariate.values.shape[1] == 1:
        return direct.reshape(1, 1)
    given = {name: [float(numbers[name])] for name in covariate.variables if name in numbers}
    if not given and direct is None:
        return covariate.values.mean(axis=0, keepdims=True)
    problem = (
        f"{covariate.name} cannot be evaluated from at=. Give a value in its domain for each "
        f"of {listing(covariate.variables)}, or make it a column of the data and refit."
    )
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(covariate.evaluate(pd.DataFrame(given)), float).reshape(1, -1)
    except Exception as error:  # the formula's own code may raise anything
        raise SpecresError(problem) from error
    if value.shape[1] != covariate.values.shape[1] or not np.isfinite(value).all():
        raise SpecresError(problem)
    return value

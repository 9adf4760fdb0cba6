"""Read `at=`. A column's value fixes every factor and slope that is made from it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import SpecresError, listing, suggestion
from .._levels import finite_numbers
from .._messages import Argument
from .._typing import Array
from ..design.layout import Covariate, Factor, Layout, levels_of
from ..design.spelling import canonical, column_of, variables_in

_AT = Argument("at")


def read_at(layout: Layout, at: Mapping[str, Any]) -> tuple[dict[Factor, int], dict[Any, Array]]:
    """Return the level of each factor in `at`, and each covariate's value there or its mean."""
    codes: dict[Factor, int] = {}
    values: dict[str, Any] = {}
    for name, value in at.items():
        if factors := _holding_a_level(layout, name, value):
            for factor in factors:
                codes[factor] = levels_of(factor).position(value, "at")
                if column := column_of(factor.name):
                    values[column] = factor.levels[codes[factor]]
        else:
            values[name] = _number(layout, name, value)
    for factor in layout.factors:
        if factor.recipe and factor not in codes and values.keys() & set(variables_in(factor.name)):
            label = _worked_out(factor, values).item()
            codes[factor] = levels_of(factor).position(label, f"at, for {factor.name}")
    free = [covariate for covariate in layout.covariates if covariate not in layout.ties]
    return codes, {covariate: _covariate_value(covariate, values) for covariate in free}


def _holding_a_level(layout: Layout, name: Any, value: Any) -> list[Factor]:
    """Return the factors of which `value` is meant as a level."""
    if not isinstance(name, str):
        return []
    spelled = [f for f in layout.factors if canonical(name) == canonical(f.name)]
    column = column_of(spelled[0].name) if spelled else name
    plain = [f for f in layout.factors if (c := column_of(f.name)) and column in (c, f"C({c})")]
    if plain or spelled:
        return plain or spelled
    is_slope = any(name in covariate.variables for covariate in layout.covariates)
    is_logical = isinstance(value, bool | np.bool_)
    return [
        factor
        for factor in layout.factors
        if name in (factor.column, f"C({factor.column})")
        and isinstance(factor.levels[0], bool) == is_logical
        and (is_logical or not is_slope)
        and levels_of(factor).get(value) is not None
    ]


def _number(layout: Layout, name: Any, value: Any) -> Any:
    numeric = [each for c in layout.covariates for each in (c.name, *c.variables)]
    sources = [each for f in layout.factors if f.recipe for each in variables_in(f.name)]
    if name in sources and isinstance(value, str):
        return value
    if name in (*numeric, *sources):
        number = finite_numbers(value, f"at[{name!r}]")
        if number.ndim:
            raise SpecresError(f"at[{name!r}] must be one number. Make one call per value.")
        return float(number)
    if any(name == factor.column for factor in layout.all_factors):
        raise SpecresError(
            _AT + f" cannot hold {name!r}, which is only in random terms: the means are for all "
            f"its levels alike. To compare within one, fit the rows of that {name} alone."
        )
    known = list(dict.fromkeys([factor.column for factor in layout.factors] + numeric))
    raise SpecresError(
        _AT + f" names {name!r}, which is not in the model.{suggestion(name, known)} "
        f"It can hold {listing(known)}."
    )


def _covariate_value(covariate: Covariate, values: Mapping[str, Any]) -> Array:
    direct = values.get(covariate.name, values.get(covariate.column or ""))
    if direct is not None and covariate.values.shape[1] == 1:
        return np.full((1, 1), direct, dtype=float)
    # As in I(data.x ** 2), where at= cannot reach the column.
    for name in values.keys() - set(covariate.variables):
        if re.search(rf"[.'\"]{re.escape(name)}(?![\w(])", covariate.name):
            raise SpecresError(
                _AT + f" cannot hold {name!r} in {covariate.name}, which takes it from outside the "
                "fit. Write the column's bare name in the formula, and refit."
            )
    if direct is None and values.keys().isdisjoint(covariate.variables):
        return covariate.values.mean(axis=0, keepdims=True)
    return _worked_out(covariate, values)


def _worked_out(variable: Factor | Covariate, values: Mapping[str, Any]) -> Array:
    names = variables_in(variable.name)
    given = {name: values[name] for name in names if name in values}
    found = variable.recipe.at(given) if variable.recipe else None
    if found is None or (found.dtype != object and not np.isfinite(found).all()):
        raise SpecresError(
            f"{variable.name} cannot be evaluated from " + _AT + ". Give a value in its domain for "
            f"each of {listing(names)}, and refit if the data have changed; or make it a column "
            "of the data, refit, and hold that."
        )
    return found

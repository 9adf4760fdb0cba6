"""Fit a typed formula to a file's columns.

A column's name enters the code only as a string literal inside Q(), and only where the user
typed that name; cells never enter it.
"""

from __future__ import annotations

import inspect
import keyword
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._errors import SpecresError, listing, warn
from .._reader import Table
from ..design.spelling import canonical, column_of, is_wrapped_in_c, variables_in

MAX_COLUMNS = 6000
MAX_CELLS = 150_000_000

_EXAMPLE = '"yield ~ C(variety) + C(block)"'
STRING_LITERAL = r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\""
_NAMESPACE = {"np": np, "log": np.log, "log10": np.log10, "sqrt": np.sqrt}
_FUNCTIONS = {*patsy.builtins.__all__, *_NAMESPACE}
_HANDLES_MISSING = re.compile(r"\b(fillna|isna|notna|isnull|notnull|isnan|isfinite|nan_to_num)\b")


def quote_columns(formula: str, columns: Sequence[str]) -> str:
    """Wrap the names that are not Python names, such as yield or Grain yield, in Q()."""

    def needs_quotes(name: str) -> bool:
        if name.isidentifier():
            return keyword.iskeyword(name)
        # A heading such as "N*K", beside columns N and K, must not capture the interaction.
        words = set(re.findall(r"[^\W\d]\w*", name))
        is_expression = bool(re.search(r"[~+*:/(-]", name)) and words <= {*columns, *_FUNCTIONS}
        return name not in ("0", "1") and not is_expression

    odd = sorted(filter(needs_quotes, columns), key=len, reverse=True)
    names = "|".join(map(re.escape, odd)) or "(?!)"
    dotted = r"[^\W\d]\w*(?:\.\w*)+(?![\w.]|\s*\()"
    pattern = rf"(?<![\w.'\"])(?:({names})(?![\w.])|({dotted}))|`([^`]*)`|{STRING_LITERAL}"

    def is_attribute(name: str) -> bool:
        owner, attribute = name.split(".")[:2]
        member = getattr(pd.Series, attribute, None)
        return owner == "np" or (
            owner in columns and bool(member) and not inspect.isfunction(member)
        )

    def quote(match: re.Match[str]) -> str:
        name = match[1] or match[2] or match[3]
        if match[2] and is_attribute(name):
            return match[0]
        if name is None:
            return match[0]
        # A column headed 2024 is meant only where it stands for a whole side of the formula.
        if match[1] and not re.search(r"[^\W\d]", name) and formula.split("~")[0].strip() != name:
            return match[0]
        return f"Q({name!r})"

    return re.sub(pattern, quote, formula)


def _describe(formula: str, typed: str) -> Any:
    problem = f"The formula {typed!r} cannot be read"
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except Exception as error:  # Python's tokenizer has its own errors
        reason = getattr(error, "message", "its brackets or quotes do not match")
        raise SpecresError(f"{problem}: {reason}. Write it as in {_EXAMPLE}.") from None
    if len(description.lhs_termlist) != 1 or len(description.lhs_termlist[0].factors) != 1:
        raise SpecresError(f"{problem}: it needs one response before a ~, as in {_EXAMPLE}.")
    left = formula.partition("~")[0].strip()
    if canonical(left) != canonical(description.lhs_termlist[0].factors[0].code):
        raise SpecresError(f"{problem}: arithmetic on the response needs I(), as in I({left}).")
    for code in _codes(description.lhs_termlist + description.rhs_termlist):
        if wrapper := re.match(r"(c|factor|as\.factor|as_factor)\(", code):
            raise SpecresError(f"{problem}: write C({code[wrapper.end() :]}, with a capital C.")
        outside_calls = re.sub(rf"{STRING_LITERAL}|\(.*\)", "", code)
        if "|" in outside_calls or code.startswith("Error("):
            raise SpecresError(
                f"{problem}: there are no random terms such as {code}. Write blocks as C(block), "
                "and a whole-plot error as C(block):C(whole)."
            )
    return description


def _codes(terms: Sequence[Any]) -> list[str]:
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


def _columns_in(code: str, columns: Sequence[str]) -> list[str]:
    return [name for name in variables_in(code) if name in columns or name not in _FUNCTIONS]


def fit_formula(table: Table, typed: str) -> tuple[Any, pd.DataFrame]:
    columns = table.columns
    formula = quote_columns(typed, columns)
    description = _describe(formula, typed)
    (response,), predictors = _codes(description.lhs_termlist), _codes(description.rhs_termlist)
    numeric, labels, used = _columns_in(response, columns), [], []
    for code in predictors:
        names = _columns_in(code, columns)
        used += names
        if column_of(code) is None:
            numeric += [] if is_wrapped_in_c(code) else names
        elif is_wrapped_in_c(code):
            labels += names
    if both := set(_columns_in(response, columns)) & set(labels):
        raise SpecresError(
            f"{listing(both)} is both the response and a factor. Keep it on one side."
        )
    data = table.to_frame(numeric=numeric, labels=labels, only=used)
    _check_size(description.rhs_termlist, data)
    formula, data = _unshadowed(formula, data)
    return _fit(formula, data), data


def _unshadowed(formula: str, data: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """patsy looks in the data first, so a column named C would hide the function C().

    Such a column gains a trailing space, which no name read from a file has.
    """
    for name in ("Q", *sorted(_FUNCTIONS - {"Q"})):
        call = r"\.\w" if name == "np" else r"\s*\("
        # Q() may yet be needed to quote another column.
        is_called = re.search(rf"(?<![\w.'\"]){name}{call}", formula) or (
            name == "Q" and len(_FUNCTIONS.intersection(data.columns)) > 1
        )
        if name in data and is_called:
            column = rf"(?<![\w.])(?:Q\(\s*['\"]{name}['\"]\s*\)|{name}(?!\w|{call}))"
            formula = _replace_outside_strings(column, f"Q('{name} ')", formula)
            data = data.rename(columns={name: f"{name} "})
    return formula, data


def _replace_outside_strings(pattern: str, text: str, formula: str) -> str:
    return re.sub(rf"({pattern})|{STRING_LITERAL}", lambda m: text if m[1] else m[0], formula)


def fitted_name(name: Any, data: pd.DataFrame) -> Any:
    """The name that a column has in the fit."""
    return f"{name} " if f"{name} " in data else name


def _count_levels(code: str, data: pd.DataFrame) -> int:
    """The number of levels that `code` gives, which for C(x > 5) is 2; 1 for a covariate."""
    if (name := column_of(code)) is not None:
        values = data[name]
    else:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                environment = patsy.EvalEnvironment([vars(patsy.builtins), _NAMESPACE])
                values = environment.eval(code, inner_namespace=data)
                values = pd.Series(values.data if is_wrapped_in_c(code) else values)
        except Exception:  # several columns, or a mistake that the fit will report
            return 1
    return values.nunique() if is_wrapped_in_c(code) or values.dtype.kind not in "iuf" else 1


def _check_size(terms: Sequence[Any], data: pd.DataFrame) -> None:
    sizes = {}
    for code in _codes(terms):
        names = [name for name in variables_in(code) if name in data]
        sizes[code] = _count_levels(code, data) if names else 1
        if names and column_of(code) and sizes[code] == data[names[0]].count() > 1:
            raise SpecresError(
                f"{code} has as many levels as plots ({sizes[code]:,}), so nothing is replicated. "
                "If it is a measurement, write it without C(); if it names the plots, leave it out."
            )
    width = sum(math.prod(sizes[factor.code] for factor in term.factors) for term in terms)
    if width > MAX_COLUMNS or width * len(data) > MAX_CELLS:
        largest = max(sizes, key=sizes.__getitem__)
        raise SpecresError(
            f"The model is too large: about {width:,} parameters for {len(data):,} plots. The "
            f"limits are {MAX_COLUMNS:,} parameters, and {MAX_CELLS:,} plots x parameters. "
            f"{largest} has {sizes[largest]:,} levels; if it is a measurement, make it numeric "
            "and write it without C()."
        )


def _fit(formula: str, data: pd.DataFrame) -> Any:
    import statsmodels.formula
    from statsmodels.formula.api import ols

    if not len(data.dropna()) and not _HANDLES_MISSING.search(formula):
        raise SpecresError(f"No row has a value in each of {listing(data.columns)}. Fill them in.")
    # statsmodels 0.15 takes a mapping, and warns about the environment that 0.14 needs.
    older = not hasattr(statsmodels.formula, "options")
    environment = patsy.EvalEnvironment([_NAMESPACE]) if older else _NAMESPACE
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rank and the like: the report has its own notes
            model = ols(formula, data, eval_env=environment)
            fit = model.fit()
    except MemoryError:
        raise
    except Exception as error:  # the formula's own code may raise anything
        reason = str(getattr(error, "message", error)).splitlines()[0]
        raise SpecresError(
            f"The formula cannot be fitted: {reason}. Check it, and its columns."
        ) from None
    fitted, incomplete = data.index.isin(model.data.row_labels), data.isna().any(axis=1)
    if lost := (~fitted & ~incomplete).sum():
        raise SpecresError(
            f"The formula is undefined for {lost} plots, which would be dropped: a log or root of "
            "a negative value? Add a constant first, as in np.log(y + 10)."
        )
    # A comparison such as x > 5 is False for a missing x, which would put the plot in a level.
    description = patsy.ModelDesc.from_formula(formula)
    codes = _codes(description.lhs_termlist + description.rhs_termlist)
    handled = {n for code in codes if _HANDLES_MISSING.search(code) for n in variables_in(code)}
    unknown = data.loc[fitted, ~data.columns.isin(handled)].isna()
    if unknown.any(axis=None):
        plots = unknown.index[unknown.any(axis=1)]
        warn(
            f"Left out {len(plots)} of the plots for lack of a value in "
            f"{listing(unknown.columns[unknown.any()])}."
        )
        return _fit(formula, data.drop(plots))
    return fit

"""Levels that arrive as text, on the command line or in a contrasts file."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._errors import SpecresError
from .._levels import spell_level
from .._reader import load_table
from ..design.spelling import column_of


def _level(text: Any, values: pd.Series) -> Any:
    """The value that `text` spells; `text` itself if none, so that the analysis can say so."""
    text = spell_level(text)
    if values.dtype.kind in "iuf":
        with contextlib.suppress(ValueError):
            number = float(text.replace(",", "."))
            return number if number % 1 else int(number)
    # True and False are the levels of a factor such as C(x > 5).
    known = {"True": True, "False": False} | {spell_level(v): v for v in values.unique()}
    return known.get(text, text)


def _values(data: pd.DataFrame, name: str) -> pd.Series:
    return data.get(name if name in data else column_of(name), pd.Series([], dtype=float))


def read_level(text: str, data: pd.DataFrame, factors: Sequence[str]) -> Any:
    """A level of the compared factors; a cell is written with commas."""
    parts = [part.strip() for part in text.split(",")] if len(factors) > 1 else [text]
    if len(parts) != len(factors):
        return text
    levels = [_level(part, _values(data, name)) for part, name in zip(parts, factors, strict=True)]
    return tuple(levels) if len(factors) > 1 else levels[0]


def read_at(items: Sequence[str], data: pd.DataFrame) -> dict[str, Any]:
    at = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise SpecresError(f"--at {item!r} must be NAME=VALUE, as in --at gen=Victory.")
        if name in at:
            raise SpecresError(f"--at names {name} twice. Run the command once for each value.")
        at[name] = _level(value, _values(data, name))
    return at


def read_weights(path: str, n_factors: int) -> pd.DataFrame:
    """A contrasts file as it stands: the levels' columns, then the weights."""
    try:
        table = load_table(path)
        names = table.columns
        frame = table.to_frame(labels=names[:n_factors], numeric=names[n_factors:])
    except SpecresError as error:
        raise SpecresError(f"In the contrasts file: {error}") from None
    if len(names) <= n_factors:
        raise SpecresError("The contrasts file needs the levels, then a column for each contrast.")
    return frame


def keyed_by_level(frame: pd.DataFrame, data: pd.DataFrame, factors: Sequence[str]) -> pd.DataFrame:
    if set(frame.columns[: len(factors)]) == set(factors):
        frame = frame[[*factors, *frame.columns[len(factors) :]]]
    columns = [
        [_level(text, _values(data, name)) for text in frame.iloc[:, position]]
        for position, name in enumerate(factors)
    ]
    labels = list(zip(*columns, strict=True)) if len(columns) > 1 else columns[0]
    weights = frame.iloc[:, len(factors) :].fillna(0)
    return weights.set_axis(pd.Index(labels, dtype=object, tupleize_cols=False))

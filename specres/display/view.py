"""What a result shows, and how its cells read; text, HTML and workbooks all render this."""

from __future__ import annotations

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._levels import spell_level

SCREEN_ROWS = 200


@dataclass(frozen=True)
class Table:
    caption: str
    frame: pd.DataFrame
    source: str = ""  # where the whole table is found, for when it is cut short
    compact: bool = False  # all columns are plain numbers, whatever their names


@dataclass(frozen=True)
class View:
    title: str
    facts: tuple[tuple[str, str], ...] = ()
    tables: tuple[Table, ...] = ()
    notes: tuple[str, ...] = ()
    sentences: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cells:
    """A table as text. The first `n_labels` columns are its index."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    n_labels: int
    footer: str


def printable(text: str) -> str:
    """Spell out control characters, which could move a terminal's cursor or break a workbook."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ufffe\uffff]", lambda match: ascii(match[0])[1:-1], text)


def has_labels(frame: pd.DataFrame) -> bool:
    return not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None)


def cells_of(table: Table, max_rows: int | None) -> Cells:
    frame = table.frame.iloc[:max_rows]
    optional = [name for name in ("df_num", "df_denom", "ci_lower", "ci_upper") if name in frame]
    frame = frame.drop(columns=[name for name in optional if table.frame[name].isna().all()])
    index = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    index = index if has_labels(frame) else []
    columns = [[spell_level(label) for label in level] for level in index]
    columns += [
        [f"{value + 0:.5g}" for value in column]
        if table.compact
        else _spell_column(str(name), column)
        for name, column in frame.items()
    ]
    numeric = [table.compact or _is_numeric(name, column) for name, column in frame.items()]
    hidden = len(table.frame) - len(frame)
    where = f"; see {table.source}" if table.source else ""
    return Cells(
        [str(level.name or "") for level in index] + [spell_level(name) for name in frame.columns],
        [list(row) for row in zip(*columns, strict=True)],
        [False] * len(index) + numeric,
        len(index),
        f"... {hidden:,} more rows{where}" if hidden else "",
    )


def _is_numeric(name: Any, column: pd.Series) -> bool:
    return column.dtype.kind in "fiu" and not str(name).startswith("level")


def is_pvalue(name: str) -> bool:
    return name.startswith(("PR(", "pvalue"))


def spell_pvalue(p: float, /) -> str:
    return f"{p:.4f}" if p >= 1e-3 else f"{p:.1e}" if p else "<1e-300"


def spell_df(df: float, /) -> str:
    return f"{df:.3f}".rstrip("0").rstrip(".")


def _spell_column(name: str, column: pd.Series) -> list[str]:
    if not _is_numeric(name, column) or column.dtype.kind != "f":
        return [_spell_other(name, value) for value in column]
    values = column.to_numpy()
    if is_pvalue(name):
        spell = spell_pvalue
    elif name.startswith("df"):
        spell = spell_df
    else:
        spell = _number_format(values[np.isfinite(values)])
    return ["" if math.isnan(value) else spell(value) for value in values]


def _spell_other(name: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_) and not name.startswith("level"):
        return "yes" if value else "no"
    missing = value is None or (isinstance(value, numbers.Real) and math.isnan(value))
    return "" if missing else spell_level(value)


def _number_format(values: Any) -> Any:
    """One number of decimals for a column, enough to tell its typical values apart."""
    largest = np.abs(values).max(initial=0)
    sizes = np.abs(values)[np.abs(values) > 1e-13 * largest]
    scale = float(np.median(sizes)) if len(sizes) else 1.0
    if len(values) and np.ptp(values) > 1e-12 * largest:
        scale = min(scale, 10 * float(np.ptp(values)))
    magnitude = math.floor(math.log10(scale))
    decimals = min(4, max(6 - magnitude, 0)) if magnitude >= 0 else 3 - magnitude

    def spell(value: float) -> str:
        if abs(value) <= 1e-13 * largest:
            value = 0.0
        too_small = 0 < abs(value) < 10.0**-decimals
        exponent = decimals > 9 or too_small or abs(value) >= 1e15
        return f"{value:.3e}" if exponent else f"{value:.{decimals}f}"

    return spell

"""How numbers and missing values are spelled in a cell."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .grid import Cell, Number

_MISSING = frozenset(
    {".", "..", "...", "-", "--", "---", "–", "—", "−", "*", "?"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "null", "none", "missing", "#n/a", "#n/d", "#nv"}
)
UNCALCULATED = "#UNCALCULATED!"
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{thousands} '’])\d{{3}}(?:(?P=group)\d{{3}})*"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−–]?(?:{digits})(?:[eE][-+−]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−–", "--", ", '’"),
    ",": str.maketrans("−–,", "--.", ". '’"),
}


def is_missing_mark(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_spreadsheet_error(cell: Cell) -> bool:
    return isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell) is not None


def to_number(cell: Cell, decimal: str) -> float:
    """Return the cell's value under that decimal mark, or NaN if it is then not a number."""
    if isinstance(cell, Number):
        return cell.value
    if _NUMBER[decimal].fullmatch(cell) is None:
        return math.nan
    value = float(cell.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else math.nan


def is_number(cell: Cell) -> bool:
    return not (math.isnan(to_number(cell, ".")) and math.isnan(to_number(cell, ",")))


def readings(cells: Sequence[Cell]) -> dict[str, Array]:
    """Return the cells' values under each decimal mark."""
    return {mark: np.array([to_number(c, mark) for c in cells], dtype=float) for mark in ".,"}

"""From the text of a CSV or TSV file to its cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from .._errors import SpecresError
from . import limits
from .grid import Grid, build_grid, tidy
from .spelling import is_number

# A comma comes late because it also occurs inside the numbers of the other formats.
_SEPARATORS = ("\t", ";", ",", "|")
_EXCEL_HINT = re.compile(r'"?sep=([^\r\n])"?[,;\t ]*(?:\r\n|\r|\n)', re.IGNORECASE)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_delimited(text: str, sep: str | None) -> Grid:
    if re.match(r"\s*(<[?!a-zA-Z][^,;\t\n]*>|\{\s*[\"\\]|\[\s*[{\[])", text):
        raise SpecresError("The file holds HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    # Excel hides this line, so it does not count as a row.
    if hint := _EXCEL_HINT.match(text):
        text, sep = text[hint.end() :], hint[1] if sep is None else sep
    sep = _find_separator(text[:100_000]) if sep is None else _check_separator(sep)
    least_cells = max(text.count("\n"), text.count("\r")) + (sep != " ") * text.count(sep)
    limits.check_size("The file", least_cells, limits.TEXT_CELLS, "cells")
    return build_grid(_checked_records(text, sep), limits.TEXT_CELLS, sep)


def _check_separator(sep: str) -> str:
    sep = _SEPARATOR_NAMES.get(sep, sep) if isinstance(sep, str) else sep
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n\0':
        raise SpecresError(f"sep={sep!r} must be one character, such as sep=';', or sep='tab'.")
    return sep


def _records(text: str, sep: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    return csv.reader(
        map(str.strip, lines) if sep == " " else lines, delimiter=sep, skipinitialspace=True
    )


def _find_separator(head: str) -> str:
    """Of the separators that split most rows, take the one that leaves most numbers whole."""
    numbers: dict[str, int] = {}
    for sep in (*_SEPARATORS, " "):
        if sep == " " and numbers:
            break
        rows = [row for row in islice(_records(head, sep), 400) if "".join(row).strip()]
        # The later rows, since titles above the table have punctuation of their own.
        rows = rows[len(rows) // 4 :]
        if sum(len(row) > 1 for row in rows) > len(rows) / 3:
            numbers[sep] = sum(is_number(tidy(cell)) for row in rows for cell in row)
    return max(numbers, key=numbers.__getitem__, default=",")


def _checked_records(text: str, sep: str) -> Iterator[list[str]]:
    quoted, number = '"' in text, 0
    try:
        for number, record in enumerate(_records(text, sep), 1):
            if quoted and "\n" in "".join(record) and _swallows_rows(record, sep):
                raise _open_quote(number)
            yield record
    except csv.Error:
        raise _open_quote(number + 1) from None


def _swallows_rows(record: list[str], sep: str) -> bool:
    """Tell a quote left open, which takes in numbers and separators, from a note of two lines."""
    return any(
        is_number(piece.strip())
        for cell in record
        if "\n" in cell and sep in cell
        for piece in cell.replace("\n", sep).split(sep)
    )


def _open_quote(row: int) -> SpecresError:
    return SpecresError(
        f'Row {row} has a cell that runs on too far, as when a quotation mark (") is not closed. '
        "Close or delete the mark, or keep the cell's text short and on one line."
    )

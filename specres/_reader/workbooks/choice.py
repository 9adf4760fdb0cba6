"""Choosing the sheet that holds the trial."""

from __future__ import annotations

import numbers
import re
from collections import defaultdict
from itertools import groupby, islice

from ..._errors import SpecresError, listing, suggestion
from ..grid import Cell, tidy
from ..spelling import is_missing_mark, is_number, is_spreadsheet_error
from .sheet import Book, Sheet

_SAMPLE_ROWS = 200
_NUMBER_WITH_UNIT = re.compile(r"[<>]? ?\d+(?:[.,]\d+)? ?\D{0,6}")


def choose_sheet(book: Book, sheet: str | int | None) -> int:
    index = _only_sheet_of_data(book) if sheet is None else _position(book.names, sheet)
    book.check_size(index)
    return index


def _position(names: list[str], sheet: str | int) -> int:
    if isinstance(sheet, str) and sheet in names:
        return names.index(sheet)
    position = isinstance(sheet, numbers.Integral) and not isinstance(sheet, bool)
    if position and 0 <= int(sheet) < len(names):
        return int(sheet)
    raise SpecresError(
        f"sheet={sheet!r} is not in the workbook.{suggestion(sheet, names)} "
        f"Its sheets are {listing(names, 30)}{'; positions count from 0' if position else ''}."
    )


def _only_sheet_of_data(book: Book) -> int:
    if len(book.names) == 1:
        return 0
    for visible in (True, False):
        indices = [i for i, shown in enumerate(book.visible) if shown == visible]
        _check_sizes(book, indices)
        samples = {i: book.read(i, _SAMPLE_ROWS) for i in indices}
        used = [i for i in indices if samples[i].rows]
        used = [i for i in used if _holds_data(samples[i])] or used
        if len(used) > 1:
            raise SpecresError(
                f"Several sheets hold data: {listing(book.names[i] for i in used)}. Choose one, "
                f"such as sheet={book.names[used[0]]!r}."
            )
        if used:
            return used[0]
    return 0


def _check_sizes(book: Book, indices: list[int]) -> None:
    """Count every sheet before the slow work on any begins."""
    for index in indices:
        try:
            book.check_size(index)
        except SpecresError as error:
            other = book.names[index - 1]
            raise SpecresError(
                f"{error} Or choose another sheet, such as sheet={other!r}."
            ) from None


def _holds_data(sheet: Sheet) -> bool:
    """Is there a column of numbers beside another column? Remarks have only the odd number."""
    rows = (row for row in sheet.rows.values() if len(row) > 1)
    columns = defaultdict(list)
    for row in islice(rows, 1, _SAMPLE_ROWS):
        for j, cell in row.items():
            if not is_missing_mark(cell):
                columns[j].append(_is_measurement(cell))
    return any(
        all(column)
        or sum(column) >= 10
        or any(is_run and len(list(run)) >= 3 for is_run, run in groupby(column))
        for column in columns.values()
    )


def _is_measurement(cell: Cell) -> bool:
    """Faulty data are data too, or another year's sheet would be read in their place."""
    if not isinstance(cell, str):
        return True
    text = tidy(cell)
    return is_number(text) or is_spreadsheet_error(text) or bool(_NUMBER_WITH_UNIT.fullmatch(text))

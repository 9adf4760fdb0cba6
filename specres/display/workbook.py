"""Views as the sheets of a workbook. Numbers keep all their digits; text is never a formula."""

from __future__ import annotations

import datetime
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from .._levels import spell_level
from .view import Table, View, has_labels, printable

_TEXT_COLUMNS, _CHARACTERS_PER_LINE, _PIXELS_PER_ROW = 8, 110, 20


class _Sheet:
    def __init__(self, sheet: Any) -> None:
        self._sheet, self.row = sheet, 1
        self._widths: dict[int, int] = {}

    def _put(self, column: int, value: Any, bold: bool = False) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        is_date = isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None
        cell = self._sheet.cell(self.row, column)
        if value is None or is_date or isinstance(value, int | float):
            cell.value = value
        else:
            cell.value = printable(spell_level(value))
            # The type keeps "=A1" text in the file; the prefix, when someone edits the cell.
            cell.data_type, cell.quotePrefix = "s", cell.value.startswith(tuple("=+-@"))
        if bold:
            cell.font = Font(name="Calibri", size=11, bold=True)
        return cell

    def line(self, text: str, bold: bool = False) -> None:
        cell = self._put(1, text, bold)
        if len(text) > _CHARACTERS_PER_LINE:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
            self._sheet.merge_cells(f"A{self.row}:{get_column_letter(_TEXT_COLUMNS)}{self.row}")
            lines = math.ceil(len(text) / _CHARACTERS_PER_LINE)
            self._sheet.row_dimensions[self.row].height = 15 * lines + 3
        self.row += 1

    def _cells(
        self, values: Sequence[Any], sides: Sequence[str], names: Sequence[Any] = ()
    ) -> None:
        """A row of a table whose columns are `names`; without them, its heading."""
        for column, (value, side) in enumerate(zip(values, sides, strict=True)):
            cell = self._put(column + 1, value, bold=not names)
            cell.alignment = Alignment(horizontal=side, indent=int(side == "left" and column > 0))
            if isinstance(cell.value, float) and side == "right":
                cell.number_format = _number_format(str(names[column]), cell.value)
            elif isinstance(cell.value, str):
                self._widths[column + 1] = max(self._widths.get(column + 1, 0), len(cell.value) + 2)
        self.row += 1

    def table(self, table: Table) -> None:
        frame = table.frame
        if table.caption:
            self.line(table.caption, bold=True)
        names = list(frame.index.names) if has_labels(frame) else []
        header = [*names, *frame.columns]
        sides = ["left"] * len(names) + [
            "right" if t.kind in "fiu" else "left" for t in frame.dtypes
        ]
        self._cells([None if name is None else spell_level(name) for name in header], sides)
        for label, *values in frame.itertuples(name=None):
            self._cells(
                [*(label if len(names) > 1 else [label] * len(names)), *values], sides, header
            )
        self.row += 1

    def image(self, png: bytes, width: int) -> None:
        image = Image(io.BytesIO(png))
        image.width, image.height = width, round(image.height * width / image.width)
        self._sheet.add_image(image, f"A{self.row + 1}")
        self.row += 2 + image.height // _PIXELS_PER_ROW

    def fit_columns(self) -> None:
        for column in range(1, max([_TEXT_COLUMNS, *self._widths]) + 1):
            width = min(max(self._widths.get(column, 0) + 2, 14), 60)
            self._sheet.column_dimensions[get_column_letter(column)].width = width


def _number_format(column: str, value: float) -> str:
    if column.startswith("df") and value.is_integer():
        return "0"
    return "0.00E+00" if 0 < abs(value) < 1e-3 or abs(value) >= 1e9 else "0.0000"


def to_workbook(sections: Sequence[tuple[str, View, Sequence[tuple[bytes, int]]]]) -> bytes:
    """Each section is a sheet's name, its view, and its plots with their widths."""
    book = Workbook()
    book.remove(book.active)
    for name, view, images in sections:
        sheet = _Sheet(book.create_sheet(name.title()))
        sheet.line(view.title, bold=True)
        for text in (*(f"{key}: {value}" for key, value in view.facts), *view.sentences):
            sheet.line(text)
        sheet.row += 1
        for table in view.tables:
            sheet.table(table)
        for note in view.notes:
            sheet.line(f"Note: {note}")
        for png, width in images:
            sheet.image(png, width)
        sheet.fit_columns()
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()

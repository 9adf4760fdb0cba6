"""From the bytes of an xlsx workbook to the cells of one sheet."""

from __future__ import annotations

import datetime
import io
import math
import numbers
import re
import warnings
import zipfile
from contextlib import closing
from typing import Any

from .._errors import SpecresError, listing, suggestion
from . import limits
from .grid import Cell, Grid, Merge, Number, build_grid
from .spelling import UNCALCULATED

_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_CELL = re.compile(rb"<(?:\w+:)?c[\s>/]")
_RECALCULATE = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")
_PADDED_FORMAT = re.compile(r"(0+)(?:\.(0+))?")
_LAST_ROW = 1_048_576


def read_workbook(data: bytes, sheet: str | int | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which have no bearing on values.
            warnings.filterwarnings("ignore", module="openpyxl")
            _check_archive(archive)
            return _read_sheet(data, archive, sheet)
    except (SpecresError, MemoryError):
        raise
    except Exception as error:  # a damaged file surfaces as almost any type of error
        raise SpecresError(
            "The file is damaged or is not an xlsx workbook. Open it in a spreadsheet program and "
            "save it again as xlsx or CSV."
        ) from error


def _check_archive(archive: zipfile.ZipFile) -> None:
    names = archive.namelist()
    if "content.xml" in names or "xl/workbook.bin" in names:
        kind = "an OpenDocument (.ods)" if "content.xml" in names else "a binary Excel (.xlsb)"
        raise SpecresError(f"The file is {kind} workbook. Save it as xlsx or CSV.")
    if "[Content_Types].xml" not in names:
        raise SpecresError("The file is a zip archive, not an xlsx workbook. Unpack it first.")
    size = sum(member.file_size for member in archive.infolist())
    limits.check_size("The unzipped workbook", size, limits.UNZIPPED_BYTES, "bytes")


def _open(data: bytes, *, values: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _rows(worksheet: Any) -> Any:
    # Some programs record a wrong size for the sheet, which would cut rows off.
    worksheet.reset_dimensions()
    seen = 0
    for number, row in enumerate(worksheet.iter_rows(), 1):
        seen += len(row)
        limits.check_size("The sheet", number, _LAST_ROW, "rows")
        limits.check_size("The sheet", seen, limits.TEXT_CELLS, "cells, counting empty ones")
        yield row


def _read_sheet(data: bytes, archive: zipfile.ZipFile, sheet: str | int | None) -> Grid:
    with closing(_open(data, values=True)) as book:
        worksheet = _choose_sheet(book.worksheets, sheet)
        # The streaming reader reports neither merged ranges nor formulas, so look at the XML.
        xml = archive.read(worksheet._worksheet_path)
        limits.check_size("The sheet", len(_CELL.findall(xml)), limits.SHEET_CELLS, "cells")
        rows = [[_cell(cell) for cell in row] for row in _rows(worksheet)]
    if _FORMULA.search(xml):
        _mark_uncalculated(rows, data, archive, worksheet.title)
    for row in rows:
        while row and not row[-1]:
            row.pop()
    while rows and not rows[-1]:
        rows.pop()
    merges = tuple(_merge(name.decode()) for name in _MERGE.findall(xml))
    filled = ([cell or "" for cell in row] for row in rows)
    return build_grid(filled, limits.TEXT_CELLS, merges=merges)


def _choose_sheet(worksheets: list[Any], sheet: str | int | None) -> Any:
    names = [worksheet.title for worksheet in worksheets]
    if sheet is None:
        used = [w for w in worksheets if any(c.value is not None for r in _rows(w) for c in r)]
        used = [w for w in used if w.sheet_state == "visible"] or used
        if len(used) > 1:
            raise SpecresError(
                f"Several sheets hold data: {listing(w.title for w in used)}. Choose one, such as "
                f"sheet={used[0].title!r}."
            )
        return (used or worksheets)[0]
    if isinstance(sheet, str) and sheet in names:
        return worksheets[names.index(sheet)]
    position = isinstance(sheet, numbers.Integral) and not isinstance(sheet, bool)
    if position and 0 <= int(sheet) < len(names):
        return worksheets[int(sheet)]
    raise SpecresError(
        f"sheet={sheet!r} is not in the workbook.{suggestion(sheet, names)} "
        f"Its sheets are {listing(names, 30)}{'; positions count from 0' if position else ''}."
    )


def _cell(cell: Any) -> Cell | None:
    """Return None for no value, and "" for a formula whose saved result is empty text."""
    value = cell.value
    if value is None:
        return "" if cell.data_type in ("str", "s") else None
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and math.isfinite(value):
        return Number(float(value), _shown(value, cell.number_format))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def _shown(value: float, number_format: str | None) -> str:
    """Spell a number with the zeros its format adds, which may be all that tells 1.1 from 1.10."""
    if match := _PADDED_FORMAT.fullmatch(number_format or ""):
        padded = f"{value:0{len(match[0])}.{len(match[2] or '')}f}"
        if float(padded) == value:
            return padded
    return str(value) if isinstance(value, int) else f"{value:.15g}"


def _mark_uncalculated(
    rows: list[list[Cell | None]], data: bytes, archive: zipfile.ZipFile, title: str
) -> None:
    with closing(_open(data, values=False)) as book:
        formulas = [
            (i, j)
            for i, row in enumerate(_rows(book[title]))
            for j, cell in enumerate(row)
            if cell.data_type == "f"
        ]
    # Some programs save 0 for every formula and ask the spreadsheet to recalculate on opening.
    placeholders = (
        all(getattr(rows[i][j], "value", None) == 0 for i, j in formulas)
        and "xl/workbook.xml" in archive.namelist()
        and _RECALCULATE.search(archive.read("xl/workbook.xml"))
    )
    for i, j in formulas:
        if placeholders or rows[i][j] is None:
            rows[i][j] = UNCALCULATED


def _merge(name: str) -> Merge:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(name)
    return Merge(name, top - 1, left - 1, bottom - 1, right - 1)

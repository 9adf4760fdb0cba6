"""Views as plain text."""

from __future__ import annotations

import textwrap

from .view import SCREEN_ROWS, Cells, View, cells_of, printable

_WIDTH = 96


def _wrap(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _table(cells: Cells) -> str:
    rows = [[printable(cell) for cell in row] for row in (cells.header, *cells.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if numeric else cell.ljust(width)
            for cell, width, numeric in zip(row, widths, cells.numeric, strict=True)
        ).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, cells.footer] if cells.footer else lines)


def to_text(view: View, max_rows: int | None = SCREEN_ROWS) -> str:
    title = printable(view.title)
    facts = [_wrap(f"{name}: {value}", rest="  ") for name, value in view.facts]
    parts = ["\n".join([title, "=" * len(title), *facts])]
    if view.sentences:
        parts.append("\n".join(_wrap(sentence, "- ", "  ") for sentence in view.sentences))
    for table in view.tables:
        caption = f"{printable(table.caption)}\n" if table.caption else ""
        parts.append(caption + _table(cells_of(table, max_rows)))
    if view.notes:
        parts.append("\n".join(_wrap(note, "Note: ", "  ") for note in view.notes))
    return "\n\n".join(parts)

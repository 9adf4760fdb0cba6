"""The decimal comma in sentences and figures. Labels, formulas and code keep their points."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from .._levels import spell_level
from .view import Table, View

# These facts quote the user's file, columns and levels.
_VERBATIM = {"At", "Block", "Blocks", "File", "Model", "Response", "Slice", "Treatment"}
_CODE = r"""\w\([^)]*\)|\{[^}]*\}|(?<!\w)'[^']*'(?!\w)|"[^"]*"|\w=[\d.]+|specres \d\S*"""
_NUMBER = r"(?<![\w.])(?<!\d,)(?:\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+\.\d+)(?![.,]?\d)"
_MARKS = str.maketrans({".": ",", ",": "\N{NO-BREAK SPACE}"})  # 9,999 would read as ten


def _labels(view: View) -> Iterator[str]:
    yield from (value for name, value in view.facts if name in _VERBATIM)
    for table in view.tables:
        frame = table.frame
        for axis in (frame.index, frame.columns):
            yield from map(str, axis.names)
            for i in range(axis.nlevels):
                yield from map(spell_level, axis.unique(i))
        for name, column in frame.items():
            if str(name).startswith("level"):
                yield from map(spell_level, column.drop_duplicates())


def comma_writer(views: Iterable[View]) -> Callable[[str], str]:
    """What puts commas in the numbers of a sentence, but not in the labels of these views."""
    labels = {label for view in views for label in _labels(view) if re.search(r"\d[.,]\d", label)}
    longest_first = sorted(labels, key=len, reverse=True)
    kept = [rf"(?<![\d.]){re.escape(label)}(?!\d)" for label in longest_first]
    # A dose may be called 0.05 too, so what is surely a number is matched first.
    surely = rf"(?:\b(?:alpha|p) [=<] |\bCV |mean square ){_NUMBER}"
    pattern = re.compile("|".join([f"(?P<sure>{surely})", *kept, _CODE, f"(?P<number>{_NUMBER})"]))
    return lambda text: pattern.sub(
        lambda match: match[0].translate(_MARKS) if match.lastgroup else match[0], text
    )


def with_comma(view: View, write: Callable[[str], str]) -> View:
    """Return the view with decimal commas in its prose, which `write` puts into one text."""

    def facts(pairs: tuple[tuple[str, str], ...]) -> tuple[tuple[str, str], ...]:
        return tuple(
            (name, value.translate(_MARKS) if name == "Alpha" else write(value))
            if name not in _VERBATIM
            else (name, value)
            for name, value in pairs
        )

    def in_table(table: Table) -> Table:
        frame = table.frame.assign(**{name: table.frame[name].map(write) for name in table.worded})
        return replace(table, caption=write(table.caption), frame=frame)

    return replace(
        view,
        facts=facts(view.facts),
        earlier_facts=facts(view.earlier_facts),
        tables=tuple(map(in_table, view.tables)),
        notes=tuple(map(write, view.notes)),
        sentences=tuple(map(write, view.sentences)),
        decimal=",",
    )

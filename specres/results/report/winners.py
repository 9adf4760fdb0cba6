"""Which level is highest and which are not shown to differ from it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._errors import in_prose
from ..._levels import Levels, spell_level
from ...display.view import spell_mean
from ..means.method import CLAIMS, Lettered
from ..means.table import GROUP, MeansTable
from ..slices.sliced import Sliced

_listed = partial(in_prose, limit=8)


def _level(levels: Levels, label: Any) -> str:
    """A bare number needs the name of its factor; a cell needs brackets."""
    if len(levels.names) > 1:
        return f"({spell_level(label)})"
    text = spell_level(label)
    return text if isinstance(label, str) and not text.isdigit() else f"{levels.title} = {text}"


def _highest(means: MeansTable) -> tuple[int, int, str]:
    """Return the column and the level of the highest mean as it was measured, and its value."""
    means, scale = means.in_percent(), means.scales[0]
    ordered = -means.mean if scale and scale.reverses else means.mean
    # Of means that are equal but for rounding, the one that is listed first.
    is_highest = ordered >= np.nanmax(ordered) - 1e-12 * np.nanmax(np.abs(ordered))
    column, level = np.unravel_index(
        np.where(is_highest, means.rank, np.inf).argmin(), ordered.shape
    )
    measured = means.original()[0] if scale else means
    value = spell_mean(measured.mean[column, level], measured.std_err)
    value += "%" if "percent" in means.links else ""
    return int(column), int(level), f"{value}, back-transformed" if scale else value


def _like(found: Lettered, label: Any) -> list[str]:
    levels = found.means.levels
    position = levels.position(label, "factor")
    alike = found.not_differing(position)
    order = np.argsort(found.means.rank[0])
    texts = [_level(levels, levels.labels[i]) for i in order if alike[i] and i != position]
    return texts[:1] + [text.removeprefix(f"{levels.title} = ") for text in texts[1:]]


def against_control(found: Lettered) -> str:
    """Return a clause on the levels that Dunnett's test marks."""
    means, claim = found.means, CLAIMS[found.method.alternative]
    marks, labels = means.letters[GROUP].full[0], means.levels.labels
    marked = [_level(means.levels, labels[i]) for i in np.argsort(means.rank[0]) if marks[i] == "*"]
    if not marked:
        return f"it is not shown that any level {claim} the control"
    return f"{'each of ' if len(marked) > 1 else ''}{_listed(marked)} {claim} the control"


def best_level(found: Lettered) -> str:
    """Return a clause on the highest level, or on those that differ from the control."""
    means, levels = found.means, found.means.levels
    _, best, value = _highest(means)
    start = f"{_level(levels, levels.labels[best])} is highest ({value})"
    if found.method.control is not None:
        return f"{start}; {against_control(found)}"
    alike = _like(found, levels.labels[best])
    if len(alike) == len(levels) - 1:
        return f"{start}, but is not shown to differ from any other level ({found.title})"
    if not alike:
        return f"{start}, and differs from every other level ({found.title})"
    verb = "are" if len(alike) > 1 else "is"
    return f"{start}, and {_listed(alike)} {verb} not shown to differ from it ({found.title})"


def best_cell(slices: Sliced) -> str:
    """Return a sentence on the highest mean, and on the others of its row and its column."""
    means = slices.means
    assert means.by is not None
    column, level, value = _highest(means)
    row, by = means.levels.labels[level], means.by.labels[column]
    cell = [*_named(means.levels, row), *_named(means.by, by)]
    sentence = f"The highest mean ({value}) is at {in_prose(cell)}"
    sides = zip(slices.lettered_at(row, by), (row, by), (means.by, means.levels), strict=True)
    alike = {
        in_prose(fixed.names): _like(found, own)
        for found, own, fixed in sides
        if found and found.method.control is None
    }
    clauses = [
        f"{_listed(names)} at the same level of {same}" for same, names in alike.items() if names
    ]
    if clauses:
        return f"{sentence}; it is not shown to differ from {', or from '.join(clauses)}."
    if alike:
        return f"{sentence}; it differs from all others at the same level of {' or '.join(alike)}."
    return f"{sentence}."


def _named(levels: Levels, label: Any) -> list[str]:
    parts = zip(levels.names, levels.parts(label), strict=True)
    return [f"{name} = {spell_level(level)}" for name, level in parts]

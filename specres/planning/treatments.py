"""The treatments of a plan: one list of labels, or every combination of several factors."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpecresError, check_count, listing
from .._messages import Argument, InPython
from .._reader.grid import tidy
from .._typing import Array

MAX_PLOTS = 1_000_000
FACTORIAL = InPython(
    "{'water': ['dry', 'wet'], 'n': [0, 50, 100]}", "--factor water dry wet --factor n 0 50 100"
)


class Treatments:
    """Treatments are numbered from 0, with the last factor changing fastest, and controls last."""

    def __init__(self, levels: dict[str, list[Any]], controls: Sequence[tuple] = ()) -> None:
        self.levels, self.controls = levels, controls
        self.factors = tuple(levels)
        self.shape = tuple(map(len, levels.values()))
        self.count = math.prod(self.shape) + len(controls)
        check_size(self.count)

    @property
    def labels(self) -> list[Any]:
        """Each treatment's label; in a factorial, a tuple of levels."""
        lists = list(self.levels.values())
        return [*product(*lists), *self.controls] if len(lists) > 1 else lists[0]

    def columns(self, codes: Array) -> dict[str, pd.Series]:
        """Return each factor's column of levels, for plots with these treatments."""
        columns = {}
        control = codes - math.prod(self.shape)  # negative in the factorial
        cells = np.unravel_index(np.where(control < 0, codes, 0), self.shape)
        for i, (name, own) in enumerate(self.levels.items()):
            labels = [*own, *(cell[i] for cell in self.controls)]
            positions = np.where(control < 0, cells[i], len(own) + control)
            # pandas would turn the 1 of [1, 2.5] into 1.0.
            mixed = len({type(label) for label in labels}) > 1
            levels = pd.Series(labels, dtype=object if mixed else None)
            columns[name] = levels.take(positions).reset_index(drop=True)
        return columns


def read_treatments(treatments: Any) -> Treatments:
    """Return the factors and levels in ``treatments=``. One unnamed factor is "treatment"."""
    if not isinstance(treatments, Mapping):
        return Treatments({"treatment": _levels(treatments, "treatments")})
    if not treatments:
        raise SpecresError("treatments is empty. Name each factor, as in {'n': [0, 50, 100]}.")
    for name in treatments:
        # A file's headings are tidied on reading, and must still match the formula.
        if not isinstance(name, str) or not name or name != tidy(name) or not name.isprintable():
            fix = "Use text without stray spaces, as in " + FACTORIAL + "."
            raise SpecresError(f"{name!r} cannot name a factor. " + fix)
    return Treatments({name: _levels(levels, name) for name, levels in treatments.items()})


def with_controls(treatments: Treatments, controls: Any) -> Treatments:
    """Return the factorial with more treatments: each a tuple of levels, or one for all factors."""
    levels, size = treatments.levels, len(treatments.factors)
    if size == 1:
        raise SpecresError(
            Argument("controls")
            + " is for a factorial. With one factor, list them among its levels."
        )
    labels = _labels([controls] if isinstance(controls, str) else controls, "controls")
    cells = [label if isinstance(label, tuple) else (label,) * size for label in labels]
    for cell in cells:
        if len(cell) != size or all(x in own for x, own in zip(cell, levels.values(), strict=True)):
            raise SpecresError(
                f"The control {cell!r} needs a level for each of {listing(levels)}, and one at "
                "least that the factorial lacks. A name will do, as in "
                + Argument("controls", ["control"])
                + "."
            )
    _check_distinct(cells, "controls")
    for i, (name, own) in enumerate(levels.items()):
        _labels(dict.fromkeys([*own, *(cell[i] for cell in cells)]).keys(), name)
    return Treatments(levels, cells)


def read_sites(sites: Any) -> Treatments:
    """Return the sites as the levels of a factor, from their labels or their number."""
    return Treatments({"site": _levels(sites, "sites")})


def with_checks(treatments: Treatments, checks: Any, least: int) -> tuple[Treatments, list[Any]]:
    """Return the treatments with the checks first, even if they were not listed, and the checks."""
    if len(treatments.factors) > 1:
        raise SpecresError(
            f"A design with checks has one factor, not {listing(treatments.factors)}. Give the new "
            "entries as one list, or use " + Argument("design", "rcbd") + "."
        )
    listed = [] if checks is None else [checks] if isinstance(checks, str) else checks
    labels = _labels(listed, "checks")
    if len(labels) < least:
        example = Argument("checks", ["Check A", "Check B"]) + "."
        raise SpecresError(
            "An augmented design needs at least two checks, since its error comes from how their "
            f"differences vary between blocks; {len(labels)} given. Name them, as in " + example
        )
    known = set(labels)
    entries = [label for label in treatments.labels if label not in known]
    _check_distinct(labels + entries, "treatments with checks")
    return Treatments({treatments.factors[0]: labels + entries}), labels


def _levels(given: Any, name: str) -> list[Any]:
    if isinstance(given, numbers.Number):
        count = check_count(name, given, least=2)
        check_size(count)
        return list(range(1, count + 1))
    labels = _labels(given, name, ", or their number")
    if len(labels) < 2:
        raise SpecresError(f"{name} needs at least two labels to compare; {len(labels)} given.")
    return labels


def _labels(given: Any, name: str, otherwise: str = "") -> list[Any]:
    # A set's order changes between runs, so the seed would not reproduce the plan.
    unordered = isinstance(given, Set) and not isinstance(given, type({}.keys()))
    unsuitable = isinstance(given, str | bytes | Mapping | pd.DataFrame)
    if unordered or unsuitable or not isinstance(given, Iterable):
        raise SpecresError(
            f"{name} must be a list of labels, such as ['A', 'B', 'C']{otherwise}, not a "
            f"{type(given).__name__}."
        )
    labels = list(given)
    for label in labels:
        if not isinstance(label, Hashable) or pd.isna(label) is True or not str(label).strip():
            raise SpecresError(f"{label!r} cannot label a treatment. Use a name or a number.")
    _check_distinct(labels, name)
    return labels


def _check_distinct(labels: Sequence[Any], name: str) -> None:
    # 1 and "1" differ here, but not once the plan is saved.
    for alike in (labels, [str(label).strip() for label in labels]):
        repeated = [label for label, count in Counter(alike).items() if count > 1]
        if repeated:
            fix = InPython("use design='crd' and a mapping in replicates.", "plan it in Python.")
            raise SpecresError(
                f"{name} repeats {listing(repeated)}. List each once; for more plots of one, " + fix
            )


def check_size(plots: int) -> None:
    if plots > MAX_PLOTS:
        raise SpecresError(
            f"The plan would have {plots:,} plots, over the limit of {MAX_PLOTS:,}. Check the "
            "numbers of treatments and replicates."
        )

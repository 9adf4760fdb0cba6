"""Many traits of random genotypes: their predicted values side by side."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import SpecresError, issued, message_of, withheld_warnings
from ..._typing import Axes, Figure
from ...design.formula import FormulaReader
from ...design.layout import levels_of
from ...display.document import Document, Part
from ...display.view import Table, View, as_text
from ...fitting.fit import fit_layout
from ...structure.genotypes import genotype_term
from ..base import Result
from ..breeding.genotype_values import GenotypeValues
from .checks import check_sentences
from .findings import Request
from .responses import Traits
from .trait_comparison import in_rows


class GenotypeTraits(Result):
    """What :func:`compare_traits` returns if the genotypes are random."""

    def __init__(self, reader: FormulaReader, request: Request, name: str) -> None:
        traits = Traits(reader, reader.responses, request.sampling)
        genotypes = genotype_term(traits.design, name).factors[0]
        self._names, self._values, notes = traits.names, dict[str, GenotypeValues](), {}
        for i in traits.usable:
            try:
                with withheld_warnings():  # the notes have them, and they are issued once below
                    values = GenotypeValues(fit_layout(traits.layout(i)), name)
            except SpecresError as error:
                traits.failures[i] = message_of(error)
                continue
            self._values[traits.names[i]], notes[i] = values, values._view().notes
        traits.require_some()
        self._genotypes = levels_of(genotypes).index()
        self._facts = (("Traits", traits.count), ("Model", traits.design.sides[1]))
        self._verdicts = check_sentences(traits, replace(request, factor=name))
        self._freeze(issued([*traits.gap_notes(), *traits.said_once(notes)]))

    def _column(self, name: str) -> pd.DataFrame:
        """Return genotypes x traits, in the order of the first trait's values."""
        tables = {trait: values.summary() for trait, values in self._values.items()}
        first = next(iter(tables.values())).index
        index = first.append(self._genotypes[~self._genotypes.isin(first)])
        frame = pd.DataFrame({trait: table[name].reindex(index) for trait, table in tables.items()})
        return frame.rename_axis(columns="trait")

    def summary(self) -> pd.DataFrame:
        """The predicted values as genotypes x traits, highest first in the first trait.

        A genotype without a value of a trait is NaN there, as is a trait that was not analysed.
        """
        return self._column("mean").reindex(columns=pd.Index(self._names, name="trait"))

    @property
    def heritability(self) -> pd.Series:
        """Each trait's heritability, as :class:`GenotypeValues` gives it."""
        found = {trait: values.heritability for trait, values in self._values.items()}
        return pd.Series(found, pd.Index(self._names, name="trait"), name="heritability")

    @property
    def results(self) -> dict[str, GenotypeValues]:
        """The :class:`GenotypeValues` of each trait that was analysed."""
        return dict(self._values)

    def _tables(self, runs: list) -> list[Table]:
        means, errors = self._column("mean"), self._column("std_err")
        foot = self.heritability[means.columns].to_frame("Heritability").T
        caption = f"Predicted values, in the order of {means.columns[0]}, and heritabilities."
        return [
            Table(
                caption,
                means.iloc[:, some],
                ".summary()",
                std_err=errors.iloc[:, some],
                foot=foot.iloc[:, some],
            )
            for some in runs
        ]

    def table(self, decimal: str = ".") -> pd.DataFrame:
        """Genotypes x traits as text, with the row "Heritability" at the foot."""
        return as_text(self._tables([slice(None)])[0], decimal)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw a map of each effect, in units of its standard error."""
        from ...display.plots.traits import plot_trait_map

        errors = self._column("std_err")
        scores = self._column("effect") / errors.mask(errors == 0, np.inf)
        return plot_trait_map(ax, scores.index, list(scores), scores.to_numpy().T, None, "")

    def _view(self) -> View:
        tables = self._tables(in_rows(np.arange(len(self._values))))
        return View("Traits", self._facts, tuple(tables), self._notes, self._verdicts)

    def _document(self, decimal: str = ".") -> Document:
        first = Part("Traits", self._view())
        sheets = [first, *(Part(trait, values._view()) for trait, values in self._values.items())]
        return Document("Traits", [first], decimal, sheets=sheets)

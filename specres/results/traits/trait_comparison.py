"""Many traits compared among the levels of one treatment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import SpecresError, distinct_doubts, issued, listing, one_or_more, suggestion
from ..._messages import InPython, Message, without
from ..._typing import Array, Axes, Figure
from ...display.document import Document, Part
from ...display.view import Table, View
from ..anova_table import in_words, note_in_words, term_names, without_sums
from ..base import Result
from ..means.back_transformed import back_transformed
from ..means.table import GROUP, MeansTable
from ..table_result import TableResult
from .checks import check_sentences
from .findings import TEST_COLUMNS
from .sentences import trait_sentence
from .survey import Survey
from .terms import TermTests

_SIDE_BY_SIDE = 6  # traits in one printed table
MOST_TABLED = 60  # more traits are listed by row
_FOUND_LATER = ("_terms", "_verdicts")  # when they are first needed; a pickle leaves them out


class TraitComparison(Result):
    """What :func:`compare_traits` returns."""

    def __init__(self, survey: Survey) -> None:
        self._data, self._request, self._codes = survey.traits, survey.request, survey.traits.codes
        self._means, self._tests, self._partners = survey.means, survey.tests, survey.partners
        self._facts = (("Traits", self._data.count), *survey.facts.items())
        notes = [*survey.notes, *self._data.alpha_notes()]
        if names := [scale.transformed for scale in self._means.scales if scale]:
            note = Message(
                "trait-scales",
                "The means, F and CV of {names} are on that scale. {table} gives the means on the "
                "original one, where they are not arithmetic means.",
                names=listing(names, 6),
                table=InPython("back_transformed()", "Another table"),
            )
            notes.append(note)
        self._freeze(notes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _FOUND_LATER}

    @cached_property
    def _terms(self) -> TermTests:
        return TermTests(self._data, self._request.block)

    def term_tests(self) -> pd.DataFrame:
        """The analysis of variance of each trait, indexed by (trait, term).

        A trait has the rows and columns of ``fit_trial(...).summary()``: each term is tested
        against its own error, in the whole trial, whatever `factor`, `at` and `error` are.
        """
        issued(self._terms.doubts)
        return self._terms.frame(self._data.usable)

    @property
    def _traits(self) -> pd.Index:
        assert self._means.by is not None
        return self._means.by.index()

    def summary(self) -> pd.DataFrame:
        """A row per trait: the treatment's test, the `mean` of its plots, and `cv` in percent.

        All are NaN for a trait that could not be analysed. `df_num` and `df_denom` are NaN where
        a specific p-value does not come from an F distribution. A trait with a family has no `cv`,
        and its `mean` is a proportion, or is per unit of exposure.
        """
        return pd.DataFrame(self._tests.copy(), self._traits, TEST_COLUMNS)

    @property
    def groups(self) -> pd.DataFrame:
        """`mean`, `std_err`, `nobs` and `group` by (trait, level), highest first in each trait.

        For Dunnett, `group` is "control", "*" for a level that differs from it, or "".
        """
        return self._means.frame()

    def table(self, decimal: str = ".") -> pd.DataFrame:
        """Levels x traits as text, "12.3 ab", with the rows "F", "p" and "CV (%)" at the foot.

        Decimals follow the standard error, and `decimal` may be ",". A transformed trait has its
        back-transformed mean in brackets. Beside a level called F or p, the foot has "F value"
        and "p value". Proportions are shown as percentages.
        """
        text = self._means.text(decimal, self._foot(np.arange(len(self._codes))))
        if text.index.nlevels == 1 and text.index.has_duplicates:
            labels = [*text.index[:-3], "F value", "p value", "CV (%)"]
            text.index = pd.Index(labels, dtype=object, name=text.index.name)
        return text

    def _foot(self, traits: Array) -> pd.DataFrame:
        return pd.DataFrame(self._tests[traits][:, [0, 1, 5]].T, ["F", "p", "CV (%)"])

    def back_transformed(self) -> TableResult:
        """`groups` on each trait's original scale: `mean`, `ci_lower`, `ci_upper` and `group`.

        As :meth:`PairwiseComparisons.back_transformed`. A trait that is not transformed keeps its
        means, and gains their intervals.
        """
        notes = without(self._notes, "trait-scales")
        return back_transformed(TableResult, self._means, self._facts, notes)

    def plot(self, ax: Axes | None = None, *, traits: Any = None) -> Figure:
        """Draw each trait's means with their 1 - alpha intervals and letters, side by side.

        Transformed traits are drawn on their original scale. More than six traits become one
        map of each mean's distance from its trait's average; `traits` chooses which are drawn.
        """
        from ...display.plots.traits import plot_trait_map, plot_trait_panels

        means = self._means.columns(self._chosen(traits)).in_percent()
        levels, names, letters = means.level_index(), means.responses, means.letters[GROUP].short
        if len(names) > _SIDE_BY_SIDE:
            # A level that is all or none has no error of its own.
            typical = np.nanmean(means.std_err, axis=1, keepdims=True)
            scores = means.mean - np.nanmean(means.mean, axis=1, keepdims=True)
            scores /= np.where(means.std_err == 0, typical, means.std_err)
            return plot_trait_map(ax, levels, names, scores, letters, means.at)
        if any(means.scales):
            pairs = zip(means.scales, names, strict=True)
            names = tuple(f"{s.original}, back-transformed" if s else name for s, name in pairs)
            means = means.original()[0]
        intervals = np.array([means.mean, *means.limits])
        return plot_trait_panels(
            ax, levels, names, intervals, letters, means.alpha, means.key, means.at
        )

    def _chosen(self, traits: Any) -> Array:
        """Return the positions of the named traits; for None, of all that were analysed."""
        analysed = np.flatnonzero(~np.isnan(self._means.mean).all(axis=1))
        if traits is None:
            return analysed
        index = self._traits
        known = {name: i for i in analysed for name in (index[i], self._codes[i])}
        names = one_or_more(traits)
        for name in names or [None]:
            if not isinstance(name, str) or name not in known:
                raise SpecresError(
                    f"traits= names {name!r}, which is not a trait that was analysed."
                    f"{suggestion(name, known)} Choose from {listing(known)}."
                )
        return np.array([known[name] for name in names])

    def _view(self) -> View:
        traits = self._data.usable
        if len(traits) > MOST_TABLED:
            count, title = (self._tests[:, 1] < self._means.alpha).sum(), self._means.levels.title
            found = f"The effect of {title} is significant in {count:,} of {len(traits):,} traits."
            return replace(self._listed(), sentences=(found, *self._verdicts))
        sentences = [
            trait_sentence(self._means, i, self._tests[i, 1], self._partners.get(i, ()))
            for i in traits
        ]
        has_foot = not self._terms.has_tests(traits, self._tests[:, 1])
        # The table of terms shows which stratum is the error.
        notes = without([*self._notes, *self._terms.doubts], "stratum")
        notes = [*self._means.letter_notes, *distinct_doubts(notes)]
        return self._brief(sentences, self._mean_tables(has_foot), notes)

    def _brief(self, sentences: Sequence[str], means: list[Table], notes: list[str]) -> View:
        """Return the findings, the checks, the table of terms, the means and the notes."""
        alpha, words = self._request.method.alpha, term_names(self._data.design)
        terms = [self._terms.table(some.tolist(), alpha) for some in in_rows(self._data.usable)]
        facts = tuple(
            (name, in_words(fact, words) if name == "Pooled error" else fact)
            for name, fact in self._facts
        )
        spelled = tuple(note_in_words(note, words) for note in dict.fromkeys(notes))
        return View("Traits", facts, (*terms, *means), spelled, (*sentences, *self._verdicts))

    def _document(self, decimal: str = ".") -> Document:
        view = self._view()
        parts = [Part("Traits", view, self._plots())]
        return Document(view.title, parts, decimal, sheets=self._sheets(view))

    def _plots(self) -> tuple[Callable[[], Figure], ...]:
        return (self.plot,)

    def _sheets(self, view: View) -> list[Part]:
        """A workbook has every test unrounded."""
        first = Part("Traits", replace(self._listed(), sentences=view.sentences), self._plots())
        return [first, Part("Terms", View("Terms", tables=(self._long_terms(),)))]

    def _long_terms(self) -> Table:
        frame = self._terms.frame(self._data.usable)
        table = Table("The tests of the terms in each trait", frame, ".term_tests()")
        return (
            without_sums(table) if self._data.design.needs_reml or self._data.family_fact else table
        )

    @cached_property
    def _verdicts(self) -> tuple[str, ...]:
        return check_sentences(self._data, self._request)

    def _listed(self) -> View:
        """Return the view that has the treatment's tests unrounded, a row for each trait."""
        tables, runs = [Table("Means", self.groups, ".groups")], tuple[str, ...]()
        if len(self._chosen(None)) <= MOST_TABLED:
            tables, runs = self._mean_tables(has_foot=True), self._means.letter_notes
        tables.append(Table("The treatment's test in each trait", self.summary(), ".summary()"))
        return View("Traits", self._facts, tuple(tables), (*runs, *self._notes))

    def _mean_tables(self, has_foot: bool) -> list[Table]:
        means, tables = self._means, []
        for some in in_rows(self._chosen(None)):
            caption, foot = means_caption("Means", means), self._foot(some) if has_foot else None
            tables.append(means.columns(some).wide(caption, ".table()", foot, spelled=True))
        caption = means_caption("Back-transformed (not arithmetic) means", means)
        return tables + [
            means.columns(some).original()[0].wide(caption, ".back_transformed()", spelled=True)
            for some in in_rows([i for i, scale in enumerate(means.scales) if scale])
        ]


def means_caption(subject: str, means: MeansTable) -> str:
    """Return one sentence: what a table of traits shows, and how to read its letters."""
    where = f" at {means.at}" if means.at else ""
    return f"{subject}{where}; {means.key[0].lower()}{means.key[1:]}."


def in_rows(traits: Any) -> list[Array]:
    """Return the traits in runs that each fit across a page."""
    return np.array_split(traits, -(-len(traits) // _SIDE_BY_SIDE)) if len(traits) else []

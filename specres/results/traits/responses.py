"""The traits of a formula, read from the data, and the notes that concern several of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..._errors import SpecresError, first_few, in_prose, listing, message_of
from ..._messages import UNKNOWN_NAME, InPython, as_message, is_warning, joined, merged, refits
from ..._typing import Array
from ...design.formula import FormulaReader
from ...design.layout import Layout, Sampling
from ...design.response import spell_response
from ...design.sampling import SamplingOptions, sampled
from ...design.spelling import column_of

_SAME_TERMS = InPython("compare_traits takes the same terms.")


class Traits:
    """A trait is known by its position. Its code is its spelling in the formula."""

    y: Array  # traits x the design's plots, with NaN where there is no value
    failures: dict[int, str]  # why a trait cannot be analysed; an analysis adds to these
    sampled: dict[int, Layout]  # of the traits that have a family or weights

    def __init__(
        self, reader: FormulaReader, codes: Sequence[str], options: Mapping[str, SamplingOptions]
    ) -> None:
        # A plain name is not parsed, which saves time with thousands of traits.
        by_name = {code if code.isidentifier() else column_of(code) or code: code for code in codes}
        self.names, self.codes, self.design = list(by_name), list(by_name.values()), reader.design
        self.y, self.failures = np.full((len(self.codes), len(self.design.y)), np.nan), {}
        self.sampled = {}
        for i, code in enumerate(self.codes):
            try:
                self.y[i] = reader.response(code)
                if code in options:
                    self._add_sampling(i, options[code].of(self.y[i], code, reader.numbers))
            except SpecresError as error:
                if as_message(message_of(error)).code == UNKNOWN_NAME:  # the call is at fault
                    raise
                self.failures[i] = message_of(error)
        for i in np.flatnonzero(np.isnan(self.y).all(axis=1)).tolist():
            self.failures.setdefault(i, "It has no value in any plot.")

    def _add_sampling(self, trait: int, sampling: Sampling) -> None:
        self.sampled[trait] = sampled(self.design, self.y[trait], self.codes[trait], sampling)
        for values in (sampling.size, sampling.weights):
            if values is not None:
                self.y[trait, ~(values > 0)] = np.nan

    def family(self, trait: int) -> str | None:
        """Return the name of the trait's family, if it has one."""
        return self.sampled[trait].sampling.family if trait in self.sampled else None

    def named(self, some: Sequence[int]) -> str:
        """Return a few traits by name, or many by their number."""
        if len(some) > 6:
            return f"{len(some):,} traits"
        return in_prose(spell_response(self.codes[i]) for i in some)

    @property
    def family_fact(self) -> str:
        """Each family with its traits, as a result prints them."""
        traits: dict[str, list[int]] = {}
        for i in filter(self.family, self.usable):
            traits.setdefault(str(self.family(i)), []).append(i)
        return "; ".join(f"{family} for {self.named(some)}" for family, some in traits.items())

    @property
    def usable(self) -> list[int]:
        """The traits that have not failed."""
        return [i for i in range(len(self.codes)) if i not in self.failures]

    @property
    def count(self) -> str:
        """How many traits there are, as a result prints it."""
        rest = f", of which {len(self.usable):,} could be analysed" if self.failures else ""
        return f"{len(self.codes):,}{rest}"

    def layout(self, trait: int) -> Layout:
        """Return the design with one trait as its response, on the plots that the trait has."""
        if trait in self.sampled:
            return self.sampled[trait]
        return self.design.with_response(self.y[trait], self.codes[trait])

    def with_same_plots(self, traits: Sequence[int]) -> list[list[int]]:
        """Return the traits in sets that lack the same plots. One that is `sampled` is alone."""
        sets: dict[bytes | int, list[int]] = {}
        for i in traits:
            sets.setdefault(i if i in self.sampled else np.isnan(self.y[i]).tobytes(), []).append(i)
        return list(sets.values())

    def require_some(self) -> None:
        """Refuse the call if every trait has failed."""
        if not self.usable:
            are_alike = len(set(self.failures.values())) == 1
            start = "" if are_alike else "No trait can be analysed."
            raise SpecresError(joined(start, self.failures[0]))

    def gap_notes(self) -> list[str]:
        """Return the notes on the traits that failed, and on missing plots."""
        reasons: dict[str, list[str]] = {}
        for i, reason in sorted(self.failures.items()):
            reasons.setdefault(reason, []).append(self.names[i])
        notes: list[str] = [
            joined(f"Not analysed: {listing(names)}.", why) for why, names in reasons.items()
        ]
        lost = np.isnan(self.y).sum(axis=1)
        if counts := [f"{self.names[i]} {lost[i]}" for i in self.usable if lost[i]]:
            missing = first_few(counts, 12, ", ")
            notes.append(f"Each trait uses the plots that it has. Missing: {missing}.")
        return notes

    def alpha_notes(self) -> list[str]:
        """Return the note that alpha is not adjusted for the traits, if there are several."""
        if len(self.usable) < 2:
            return []
        return [
            f"Alpha applies to each trait: among {len(self.usable):,} traits, a false difference "
            "somewhere is more likely."
        ]

    def said_once(self, notes: Mapping[int, Sequence[str]]) -> list[str]:
        """Return the notes of each trait as one list without repeats, with the warnings last."""
        by_name = {self.names[i]: notes[i] for i in sorted(notes)}
        said = merged(by_name, "for", lambda names: listing(names, 6))
        return [
            joined(text, _SAME_TERMS) if any(refits(text)) else text
            for text in sorted(said, key=is_warning)
        ]

"""The sentences of the breeder's report."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ...._errors import in_prose
from ...._levels import spell_level
from ....display.view import p_is, spell_mean
from ...breeding.genotype_values import GenotypeValues
from ...breeding.stability import Stability

MOST_SELECTED = 10


def entries_and_checks(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of `GenotypeValues.summary` in two parts."""
    is_check = table["check"] if "check" in table else pd.Series(False, table.index)
    return table[~is_check], table[is_check]


def selected_count(entries: int) -> int:
    """Return how many entries a report calls the best: a tenth, but 3 to 10 and at most half."""
    return min(max(round(entries / 10), 3), MOST_SELECTED, entries // 2)


def listed(labels: Iterable[Any]) -> str:
    return in_prose(map(spell_level, labels), MOST_SELECTED)


def value_sentences(values: GenotypeValues, scale: str) -> Iterator[str]:
    """Yield the heritability, the best entries and their gain. `scale` names any other scale."""
    entries, checks = entries_and_checks(values.summary())
    if not values.heritability:
        return  # a note of the values says so

    def spelled(value: float) -> str:
        return spell_mean(value, entries["std_err"])

    def beside(difference: float, whose: str) -> str:
        base = mean - difference
        share = f" ({abs(difference) / base:.1%})" if not scale and base > abs(difference) else ""
        side = "above" if difference >= 0 else "below"
        return f"{spelled(abs(difference))}{share} {side} the mean of {whose}"

    best = entries.iloc[: selected_count(len(entries))]
    mean = best["mean"].mean()
    yield f"The heritability of the {len(entries):,} entries' values is {values.heritability:.2f}."
    gains = [beside(values.gain(len(best)), "all entries")]
    if len(checks):
        gains.append(beside(best["over_checks"].mean(), "the checks"))
    subject = f"The {len(best)} highest entries are {listed(best.index)}. Their predicted mean"
    if len(best) == 1:
        subject = f"The highest entry is {listed(best.index)}. Its predicted value"
    if scale:
        subject += f", on the scale of {scale},"
    yield f"{subject} is {spelled(mean)}, which is {', and '.join(gains)}."
    if len(checks):
        top = checks["mean"].iloc[0]
        yield (
            f"The highest check is {listed(checks.index[:1])} ({spelled(top)}); the number of "
            f"entries with a higher predicted value is {(entries['mean'] > top).sum():,}."
        )


def stability_sentences(stability: Stability, alpha: float) -> Iterator[str]:
    """Yield what pattern the interaction has, and which genotypes have more than their share."""
    axes, where = stability.ammi, " \N{MULTIPLICATION SIGN} ".join(stability.means.columns.names)
    start = f"The interaction with {where}"
    if count := int((axes["PR(>F)"] <= alpha).sum()):
        share = axes["share"].iloc[:count].sum()
        found = (
            f"{count} significant axes, which hold" if count > 1 else "one significant axis, with"
        )
        yield f"{start} has {found} {share:.0%} of its sum of squares."
    else:
        yield f"{start} shows no clear pattern (first axis, {p_is(axes['PR(>F)'].iloc[0])})."
    if len(unstable := stability.unstable):
        yield f"Less stable than the other genotypes: {listed(unstable)}."
    else:
        yield "No genotype is shown to be less stable than the others."

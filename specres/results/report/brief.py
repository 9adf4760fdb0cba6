"""The brief report: the findings, and the few tables and figures that show them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..._errors import in_prose
from ..._levels import spell_level
from ..._messages import without
from ...design.response import spell_response
from ...display.document import Part
from ...display.order import row_order
from ...display.view import Table, View, as_sentence, p_is, spell_mean
from ..anova_table import note_in_words, term_names
from ..means.drawing import plot_means
from ..means.method_table import means_of_all
from ..slices.sliced import Sliced
from ..slices.two_way import two_way_table
from .contents import Contents, MainEffect
from .curves import curves_part, optimum_sentence
from .options import Options
from .sections import Section, names
from .winners import against_control, best_cell, best_level

_MOST_FINDINGS = 6
_ROLES = ("Treatment", "Treatments", "Block", "At")


def brief_parts(
    contents: Contents, options: Options, doubts: Sequence[str], checks: str, anova: View
) -> list[Part]:
    """Return the parts up to the methods. `checks` is the sentence on the assumptions."""
    response = spell_response(contents.fitted.layout.response)
    roles = tuple(fact for fact in contents.design.view.facts if fact[0] in _ROLES)
    sentences = (*doubts, *_findings(contents, options.alpha), *contents.cautions, checks)
    parts = [
        Part("findings", View(f"Findings on {response}", roles, sentences=sentences)),
        Part("anova", anova),
    ]
    doses = {curves.dose for curves in contents.curves}
    for effect in contents.main_effects:
        parts.append(_means(effect, options, has_figure=effect.title not in doses))
    for crossed in contents.interactions:
        has_curves = any(factor.column in doses for factor in crossed.factors)
        has_figure = not has_curves or any(each.means.times for each in crossed.slices)
        parts += [_slices(s, has_figure and not i) for i, s in enumerate(crossed.slices)]
    parts += [_slices(each, True) for each in contents.courses]
    parts += map(curves_part, contents.curves)
    if (planned := contents.findings["contrasts"]).view.tables:
        parts.append(_contrasts(planned))
    said, words = set(doubts), term_names(contents.fitted.layout)
    # The findings say where an average misleads; and treatments are no blocks.
    left_out = ["averaged", "no-block"] if len(contents.treatments) > 1 else ["averaged"]
    for i, part in enumerate(parts):
        notes = [
            n for n in part.view.notes if n not in said and n not in contents.design.view.notes
        ]
        notes = list(part.view.notes) if part.view is anova else notes
        notes = without(notes, *left_out)
        said.update(notes)
        spelled = tuple(note_in_words(note, words) for note in dict.fromkeys(notes))
        parts[i] = part.as_formal(notes=spelled)
    return parts


def _findings(contents: Contents, alpha: float) -> list[str]:
    found, absent = [], []
    for crossed in contents.interactions:
        factors = in_prose(factor.column for factor in crossed.factors) + contents.where
        reason = f"interact ({p_is(crossed.pvalue)})"
        if not crossed.pvalue < alpha:
            reason = "have empty cells"
        found.append(f"The factors {factors} {reason}, so they are compared in slices.")
        found += map(best_cell, crossed.slices[:1])
    for effect in contents.main_effects:
        title, test = effect.title + contents.where, effect.spelled_test
        if effect.pvalue >= alpha and effect.chosen.method.control is not None:
            # Dunnett's test needs no significant F before it.
            start = f"The F test does not show that the means of {title} differ ({test})"
            found.append(f"{start}; {against_control(effect.chosen)}.")
        elif effect.pvalue >= alpha:
            absent.append(f"{title} ({test})")
        elif np.isnan(effect.pvalue):
            found.append(f"Of the means of {title}, {best_level(effect.chosen)}.")
        else:
            found.append(f"The means of {title} differ ({test}): {best_level(effect.chosen)}.")
    found += map(optimum_sentence, contents.curves)
    found += _contrast_sentence(contents.findings["contrasts"], alpha)
    if len(found) + bool(absent or contents.not_sliced) > _MOST_FINDINGS:
        found[_MOST_FINDINGS - 1 :] = ["The tables have the other effects."]
    elif absent or contents.not_sliced:
        absent += [f"the interaction {name} ({p_is(p)})" for name, p in contents.not_sliced]
        found.append(f"No effect is shown for {in_prose(absent)}.")
    return found


def _means(effect: MainEffect, options: Options, has_figure: bool) -> Part:
    found = [effect.chosen] if options.method else effect.lettered_by("tukey", "min-within")
    first = found[0]
    frame, notes = means_of_all(found).printed()
    if not np.ptp(first.means.nobs):
        frame = frame.drop(columns="nobs")
    if (order := row_order(first.means.levels, np.argsort(first.means.rank[0]))) is not None:
        frame = frame.iloc[order]
    where = f", at {first.means.at}" if first.means.at else ""
    caption = as_sentence(
        f"Means of {first.means.in_percent().responses[0]} by {effect.title}{where}",
        f"{first.method.meaning} ({first.title}, alpha = {options.alpha:g}, {options.error} error)",
        *(f"{other.title} letters mark groups" for other in found[1:]),
    )
    notes += (*first.comparison.notes, *(note for each in found for note in each.notes))
    table = Table(caption, frame, "the saved report", has_whole_caption=True)
    facts = tuple((f"{name} ({first.title})", value) for name, value in first.critical_facts)
    view = View(f"Means by {effect.title}", facts, (table,), notes)
    return Part("means", view, (partial(plot_means, None, first.means),) if has_figure else ())


def _slices(slices: Sliced, has_figure: bool) -> Part:
    means, notes = slices.means, list(slices.notes)
    assert means.by is not None
    title, facts = f"Means by {means.levels.title} and {means.by.title}", slices.critical_facts
    if any(means.scales):
        means, of_scale = means.original()
        notes, facts = [*of_scale, *notes], ()
    view = View(title, facts, (two_way_table(means, "the saved report"),), tuple(notes))
    return Part("slices", view, (partial(plot_means, None, means),) if has_figure else ())


def _contrasts(section: Section) -> Part:
    view = section.view
    frame = view.tables[0].frame
    columns = frame.filter(regex="^(estimate|std_err|pvalue)").dropna(axis=1, how="all")
    caption = "Planned contrasts, with the pooled error and with each contrast's specific error."
    if "pvalue_specific" not in columns or "pvalue_pooled" not in columns:
        caption = "Planned contrasts, with the one error that this design gives them."
    table = Table(caption, columns.rename_axis("Contrast"), has_whole_caption=True)
    return Part("contrasts", View("Planned contrasts", (), (table,), view.notes))


def _contrast_sentence(section: Section, alpha: float) -> Iterator[str]:
    if not section.view.tables:
        return
    frame = section.view.tables[0].frame
    pvalues, errors = frame.filter(like="pvalue_"), frame.filter(like="std_err").to_numpy()
    significant, tested = (pvalues < alpha).sum(axis=1), pvalues.notna().sum(axis=1)
    found = []
    for name, estimate in frame["estimate"][significant > 0].items():
        remarks = [] if np.isnan(estimate) else [f"estimate {spell_mean(estimate, errors)}"]
        if significant[name] < tested[name]:
            remarks.append("with only one of the two errors")
        found.append(spell_level(name) + (f" ({', '.join(remarks)})" if remarks else ""))
    if found:
        yield f"Of the planned contrasts, these are significant: {names(found, 6)}."
    else:
        yield "No planned contrast is significant."

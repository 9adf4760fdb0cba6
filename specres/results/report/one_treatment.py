"""The report on one factor, or on the cells of several."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._doses import are_doses
from ...display.view import spell_pvalue
from ...model.checks import Checks
from ...model.trial import Trial
from ..family_tests import FamilyTester
from . import methods, sections
from .conclusions import curve_sentence, is_unit, overall_sentence, slope_sentences
from .contents import Contents
from .options import Options


def one_treatment(
    trial: Trial, contrasts: Any, families: Any, options: Options, checks: Callable[[], Checks]
) -> Contents:
    if options.control is not None:
        trial.levels.position(options.control, "control")
    # The caller's mistakes are raised first, before any work is spent.
    planned = sections.contrasts(trial, contrasts, families, options.alpha)
    own_p = float(FamilyTester(trial).whole().pvalue) if options.error == "specific" else np.nan
    has_strata, compared = trial.strata.has_error_terms, trial.roles.compared
    anova = sections.anova(trial.fitted, trial.term_tests(), has_strata, trial)
    means, details = sections.means(trial, options)
    contents = Contents(
        trial.fitted,
        trial.levels.title,
        trial.roles.at,
        trial.roles.blocks if has_strata else (),
        sections.design_of(trial),
        anova,
        checks,
        lambda: trial,
        findings={"means": means},
        details=details,
    )
    pvalues = anova.result["PR(>F)"]
    contents.conclusions = [
        overall_sentence(trial.levels.title, pvalues[trial.treatment_row], options.alpha, own_p),
        *_interactions(trial, pvalues, options.alpha),
        *slope_sentences(trial.grid, compared, pvalues, options.alpha),
    ]
    if means.result is not None:
        contents.steps.append(methods.letters(list(means.result)[1:], options))
    if len(compared) == 1 and are_doses(trial.levels.labels, trial.levels.title):
        contents.findings["curve"] = curve = sections.curve(trial, options)
        contents.conclusions += curve_sentence(curve, options.alpha)
        contents.steps += [methods.CURVES] * (curve.result is not None)
    contents.findings["contrasts"] = planned
    contents.steps += methods.contrasts(planned.result)
    in_doubt = has_strata or options.error == "specific"
    contents.closing = list(_letters(means.result, in_doubt))
    return contents


def _interactions(trial: Trial, pvalues: Any, alpha: float) -> Iterator[str]:
    roles, grid = trial.roles, trial.grid
    for term in grid.layout.terms:
        others = [f for f in term.factors if f not in roles.compared and f not in roles.held]
        involved = others and not set(term.factors).isdisjoint(roles.compared)
        is_error = not set(grid.closure(term.factors)).isdisjoint(roles.blocks)
        is_nested = any(is_unit(grid, f) or grid.parents[f] & {*roles.compared} for f in others)
        if not involved or is_error or is_nested or not pvalues[term.name] < alpha:
            continue
        factor, by = ([f.column for f in some] for some in (roles.compared, others))
        held = f", at={roles.at!r}" if roles.at else ""
        if not roles.block_was_guessed:
            held += f", block={roles.named_block.column if roles.named_block else False!r}"
        call = f"SimpleEffects(fit, {factor[0]!r}, by={by if len(by) > 1 else by[0]!r}{held})"
        yield (
            f"{trial.levels.title} interacts with {' and '.join(by)} ({term.name}, p = "
            f"{spell_pvalue(pvalues[term.name])}), so these means, which average over "
            f"{' and '.join(by)}, can mislead. Compare within one level with at="
            + (
                f", or within each with {call}."
                if len(factor) == 1 and not term.covariates
                else "."
            )
        )


def _letters(table: Any, in_doubt: bool) -> Iterator[str]:
    if table is not None and "orthogonal" in table:
        counts = table[["orthogonal", "min-within"]].nunique()
        yield (
            f"Groups found: {counts.iloc[1]} by min-within, which guards against false groups, and "
            f"{counts.iloc[0]} by the orthogonal method, which does not."
            + ("" if in_doubt else " Only pairwise letters show that two given levels differ.")
        )

"""Plain sentences on what a report's results can be trusted for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._levels import spell_level
from ...display.view import spell_pvalue
from ...model.trial import Trial
from ..transformation import variances_differ
from .sections import CHANGED, Section


def _names(labels: Iterable[Any], limit: int = 8) -> str:
    spelled = [spell_level(label) for label in labels]
    rest = f" and {len(spelled) - limit} more" if len(spelled) > limit else ""
    return "; ".join(spelled[:limit]) + rest


def _exact_p(section: Section, test: str) -> float:
    return np.nan if section.result is None else float(section.result.loc[test, "pvalue_exact"])


def advise(trial: Trial, sections: Mapping[str, Section], alpha: float) -> tuple[str, ...]:
    normal_p = _exact_p(sections["normality"], "shapiro-wilk")
    bartlett, levene = (_exact_p(sections["variances"], test) for test in ("bartlett", "levene"))
    unequal, other_error = variances_differ([bartlett, levene], alpha), trial.strata.involves_block
    stratum = (
        "These checks see only the residual, which is not the error that these means are compared "
        "with. Specific errors allow for unequal variances in that error too."
    )
    return (
        _overall(trial, sections["anova"], alpha),
        *trial.warnings,
        _normality(normal_p, alpha),
        _variances(bartlett, levene, normal_p <= alpha, alpha),
        *([stratum] if other_error else []),
        *_remedy(sections["transformation"], unequal),
        *_discrepant(trial, sections["discrepant"], alpha),
        *_contrasts(sections["contrasts"], unequal),
        *_letters(sections["means"], unequal or other_error),
    )


def _overall(trial: Trial, anova: Section, alpha: float) -> str:
    p, title = anova.result.loc[trial.treatment_row, "PR(>F)"], trial.levels.title
    if np.isnan(p):
        return f"The levels of {title} span error strata, so they have no one overall F test."
    if p < alpha:
        return f"The means of {title} differ (F test, p = {spell_pvalue(p)})."
    return (
        f"The F test does not show that the means of {title} differ (p = {spell_pvalue(p)}), "
        "which does not show that they are equal."
    )


def _normality(p: float, alpha: float) -> str:
    if np.isnan(p):
        return "Normality could not be checked in this design."
    evidence = f"(Shapiro-Wilk, exact p = {spell_pvalue(p)})"
    if p > alpha:
        return f"Nothing speaks against normal errors {evidence}."
    return (
        f"The residuals do not look normal {evidence}. Outliers, skewness or unequal variances can "
        "each cause this: see the Q-Q plot, and distrust p-values close to alpha."
    )


def _variances(bartlett: float, levene: float, not_normal: bool, alpha: float) -> str:
    tests = {"Bartlett": bartlett, "Levene": levene}
    known = [f"{name} {spell_pvalue(p)}" for name, p in tests.items() if not np.isnan(p)]
    if not known:
        return "Whether the variances are equal could not be checked in this design."
    evidence = f"(exact p: {', '.join(known)})"
    if not (bartlett <= alpha or levene <= alpha):
        return (
            f"The tests do not show unequal variances {evidence}, though with few replicates they "
            "miss all but large differences."
        )
    if not variances_differ([bartlett, levene], alpha):
        return (
            f"The evidence of unequal variances is borderline {evidence}. Trust most the "
            "conclusions that hold under both the pooled and the specific error."
        )
    doubt = not_normal and not levene <= alpha
    return (
        f"The variances differ {evidence}. The F test and all letters use the pooled error, which "
        "is too small for the noisy levels and too large for the quiet ones."
        + (" Bartlett's test may be reacting to errors that are not normal." if doubt else "")
    )


def _remedy(transformation: Section, unequal: bool) -> Iterator[str]:
    advice = transformation.result
    if advice is not None and advice.heteroscedasticity == "regular":
        yield (
            f"The variance rises with the mean. This report is on the scale you fitted; consider "
            f"refitting as {advice.formula}"
        )
    elif unequal:
        yield (
            "No transformation is seen to mend this. Rely on contrasts with specific errors, or on "
            "PairwiseComparisons with error='specific'."
        )


def _discrepant(trial: Trial, section: Section, alpha: float) -> Iterator[str]:
    for factor in trial.model.layout.factors:
        table = section.result.discrepant(factor.name, alpha)
        if table["discrepant"].any():
            yield (
                f"Residuals are unusually large for {factor.column} "
                f"{_names(table.index[table['discrepant']])}. Check those plots' records; do not "
                "drop them on this evidence alone."
            )


def _contrasts(section: Section, unequal: bool) -> Iterator[str]:
    if section.result is None:
        return
    conclusions = section.view.tables[0].frame["conclusion"]
    changed = conclusions.index[conclusions.str.startswith(CHANGED)]
    if len(changed):
        choice = (
            "Given the checks above, rely on the specific error."
            if unequal
            else "The specific error allows for unequal variances; the pooled one is more "
            "powerful, but holds only if they are equal. Report the one you planned to use."
        )
        yield f"The choice of error changes the conclusion for {_names(changed)}. {choice}"
    elif (conclusions != "one error only").any():
        yield "No contrast's conclusion depends on the choice of error."


def _letters(section: Section, in_doubt: bool) -> Iterator[str]:
    if section.result is not None:
        counts = section.result[["orthogonal", "min-within"]].nunique()
        yield (
            f"Groups found: {counts.iloc[1]} by min-within, which guards against false groups, and "
            f"{counts.iloc[0]} by the orthogonal method, which does not."
            + ("" if in_doubt else " To claim that two levels differ, use Tukey's letters.")
        )

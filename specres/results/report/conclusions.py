"""Sentences on what was found."""

from __future__ import annotations

import numpy as np

from ...display.view import spell_pvalue
from ..dose_response import LACK_OF_FIT
from .sections import Section


def overall_sentence(title: str, p: float, alpha: float, specific_p: float = np.nan) -> str:
    """The specific p-value decides, where there is one."""
    name = "F test" if np.isnan(specific_p) else "F test with specific errors"
    p = p if np.isnan(specific_p) else specific_p
    if np.isnan(p):
        return f"The levels of {title} span error strata, so they have no one overall F test."
    if p < alpha:
        return f"The means of {title} differ ({name}, p = {spell_pvalue(p)})."
    return (
        f"The {name} does not show that the means of {title} differ (p = {spell_pvalue(p)}), "
        "which does not show that they are equal."
    )


def curve_sentence(section: Section, alpha: float) -> list[str]:
    curve = section.result
    if curve is None:
        return []
    found = curve._spelled_fit() if curve.degree else "no trend is significant"
    if curve.summary()["PR(>F)"].get(LACK_OF_FIT, 1) < alpha:
        found += ". Its lack of fit is significant, so go by the means"
    else:
        found += "".join(f". {kind}: {text}" for kind, text in curve._spelled_optimum())
    return [f"{section.view.title}: {found}."]

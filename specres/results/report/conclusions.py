"""Sentences on what was found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._messages import Argument, joined
from ...design.layout import Factor, Term, title_of
from ...design.response import spell_response
from ...display.view import p_is
from ...structure.roles import AtArgument, spell_slice


def slope_sentences(compared: Sequence[Factor], significant: Mapping[Term, float]) -> Iterator[str]:
    """On each significant interaction of a treatment with a covariate."""
    for term, p in significant.items():
        involved = title_of(f for f in term.factors if f in compared)
        if involved and term.covariates:
            covariate = " and ".join(spell_response(each.name) for each in term.covariates)
            yield (
                f"The differences among the means of {involved} change with {covariate} "
                f"({p_is(p)}), so they hold only where "
                "the means are adjusted to. Compare at other values with " + Argument("at") + "."
            )


def within(title: str, at: AtArgument) -> str:
    """A statement on a slice names it."""
    return f"{title} at {spell_slice(at)}" if at else title


def overall_sentence(title: str, p: float, alpha: float, specific_p: float = np.nan) -> str:
    """The specific p-value decides, where there is one."""
    name = "F test" if np.isnan(specific_p) else "F test with specific errors"
    p = p if np.isnan(specific_p) else specific_p
    if np.isnan(p):
        return f"The levels of {title} span error strata, so they have no one overall F test."
    if p < alpha:
        return f"The means of {title} differ ({name}, {p_is(p)})."
    return (
        f"The {name} does not show that the means of {title} differ ({p_is(p)}), "
        "which does not show that they are equal."
    )


def not_compared(title: str, reason: str) -> str:
    """Return the sentence on means that were refused."""
    return joined(f"The means of {title} could not be compared.", reason)

"""The advice to fit errors that are correlated in time, or across the field."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..._errors import SpecresError, withheld_warnings
from ...fitting.diagnostics.counts import same_model
from ...inference.checks.correlation import MOST_PLOTS, field_model, time_model
from ...inference.checks.joint import OUTLIER
from ...inference.trial import Trial
from .case import Case
from .remedies import Remedy

# The other checks cannot see a correlation that fades. This test can, and may raise an alarm of
# its own at this share of alpha.
_OWN_SHARE = 0.1


def time_remedy(case: Case, other: Remedy | None) -> tuple[Remedy, float] | None:
    """Return the advice of a model over time, and its p-value. `other` is for another alarm."""
    fitted, alpha = case.analysis.fitted, case.analysis.alpha
    if not fitted.layout.random or (other and (other.kind == "family" or other.check == OUTLIER)):
        return None
    layout = fitted.layout
    if case.response != layout.sides[0]:
        layout = layout.with_response(case.y, case.response)
    found = time_model(fitted, alpha if other else alpha * _OWN_SHARE, layout)
    if found is None or (term := found.layout.correlation) is None:
        return None
    time, unit = term.axes[0].column, term.unit
    first, last = (f"{float(f'{variance:.3g}'):.10g}" for variance in found.variances)
    advice = (
        f"The variance goes from {first} at the first {time} to {last} at the last. The first has "
        f"a correlation of {found.correlations[0]:.2f} with the second, and "
        f"{found.correlations[1]:.2f} with the last. If each {unit} was measured repeatedly, these "
        "tests can be far off: use " + same_model(found.layout) + "."
    )
    seen = f"The variance or the correlation within each {unit} changes with {time}"
    return Remedy("time", seen, advice), found.pvalue


def field_advice(make_trial: Callable[[], Trial]) -> Iterator[str]:
    """Yield a sentence on what a spatial model would gain, if that is worth having."""
    found = None
    with suppress(SpecresError), withheld_warnings():
        trial = make_trial()
        found = field_model(trial)
    if found is None:
        return
    gain = (
        f"would give {found.precision:.1f} times the precision, so that differences of "
        f"{trial.levels.title} have standard errors {1 - found.precision**-0.5:.0%} smaller"
    )
    if np.isnan(found.precision):
        gain = f"may be more precise (it is not tried unasked above {MOST_PLOTS:,} plots)"
    yield (
        f"The residuals of neighbouring plots are correlated ({found.correlation:.2f}). If the "
        "treatments were randomized, this analysis stands, but a spatial model "
        f"{gain}: " + same_model(found.layout) + "."
    )

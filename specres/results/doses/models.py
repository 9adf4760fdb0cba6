"""Fit the model that was asked for, and look for a better one where a polynomial fails."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from ..._errors import SpecresError, message_of, warn, withheld_warnings
from ..._messages import Argument, InPython, joined
from ...display.view import p_is
from ...inference.trial import Trial
from ...numerics.curves.shapes import SHAPES
from .curve import LACK_OF_FIT, POLYNOMIAL, model_title
from .curve_fit import CurveFit, Request
from .levelling import LevellingFit
from .polynomial import PolynomialFit

_MOST_LEVELS = 50  # with more, models that were not asked for would take too long


def fit_model(trial: Trial, request: Request) -> CurveFit:
    """Return the fit of the requested model, and no more."""
    return (PolynomialFit if request.model == POLYNOMIAL else LevellingFit)(trial, request)


def fit_curve(trial: Trial, request: Request, price_ratio: float | None = None) -> CurveFit:
    """Return the fit, with advice on a better model and, for a price ratio, the dose that pays."""
    found = fit_model(trial, request)
    if request.model == POLYNOMIAL and not found.curve.is_reliable:
        _advise_a_model(found)
    if price_ratio is not None:
        try:
            point, note = found.economic_optimum(price_ratio)
        except SpecresError as error:
            point, note = None, warn(message_of(error))
        verdicts = (*found.curve.verdicts, *([note] if point is None else []))
        found.curve = replace(found.curve, economic=point, verdicts=verdicts)
    return found


def _advise_a_model(found: CurveFit) -> None:
    pvalues = {}
    for model in SHAPES if len(found.curve.doses) <= _MOST_LEVELS else ():
        with withheld_warnings(), suppress(SpecresError):
            curve = LevellingFit(found.asked, replace(found.request, model=model)).curve
            pvalue = curve.tests.loc[LACK_OF_FIT, "PR(>F)"]
            if pvalue >= found.request.alpha and curve.landmark is not None:
                pvalues[model] = pvalue
    if pvalues:
        model = max(pvalues, key=pvalues.__getitem__)
        call = InPython(found.call(model=repr(model)), joined(Argument("model", model)))
        note = f"The {model_title(model)} model has no significant lack of fit "
        note += f"({p_is(pvalues[model])}). Use " + call + "."
        verdicts = (*found.curve.verdicts, note)
        found.curve = replace(found.curve, better_model=model, verdicts=verdicts)

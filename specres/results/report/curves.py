"""Add the curves of a dose to a report: one, or one for each slice."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..._errors import in_prose, warn
from ..._levels import spell_level
from ..._messages import Argument, is_warning, joined, merged, without
from ...design.layout import Factor, title_of
from ...display.document import Part
from ...display.view import View
from ...inference.trial import Trial
from ...numerics.curves.shapes import LevellingLine
from ...structure.roles import BlockArgument
from ..doses.curve import LACK_OF_FIT, MODELS, PLATEAU, POLYNOMIAL, DoseCurve, model_title
from ..doses.curve_fit import CurveFit
from ..doses.drawing import plot_dose_curves
from ..doses.table import MOST_CURVES, curves_table
from ..slices.interaction import doses_by_slice
from . import sections
from .contents import Contents, Curves
from .options import Options
from .sections import Section, names

_METHODS = {
    POLYNOMIAL: "Polynomials were fitted to the adjusted means of the doses by generalised least "
    "squares, to the highest significant degree up to the cubic; intervals of optimum doses are "
    "Fieller's.",
    **{
        model: f"The {model_title(model)} model was fitted to the adjusted means of the doses by "
        "generalised least squares; intervals of doses come from the profile of its sum of squares."
        for model in MODELS[1:]
    },
}


def add_curve(contents: Contents, trial: Trial, options: Options, key: str = "") -> None:
    if found := _add_section(contents, trial, options, key):
        contents.curves.append(Curves(trial.levels.title, "", {"": found}, options.price_ratio))


def _add_section(
    contents: Contents, trial: Trial, options: Options, key: str = ""
) -> CurveFit | None:
    curve, found = sections.curve(trial, options)
    contents.findings[key or curve.view.title[0].lower() + curve.view.title[1:]] = curve
    contents.conclusions += _curve_sentence(curve)
    if found is None:
        reason = f"There is no curve of {trial.levels.title}. " + curve.reason
        if reason not in contents.cautions:
            contents.cautions.append(reason)
    else:
        contents.steps.append(_METHODS[options.model])
    return found


def add_curves(
    contents: Contents, dose: Factor, by: Sequence[Factor], block: BlockArgument, options: Options
) -> None:
    if (count := math.prod(factor.size for factor in by)) > MOST_CURVES:
        reason = f"{dose.column} has {count} slices, too many to draw a curve for each. "
        contents.caution([reason + "Choose one with " + Argument("at") + "."])
        return
    fits = {}
    for where, trial in doses_by_slice(contents.fitted, dose, by, block, contents.at):
        if found := _add_section(contents, trial, options):
            fits[spell_level(tuple(where.values()))] = found
    if fits:
        contents.curves.append(Curves(dose.column, title_of(by, ", "), fits, options.price_ratio))


def warn_without_curves(contents: Contents, options: Options) -> None:
    """Warn if a model or a price ratio was given, and the report has no curve to use it on."""
    if not contents.curves and (options.model != POLYNOMIAL or options.price_ratio is not None):
        unused = Argument("price_ratio" if options.model == POLYNOMIAL else "model")
        reason = " is not used, since this report has no curve. A curve needs a factor with enough "
        warn(unused + reason + "levels that are clearly doses, such as 0, 50, 100 and 150.")


def _curve_sentence(section: Section) -> list[str]:
    curve = section.curve
    if curve is None:
        return []
    found = curve.equation_and_fit
    if not curve.has_trend:
        found = "none of the trends tried is significant"
        found = found if curve.model == POLYNOMIAL else "the curve is not significant"
    if LACK_OF_FIT not in curve.tests.index:
        found += ", as it must be with so few doses"
    if curve.lacks_fit:
        rest = ["Its lack of fit is significant, so go by the means.", curve.log_advice]
    elif curve.is_erratic:
        rest = ["The means do not support its optimum, so go by the means.", curve.log_advice]
    else:
        rest = [*(f"{kind}: {text}." for kind, text in curve.point_facts), curve.original_optimum]
    return [joined(f"{section.view.title}: {found}.", *rest)]


Claim = tuple[str, str]  # words that several curves may share, and one curve's figures


def optimum_sentence(found: Curves) -> str:
    """Return what the curves of a dose show: their optimum, and any dose that pays best."""
    curves = {label: fit.curve for label, fit in found.fits.items()}
    model, is_one = next(iter(curves.values())).model, not found.by
    subject = "response" if model == POLYNOMIAL else f"{model_title(model)} curve of the response"
    start = "The" if is_one else f"By {found.by}, the"
    shapes = {label: _shape(curve, is_one) for label, curve in curves.items()}
    sentence = f"{start} {subject} to {found.dose} {_clauses(shapes)}."
    if found.price_ratio is None:
        return sentence
    doses = {label: _economic(curve, is_one) for label, curve in curves.items()}
    start = f"At a price ratio of {found.price_ratio:g}, the dose that pays best"
    return f"{sentence} {start} {_clauses(doses)}."


def _clauses(claims: Mapping[str, Claim]) -> str:
    """Return the claims on the levels, with shared words said once. One curve has the label ""."""
    shared: dict[str, dict[str, str]] = {}
    for label, (words, figures) in claims.items():
        shared.setdefault(words, {})[label] = figures
    clauses = []
    for words, each in shared.items():
        if "" in each:
            clauses.append(f"{words} {each['']}".rstrip())
        elif any(each.values()):
            clauses.append(f"{words} {in_prose(f'{x} for {label}' for label, x in each.items())}")
        else:
            clauses.append(f"{words} for {in_prose(each)}")
    return "; ".join(clauses)


def _shape(curve: DoseCurve, in_full: bool) -> Claim:
    if not curve.is_reliable:
        if curve.better_model:
            return f"fits a {model_title(curve.better_model)} curve, but no polynomial", ""
        if curve.model != POLYNOMIAL:
            return "has a significant lack of fit (go by the means)", ""
        return "is not described by a polynomial (go by the means)", ""
    if not curve.has_trend:
        return "has no significant trend", ""
    if (point := curve.landmark) is not None:
        kind, _, _, response = curve.spelled(point)
        words = {PLATEAU: "reaches its plateau at", "ED50": "has its ED50 at"}
        where = f", where it is {response}" if in_full else ""
        return words.get(kind, f"has its {kind} at"), _dose(curve, point, in_full) + where
    if isinstance(curve.line, LevellingLine):
        if curve.line.jumps:
            return "changes too abruptly for these doses to show where", ""
        return "does not level off within the doses tried", ""
    low, high = curve.measured(curve.line(np.array(curve.line.domain)))
    return f"is highest at the {'highest' if high > low else 'lowest'} dose tried", ""


def _economic(curve: DoseCurve, in_full: bool) -> Claim:
    if curve.economic is None or not curve.is_reliable:
        return "is not given", ""
    return "is", _dose(curve, curve.economic, in_full)


def _dose(curve: DoseCurve, point: pd.Series, in_full: bool) -> str:
    _, dose, interval, _ = curve.spelled(point)
    text = f"{dose} {curve.unit}".rstrip()
    if in_full or not np.isfinite(point).all():  # an open interval is a doubt on the dose
        text += f" ({100 * (1 - curve.means.alpha):g}% interval: {interval})"
    return text


def curves_part(found: Curves) -> Part:
    """Return the table and the figure of the curves of one dose."""
    curves = {label: fit.curve for label, fit in found.fits.items()}
    index = pd.Index(curves, name=found.by) if found.by else None
    table = curves_table(list(curves.values()), index, price_ratio=found.price_ratio)
    in_table = ("lack-of-fit-row", "no-optimum", "curve-scale")
    notes = {
        fit.curve.means.at: [note for note in without(fit.notes, *in_table) if not is_warning(note)]
        for fit in found.fits.values()
    }
    view = View(f"Response to {found.dose}", (), (table,), tuple(merged(notes, "at", names)))
    return Part("curves", view, (partial(plot_dose_curves, None, curves, found.by),))

"""Run each analysis of a report, or record why it does not apply."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._contrasts.resolve import resolve
from ..._errors import SpecresError
from ...display.letters import runs_note
from ...display.view import Table, View, spell_df
from ...model.checks import Checks
from ...model.trial import Trial
from ...numerics.comparisons.multiplicity import f_sf
from ...numerics.comparisons.partitions import GROUPING_METHODS
from ...numerics.linear.contrast_space import contrast_variances
from ..absolute_residuals import AbsoluteResidualANOVA
from ..base import Anova, pooled_facts
from ..homogeneous_groups import HomogeneousGroups
from ..method_table import compare_methods
from ..normality import normality_tests
from ..pairwise import MAX_LEVELS, PairwiseComparisons
from ..specific_residue import SpecificResidueANOVA
from ..transformation import suggest_transformation
from ..variances import variance_tests

CHANGED = "CHANGED"


@dataclass(frozen=True)
class Section:
    view: View
    result: Any = None  # None where the section does not apply
    plot: Callable[[], Any] | None = None


def _skipped(title: str, reason: str) -> Section:
    return Section(View(title, sentences=(f"Not applicable. {reason}",)))


def _attempt(title: str, run: Callable[[], Any]) -> Section:
    try:
        result = run()
    except SpecresError as error:
        return _skipped(title, str(error))
    return Section(replace(result._view(), title=title), result, result.plot)


def design(trial: Trial) -> Section:
    layout, nobs = trial.model.layout, trial.nobs
    replication = f"{nobs.min()} to {nobs.max()}" if np.ptp(nobs) else f"{nobs[0]}"
    percent = trial.cv(trial.residual)
    cv = "undefined, as the mean is not positive" if np.isnan(percent) else f"{percent:.3g}%"
    plots = f"{trial.model.n:,} used, {layout.n_missing:,} missing; {replication} per level"
    if (
        len(trial.roles.blocks) == 1
        and (gaps := trial.block_table.missing.sum()) > layout.n_missing
    ):
        plots += f"; {gaps:,} combinations with {trial.roles.blocks[0].column} have no plot"
    facts = (
        ("Model", " ~ ".join(layout.sides)),
        *trial.facts,
        ("Plots", plots),
        ("Mean", f"{trial.offset:.6g}"),
        ("CV of the residual", cv),
    )
    return Section(View("Design", facts, notes=trial.notes))


def anova(trial: Trial) -> Section:
    table = Anova()
    table.add_terms(trial.term_tests())
    table.add_residual(trial.residual)
    has_strata = any(trial.strata.error_of.values())
    frame = table.frame(with_df=has_strata)
    view = View("Analysis of variance", pooled_facts(trial), (Table("", frame),))
    return Section(view, frame)


def checks(shared: Checks, alpha: float) -> dict[str, Section]:
    return {
        "normality": _attempt("Normality", partial(normality_tests, shared)),
        "variances": _attempt("Equal variances", partial(variance_tests, shared)),
        "transformation": _attempt(
            "Transformation", partial(suggest_transformation, shared, alpha=alpha)
        ),
    }


def discrepant(shared: Checks, alpha: float) -> Section:
    result = AbsoluteResidualANOVA(shared)
    return Section(result._view(alpha), result, partial(result.plot, alpha=alpha))


def contrasts(trial: Trial, given: Any, families: Any, alpha: float) -> Section:
    if given is None and families is None and trial.roles.compared[0].coding is None:
        return _skipped("Contrasts", "No contrasts were given; pass planned ones as contrasts=.")
    plan = resolve(given, trial, families)  # a mistake in them is the caller's, so it is raised
    try:
        trial.specific()
    except SpecresError as error:
        if trial.pooled is None:
            return _skipped("Contrasts", str(error))
        estimates = trial.centred @ plan.weights
        variances = contrast_variances(trial.cov, plan.weights) * trial.pooled.mean_sq
        columns = {
            "estimate": estimates,
            "std_err_pooled": np.sqrt(variances),
            "pvalue_pooled": f_sf(estimates**2 / variances, 1, trial.pooled.df),
        }
        table = Table("Under the pooled error only", pd.DataFrame(columns, list(plan.names)))
        sentence = f"Specific errors are not applicable. {error}"
        return Section(View("Contrasts", (), (table,), plan.notes, (sentence,)))
    result = SpecificResidueANOVA(trial, given, families=families)
    view = result._view()
    both = Table("Under both errors", _both_errors(result, [*plan.names, *plan.families], alpha))
    tables = (both, replace(view.tables[0], caption="With specific residues"), *view.tables[1:])
    view = replace(view, title="Contrasts", tables=tables)
    return Section(view, result, partial(result.plot, alpha=alpha))


def _both_errors(result: SpecificResidueANOVA, names: list[Any], alpha: float) -> pd.DataFrame:
    table = pd.DataFrame(index=pd.Index(names, dtype=object, tupleize_cols=False))
    table["estimate"] = result.summary_frame()["estimate"]
    for error in ("pooled", "specific"):
        known = error in result._tables
        table[f"std_err_{error}"] = (
            result.summary_frame(error=error)["std_err"] if known else np.nan
        )
        table[f"pvalue_{error}"] = result.summary(error)["PR(>F)"] if known else np.nan

    def conclusion(pooled: float, specific: float) -> str:
        if np.isnan(pooled) or np.isnan(specific):
            return "one error only"
        if (pooled < alpha) == (specific < alpha):
            return "significant" if pooled < alpha else "not significant"
        return f"{CHANGED}: {'pooled' if pooled < alpha else 'specific'} only"

    table["conclusion"] = list(map(conclusion, table["pvalue_pooled"], table["pvalue_specific"]))
    return table


def means(trial: Trial, method: str | None, control: Any, alpha: float) -> dict[str, Section]:
    title, sections = "Means and letters", {}
    methods = ["orthogonal", "min-within", "tukey"]
    methods += [method] if method and method not in (*methods, "dunnett") else []
    too_many = len(trial.levels) > MAX_LEVELS
    if too_many:
        methods = [name for name in methods if name in GROUPING_METHODS]
    section = _attempt(title, partial(compare_methods, trial, methods, alpha=alpha))
    if section.result is None:
        bare = trial.means_table(np.zeros(len(trial.levels))).drop(columns="std_err")
        section = Section(replace(section.view, tables=(Table("Adjusted means", bare),)))
    else:
        details, error = section.result._details, trial.require_pooled()
        frame = details["means"].assign(**details["letters"])
        note = f"Pairwise letters are left out beyond {MAX_LEVELS:,} levels."
        view = View(
            title,
            (("Error", f"pooled, on {spell_df(error.df)} df"), *section.view.facts),
            (Table("", frame, "the saved report"),),
            runs_note(*details["letters"].values()) + section.view.notes + (note,) * too_many,
        )
        section = replace(section, view=view)
    sections["means"] = section
    grouping = method if method in GROUPING_METHODS else "orthogonal"
    groups = _attempt(
        "Homogeneous groups", partial(HomogeneousGroups, trial, method=str(grouping), alpha=alpha)
    )
    sections["groups"] = _without_means(groups)
    if method is not None and method not in GROUPING_METHODS:
        run = partial(PairwiseComparisons, trial, method=method, control=control, alpha=alpha)
        sections["pairs"] = _without_means(_attempt("Pairwise comparisons", run))
    return sections


def _without_means(section: Section) -> Section:
    """The report shows the means once, with every method's letters."""
    tables = tuple(table for table in section.view.tables if "mean" not in table.frame)
    return replace(section, view=replace(section.view, tables=tables))

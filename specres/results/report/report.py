"""analyze() and the report that it returns."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._contrasts.resolve import suits
from ..._errors import SpecresError, check_alpha, check_choice, check_count
from ..._rng import DEFAULT_SEED, Seed, generator
from ..._version import __version__
from ...display.document import Document, Part, check_output  # noqa: F401  (for the command)
from ...display.view import SCREEN_ROWS, View
from ...model.checks import Checks
from ...model.roles import AtArgument, BlockArgument, FactorArgument
from ...model.trial import Trial
from ..base import Result
from ..method_table import LETTER_METHODS
from ..pairwise import check_control
from . import sections
from .advice import advise
from .sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = (*LETTER_METHODS, "dunnett")


class Report(Result):
    """What :func:`analyze` returns. Print it, show it in a notebook, or `save` it."""

    def __init__(self, trial: Trial, parts: Mapping[str, Section], alpha: float) -> None:
        self._title = f"{trial.response} by {trial.levels.title}"
        self._advice = advise(trial, parts, alpha)
        footer = (f"Analysed with specres {__version__}, at alpha = {alpha:g}.",)
        design = sections.design(trial).view
        self._sections = {
            "design": Section(replace(design, notes=design.notes + footer)),
            "advice": Section(View("What to trust", sentences=self._advice)),
        }
        # Each fact and note is shown once, where it first applies.
        seen: set[Any] = {*design.facts, *design.notes}
        subject = [fact for fact in design.facts if fact[0] in ("Response", "At")]
        for name, section in parts.items():
            facts = tuple(fact for fact in section.view.facts if fact not in seen)
            notes = tuple(note for note in section.view.notes if note not in seen)
            earlier = (*subject, *(fact for fact in section.view.facts if fact in seen))
            view = replace(section.view, facts=facts, notes=notes, earlier_facts=earlier)
            self._sections[name] = replace(section, view=view)
            seen |= {*facts, *notes}
        self._freeze([*design.notes, *(n for part in parts.values() for n in part.view.notes)])

    def summary(self) -> pd.DataFrame:
        """The analysis of variance."""
        return self._sections["anova"].result.copy()

    @property
    def advice(self) -> tuple[str, ...]:
        """The sentences on what to trust."""
        return self._advice

    @property
    def results(self) -> dict[str, Any]:
        """The result behind each section; None where a section does not apply.

        The keys are "anova", "normality", "variances", "transformation", "contrasts", "means",
        "groups", "discrepant" and, if a pairwise `method` was given, "pairs".
        """
        return {
            name: part.result if isinstance(part.result, Result) else copy.deepcopy(part.result)
            for name, part in self._sections.items()
            if name not in ("design", "advice")
        }

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the means with their intervals and letters. `results` has the other plots."""
        means = self._sections["means"]
        if means.result is None:
            raise SpecresError(f"There is no plot of the means. {means.view.sentences[0]}")
        return means.result.plot(ax)

    def _view(self) -> View:
        return self._sections["design"].view

    def _document(self, decimal: str = ".") -> Document:
        parts = [
            Part(name, section.view, (section.plot,) if section.plot else ())
            for name, section in self._sections.items()
        ]
        return Document(self._title, parts, decimal)

    def _text(self, max_rows: int | None) -> str:
        return self._document().text(max_rows)

    def __repr__(self) -> str:
        return self._text(SCREEN_ROWS)

    def _for_command(
        self, file: str, doubts: Sequence[str], reword: Callable[[str], str]
    ) -> Report:
        """A copy that names the file and the doubts on reading it, with its hints reworded."""
        design = self._view()
        design = replace(
            design, facts=(("File", file), *design.facts), notes=(*doubts, *design.notes)
        )
        parts = {}
        for name, part in (self._sections | {"design": Section(design)}).items():
            notes, sentences = (
                tuple(map(reword, t)) for t in (part.view.notes, part.view.sentences)
            )
            parts[name] = replace(part, view=replace(part.view, notes=notes, sentences=sentences))
        report = copy.copy(self)
        vars(report)["_sections"] = parts
        return report

    def _repr_html_(self) -> str:
        return "\n".join(content for _, content in self._document().html_sections(SCREEN_ROWS))

    def to_html(self) -> str:
        """The report as one self-contained HTML page, plots included."""
        return self._document().page()


def analyze(
    fit: Any,
    contrasts: Any = None,
    *,
    factor: FactorArgument = None,
    block: BlockArgument = None,
    at: AtArgument = None,
    families: Mapping[Any, Sequence[Hashable]] | None = None,
    method: str | None = None,
    control: Any = None,
    alpha: float = 0.05,
    n_sim: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> Report:
    """Run the whole analysis of a trial, and say in plain sentences what to trust.

    The report has the design as understood, the analysis of variance, the assumption checks, the
    contrasts under both errors, the means with orthogonal, min-within and Tukey letters, and the
    discrepant treatments and blocks. The checks never change a method; a section that does not
    apply says why.

    Parameters
    ----------
    fit, contrasts, factor, block, at, families
        As in :class:`SpecificResidueANOVA`. Without `contrasts`, those of a coding in the formula
        are tested, if it has one.
    method : str, optional
        A further method of :class:`HomogeneousGroups` or :class:`PairwiseComparisons`, shown
        beside the standard letters. Pairs are listed for up to 20 levels, or against a control.
    control : level, optional
        For ``method="dunnett"``.
    alpha, n_sim, rng
        As in :func:`suggest_transformation`.

    Examples
    --------
    >>> from statsmodels.formula.api import ols
    >>> import specres as sr
    >>> report = sr.analyze(ols("y ~ C(variety) + C(block)", sr.datasets.load_potato()).fit())
    >>> report.advice[0]
    'The means of variety differ (F test, p = 7.7e-06).'
    """
    alpha, n_sim = check_alpha(alpha), check_count("n_sim", n_sim)
    generator(rng)
    check_choice("method", method, (None, *METHODS))
    check_control(method, control)
    trial = Trial(fit, factor, block, at, suits=suits(contrasts))
    if control is not None:
        trial.levels.position(control, "control")
    planned = sections.contrasts(trial, contrasts, families, alpha)  # first: it may refuse them
    checks = Checks.for_all(trial, n_sim, rng, alpha)
    parts = {
        "anova": sections.anova(trial),
        **sections.checks(checks, alpha),
        "contrasts": planned,
        **sections.means(trial, method, control, alpha),
        "discrepant": sections.discrepant(checks, alpha),
    }
    return Report(trial, parts, alpha)

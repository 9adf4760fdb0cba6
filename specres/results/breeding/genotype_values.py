"""GenotypeValues: the ranking of random genotypes, and their heritability."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import SpecresError, in_prose, is_real, warn
from ..._messages import Message, as_warning, without
from ..._typing import Axes, Figure
from ...design.layout import Factor, is_nested
from ...design.response import spell_response
from ...display.view import Table, View
from ...fitting.base import Fit
from ...fitting.fit import fitted_of
from ...inference.breeding.ranking import Ranking
from ...inference.comparison import without_term_notes
from ...inference.scales import read_scale
from ...structure.genotypes import genotype_doubts, genotype_term, groups_of
from ..base import Result


class GenotypeValues(Result):
    """The predicted values (BLUPs) of random genotypes, with their errors and heritability.

    Parameters
    ----------
    fit
        From :func:`fit_trial`, with a term such as ``(1 | gen)``. For fixed checks, add a factor
        that holds each check's name, and one common label for all the entries.
    factor : str, optional
        The genotypes. By default, the one random factor that is no block or site.

    Notes
    -----
    The errors take the estimated variances as known. The highest value counts as the best; where
    less is better, fit ``I(-y)``.

    References
    ----------
    Cullis, B. R., Smith, A. B. and Coombes, N. E. (2006). On the design of early generation variety
    trials with correlated data. J. Agric. Biol. Environ. Stat. 11, 381-393.

    Examples
    --------
    >>> import specres as sr
    >>> fit = sr.fit_trial("y ~ C(block) + (1 | variety)", sr.datasets.load_potato())
    >>> values = sr.GenotypeValues(fit)
    >>> round(values.heritability, 2), values.summary().index[0]
    (0.89, 'Huinkul')
    """

    def __init__(self, fit: Any, factor: str | None = None) -> None:
        fitted = fitted_of(fit)
        layout = fitted.layout
        term = genotype_term(layout, factor)
        self._ranking = Ranking.of(fitted, term)
        self._scale = fitted.link or read_scale(layout.response)
        self._response = self._scale.transformed if self._scale else spell_response(layout.response)
        self._random = ", ".join(each.name for each in layout.random)
        self._freeze(
            [
                *fit_notes(fitted),
                *self._own_notes(fitted, term.factors[0]),
                *map(warn, genotype_doubts(fitted, term.factors[0])),
            ]
        )

    def _own_notes(self, fitted: Fit, genotypes: Factor) -> Iterator[str]:
        ranking, layout, name = self._ranking, fitted.layout, genotypes.column
        if not ranking.variance:
            yield Message(
                "no-genetic-variance",
                "The variance of {name} is estimated as zero: the entries differ no more than "
                "their errors would make them. So the heritability is 0, and there is no ranking.",
                name=name,
            )
        if fitted.residual.df < 15 and not layout.nugget:  # beside one, the residual is a trend
            yield (
                f"The residual variance rests on about {fitted.residual.df:.0f} df, but the errors "
                "take it as known, so they are somewhat too small."
            )
        if np.ptp(ranking.group[~ranking.is_check]):
            groups = in_prose(factor.column for factor in groups_of(layout, genotypes))
            yield (
                f"The values and effects include the fixed effects of {groups}. The reliabilities "
                "and the heritability are those within its levels."
            )
        for covariate in layout.covariates:
            codes = np.unique(covariate.values[:, 0], return_inverse=True)[1]
            if is_nested(genotypes.codes, codes):
                yield (
                    f"Each {name} has one value of {covariate.name}, and the values leave out what "
                    "that explains. If it marks checks or groups, write it in C()."
                )
        if self._scale:
            order = " That scale reverses the order." if self._scale.reverses else ""
            yield f"The values and the heritability are on the scale of {self._response}.{order}"

    def summary(self) -> pd.DataFrame:
        """A row for each genotype, highest first.

        `mean` is the predicted value, averaged over blocks and environments. `effect` is its
        distance from the entries' mean, and `std_err` the root of that effect's prediction error
        variance. `reliability` is 1 less that variance over the genetic one, and NaN for a check.
        With checks, `check` marks them, and `over_checks` and `std_err_over_checks` compare each
        entry with their mean. A link or a transformation adds `back-transformed`.
        """
        ranking = self._ranking
        effect, std_err = ranking.over_entries()
        columns = {"mean": ranking.values, "effect": effect, "std_err": std_err}
        columns["reliability"] = ranking.reliability
        if ranking.is_check.any():
            columns["check"] = ranking.is_check
            columns["over_checks"], columns["std_err_over_checks"] = ranking.over_checks()
        if self._scale:
            columns["back-transformed"] = self._scale.undo(ranking.values, ranking.values.mean())[0]
        return pd.DataFrame(columns, ranking.levels.index()).iloc[ranking.order].copy()

    @property
    def heritability(self) -> float:
        """Cullis's heritability of the entries' values, which needs no balance.

        It is 1 less the mean error variance of a difference over twice the genetic variance.
        """
        return self._ranking.heritability

    def gain(self, selected: int | float) -> float:
        """The mean effect of the best entries, which is the gain to expect from selecting them.

        `selected` is their number, or their share of the entries, such as 0.1. A share is rounded
        to the nearest number, and selects at least one. Checks are never selected.
        """
        effects = np.sort(self._ranking.over_entries()[0][~self._ranking.is_check])
        most = len(effects) if isinstance(selected, numbers.Integral) else 1
        if not (is_real(selected) and 0 < selected <= most):
            raise SpecresError(
                f"selected={selected!r} must be a whole number of entries from 1 to "
                f"{len(effects):,}, or a share of them, such as 0.1."
            )
        count = max(1, int(selected * len(effects) / most + 0.5))
        return float(effects[-count:].mean())

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the ranking with 95% intervals. Of many entries, only the first few are named."""
        from ...display.plots.breeding import plot_ranking

        return plot_ranking(ax, self.summary(), self._response)

    def _view(self) -> View:
        ranking = self._ranking
        checks = int(ranking.is_check.sum())
        counts = f"{len(ranking.levels) - checks:,} entries"
        if checks:
            counts += f" and {checks} fixed {'checks' if checks > 1 else 'check'}"
        facts = (
            ("Response", self._response),
            ("Genotypes", f"{ranking.levels.title} ({counts})"),
            ("Random", self._random),
            ("Genetic variance", f"{ranking.variance:.4g}"),
            ("Heritability", f"{self.heritability:.3f} (Cullis)"),
        )
        caption = (
            "Predicted values, highest first; an effect is the distance from the entries' mean"
        )
        table = Table(caption, self.summary(), ".summary()")
        return View("Genotype values", facts, (table,), self._notes)


def fit_notes(fitted: Fit) -> list[str]:
    """Return the fit's notes and warnings, without those that concern tests of its terms."""
    notes = without(without_term_notes(fitted.notes), "zero-variance")
    return [*fitted.layout.notes, *notes, *map(as_warning, fitted.warnings)]

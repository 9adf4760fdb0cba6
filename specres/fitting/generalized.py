"""A fit of counts, proportions or gamma values. It holds the linear fit of its working response."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import SpecresError, listing, message_of
from .._messages import Argument, Message
from .._typing import Array
from ..design.layout import Factor, Layout, RandomTerm, Term, cell_labels, occurring_cells, title_of
from ..design.names import is_block_name
from ..design.response import spell_response
from ..numerics.families import Counts, Family, Gamma, Proportions
from .base import Description, Fit, Predictions, Whitened
from .diagnostics.counts import OTHER, CountRivals
from .diagnostics.residuals import FamilySolution
from .estimates import PooledEstimates
from .f_test import FTest, MeanSquare
from .linear import Solution
from .link_means import LinkMeans
from .reweighting import Plots, deviance_ratio, find_bounds, fit_family, with_bounds
from .scale import LOG, LOGIT, Scale

_FAMILIES: dict[str | None, tuple[Family, str]] = {
    "poisson": (Counts(), "quasi-Poisson errors"),
    "negative-binomial": (Counts(), "negative binomial errors"),
    "binomial": (Proportions(), "quasi-binomial errors"),
    "gamma": (Gamma(), "gamma errors"),
}


class GeneralizedFit(Fit):
    """The dispersion is always estimated, from the plots whose fitted mean is not at a bound.

    `start` has link values for the plots that are kept, as a stored fit does.
    """

    work = 500_000
    _inside: tuple[Any, Plots, Array] | None = None  # the fit without the plots at a bound

    def __init__(self, layout: Layout, start: Array | None = None) -> None:
        self._given, has_k = layout, layout.sampling.family == "negative-binomial"
        family = _FAMILIES[layout.sampling.family][0]
        self.layout = layout = _without_empty_blocks(layout, family)
        plots = Plots.of(layout, family)
        self.bound, eta = find_bounds(layout, plots)
        inside, eta = self.bound == 0, eta if start is None else start
        if inside.all():
            linear, plots, eta = fit_family(layout, plots, eta, has_k)
            inner = linear
        else:
            inner, found, inner_eta = self._fit_inside(eta[inside], has_k)
            self._inside = inner, found, inner_eta
            plots, eta = replace(plots, family=found.family), eta.copy()
            eta[inside] = inner_eta
            linear, eta = with_bounds(layout, plots, eta, self.bound, inner)
        self._linear, self._plots, self.eta, self._tests = linear, plots, eta, dict[Term, FTest]()
        self.family, self.model, self.grid = plots.family, linear.model, linear.grid
        self.residual, self.components = inner.residual, inner.components
        self.random_effects = linear.random_effects
        self.lost_df = linear.model.df_resid - inner.model.df_resid
        self.residuals = np.where(inside, layout.y - self.family.mean(eta) * plots.size, 0)
        response = spell_response(layout.response)
        step = LOGIT if family.link_name == "logit" else LOG
        self.link = Scale(f"{family.link_name}({response})", response, (step,))
        self.notes = (*inner.notes, *self._notes(has_k))
        self._doubts = (*layout.doubts, *inner.warnings[len(layout.doubts) :])

    @cached_property
    def _rivals(self) -> CountRivals | None:
        """Their likelihood is that of whole counts with one dispersion."""
        layout, plots, inside = self.layout, self._plots, self.bound == 0
        is_plain = layout.sampling.weights is None and not layout.variance_by
        if layout.sampling.family not in OTHER or not is_plain or (layout.y % 1).any():
            return None
        # Random effects take their part of the df from all plots alike.
        df = inside @ (self.linear.residuals * self.model.root_weights) ** 2
        share = self.model.residual_share * inside
        share = share * df / self.residual.mean_sq / share.sum()
        return CountRivals(layout, self.family.mean(self.eta) * plots.size, share)

    @property
    def gain_of_other_family(self) -> float:  # type: ignore[override]
        return self._rivals.gain if self._rivals else 0.0

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self._doubts, *(self._rivals.doubts() if self._rivals else ()))

    def _fit_inside(self, eta: Array, has_k: bool) -> tuple[Any, Plots, Array]:
        family, by = _FAMILIES[self.layout.sampling.family][0], self.layout.variance_by
        start = "Without the plots of levels that are all or none, the dispersion cannot be found. "
        if not len(eta):
            raise SpecresError(start + "No plot is left, so there is nothing to test against.")
        layout = self.layout.subset(self.bound == 0)
        if by and layout.variance_by and layout.variance_by.size < by.size:
            raise SpecresError(
                start + "Join their level of " + Argument("variance_by") + " to another."
            )
        try:
            return fit_family(layout, Plots.of(layout, family), eta, has_k)
        except SpecresError as error:
            raise SpecresError(start + message_of(error)) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return GeneralizedFit, (self._given, self.eta), {"notes": self.notes}

    @property
    def linear(self) -> Fit:
        return self._linear

    @property
    def dispersion(self) -> float:
        is_k = self.layout.sampling.family == "negative-binomial"
        return self.family.k if is_k and isinstance(self.family, Counts) else self.residual.mean_sq

    def _notes(self, has_k: bool) -> Iterator[str]:
        if has_k and not self.dispersion:
            yield (
                "These counts vary no more than Poisson counts do, so k is 0, and the fit is that "
                "of " + Argument("family", "poisson") + "."
            )
        if self.bound.any():
            yield Message(
                "all-or-none",
                "Every plot of {levels} had {what}. Such plots say nothing of the dispersion, so "
                "they give the error no degrees of freedom.",
                levels=_named(self.layout, self.bound != 0),
                what="all or none" if (self.bound > 0).any() else "zero",
            )

    @property
    def description(self) -> Description:
        inner, sampling = self._linear.description, self.layout.sampling
        errors = f"{_FAMILIES[sampling.family][1]} and a {self.family.link_name} link"
        tests = "The dispersion was estimated from Pearson's chi-square"
        if inner.variances:
            tests = (
                "The dispersion and variances were estimated by restricted pseudo-likelihood "
                "(Wolfinger and O'Connell 1993), with the degrees of freedom of Kenward and Roger "
                "(1997)"
            )
        symbol = "k" if sampling.family == "negative-binomial" else "dispersion"
        return Description(
            f"deviance, with {errors} ({symbol} {self.dispersion:.3g})",
            f"generalized {inner.model}, and with {errors}",
            f"{tests}. Terms were tested by F tests of their type III deviances, and means were "
            "compared on the scale that makes their variances equal.",
            tuple(self.residual.row() for _ in inner.error_rows),
            self.components if inner.variances else (),
            has_sums_of_squares=False,
        )

    def estimates(self, functions: sparse.csr_matrix) -> PooledEstimates:
        estimates = self._linear.estimates(functions)
        # The estimates are only as exact as the last step of the fit.
        estimates.values = replace(estimates.values, noise=1e-8, unit_weight=np.nan)
        return estimates

    def predictions(self, term: RandomTerm, functions: sparse.csr_matrix) -> Predictions:
        return self._linear.predictions(term, functions)

    def link_means(self, eta: Array, plot_level: Array) -> LinkMeans:
        used = plot_level >= 0
        counts = np.bincount(plot_level[used], minlength=len(eta))
        sides = np.bincount(plot_level[used], self.bound[used], len(eta))
        bound = np.where(np.abs(sides) == counts, np.sign(sides), 0).astype(int)
        return LinkMeans(self.family.per_unit(self._plots.size.mean()), eta, bound)

    def draw(self, rng: np.random.Generator, eta: Array, phi: Array) -> Array:
        size = self._plots.size
        y = size * self.family.draw(rng, self.family.mean(eta), size, phi)
        return np.asarray(np.minimum(y, size * self.family.highest))

    def _tested_in(self, term: Term) -> tuple[Any, Plots, Array, Array, Term]:
        """Leave out the plots at a bound if the term needs none of them.

        A level of a without events could have any effect of b, and so cancel that of the others.
        """
        if self._inside:
            inner, plots, eta = self._inside
            own = inner.layout.terms[self.layout.terms.index(term)]
            if inner.model.df(own) == self.model.df(term) and inner.model.is_testable(own):
                return inner, plots, eta, np.zeros(len(eta), int), own
        return self._linear, self._plots, self.eta, self.bound, term

    def term_test(self, term: Term) -> FTest:
        if term not in self._tests:
            linear, plots, eta, bound, own = self._tested_in(term)
            test = linear.term_test(own)
            if not np.isnan(test.f):
                ratio = deviance_ratio(linear, plots, eta, bound, own)
                error = MeanSquare(test.error, self.residual.mean_sq, test.df_denom)
                found = FTest.against(error, term.name, test.df, test.sum_sq * ratio)
                test = replace(found, notes=test.notes)
            self._tests[term] = test
        return self._tests[term]

    def simulate(self, y: Array) -> Iterator[Fit]:
        for response in y:
            with suppress(SpecresError):
                fit = GeneralizedFit(replace(self.layout, y=response))
                if len(fit.layout.y) == len(response):
                    yield fit

    def whitened(self, functions: sparse.csr_matrix, cluster: Array) -> Whitened:
        return self._linear.whitened(functions, cluster)

    @cached_property
    def all_fixed(self) -> Solution:
        working, phi = self._linear.all_fixed, self.residual.mean_sq
        return FamilySolution(working, self.layout, self._plots, self.eta, self.bound, phi)


def _without_empty_blocks(layout: Layout, family: Family) -> Layout:
    """A fixed block without events tells no treatments apart, and would pull all means down."""
    side, kept, notes = Plots.of(layout, family).side, np.ones(len(layout.y), dtype=bool), []
    for term in layout.terms:
        blocks = [factor for factor in term.factors if is_block_name(factor.column)]
        others = [factor for factor in layout.factors if factor not in term.factors]
        if blocks and others and (is_empty := kept & _whole_cells(term.factors, side)).any():
            kept &= ~is_empty
            notes.append(
                f"Every plot of {_cells(term.factors, is_empty)} had all or none, which tells no "
                "treatments apart. It is left out, so the means are those of the other blocks."
            )
    if kept.all() or not kept.any():
        return layout
    return replace(layout, remarks=(*layout.remarks, *notes)).subset(kept)


def _whole_cells(factors: tuple[Factor, ...], side: Array) -> Array:
    """Return a mask of the plots in cells where every plot has the same `side`, other than 0."""
    cell = occurring_cells(factors, len(side))[0]
    return np.asarray((np.abs(np.bincount(cell, side)) == np.bincount(cell))[cell])


def _cells(factors: tuple[Factor, ...], plots: Array) -> str:
    labels = cell_labels({factor: factor.codes[plots] for factor in factors})
    return f"{title_of(factors)} {listing(dict.fromkeys(labels), 6)}"


def _named(layout: Layout, at_bound: Array) -> str:
    """Return the levels or cells that these plots make up, smallest terms first."""
    names, left = [], at_bound.copy()
    for term in sorted(layout.terms, key=lambda term: len(term.factors)):
        if (
            term.factors
            and (whole := left & _whole_cells(term.factors, at_bound.astype(int))).any()
        ):
            names.append(_cells(term.factors, whole))
            left &= ~whole
    return (
        " and ".join([*names, *(["some other cells"] if names and left.any() else [])])
        or "a part of the trial"
    )

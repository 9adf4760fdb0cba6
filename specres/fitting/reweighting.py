"""Fit a family by repeating a weighted linear fit of its working response.

At the link values eta, with means m and slopes ``s = dm / d eta``, the working response is
``z = eta + (y - m) / s`` and its weight is ``s^2 / variance(m)``. With fixed terms this is Fisher's
scoring (Nelder and Wedderburn 1972). With random terms each linear fit is by REML, which gives the
pseudo-likelihood of Wolfinger and O'Connell (1993). Arrays have an entry for each plot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._errors import SpecresError
from .._typing import Array
from ..design.layout import Layout, Sampling, Term
from ..numerics.families import Counts, Family
from .base import LinearFit
from .least_squares import LeastSquaresFit
from .mixed import MixedFit

_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 300, 5.0, 1e-8


@dataclass(frozen=True, eq=False)
class Plots:
    family: Family
    y: Array  # per unit of size
    size: Array
    weights: Array  # the user's

    @classmethod
    def of(cls, layout: Layout, family: Family) -> Plots:
        """Return the layout's plots, with the response per unit of their size."""
        ones, sampling = np.ones(len(layout.y)), layout.sampling
        size, weights = (ones if x is None else x for x in (sampling.size, sampling.weights))
        return cls(family, layout.y / size, size, weights)

    @property
    def start(self) -> Array:
        return self.family.link(self.family.start(self.y, self.size))

    @property
    def side(self) -> Array:
        """-1 for a plot without events, 1 for one with successes only, and else 0."""
        return (self.y == self.family.highest).astype(int) - (self.y == 0)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Return the working response and its weights."""
        mean = self.family.mean(eta)
        slope = self.family.slope(mean)
        weights = self.weights * slope**2 / self.family.variance(mean, self.size)
        return eta + (self.y - mean) / slope, weights

    def deviances(self, eta: Array) -> Array:
        return self.weights * self.family.deviance(self.y, self.family.mean(eta), self.size)

    def pearson(self, eta: Array) -> float:
        z, weights = self.working(eta)
        return float(weights @ (z - eta) ** 2)


def first_fit(layout: Layout, plots: Plots, eta: Array) -> LinearFit:
    """Return the linear fit of the working response at `eta`."""
    z, weights = plots.working(eta)
    working = replace(
        layout, y=z, sampling=Sampling(weights=weights, arguments=layout.sampling.arguments)
    )
    return MixedFit(working) if layout.needs_reml else LeastSquaresFit(working, as_typed=True)


def _fitted(linear: LinearFit) -> Array:
    return linear.layout.y - linear.residuals


def _settle(step: Callable[[Array], Array], eta: Array, tolerance: float = _TOLERANCE) -> Array:
    """Return the values that `step` leaves as they are. Steps that swing back are shortened."""
    share, last = 1.0, np.zeros(len(eta))
    for _ in range(_MOST_STEPS):
        change = step(eta) - eta
        if np.abs(change).max() < tolerance:
            return eta + change
        if change @ last < -0.5 * (last @ last):
            share = max(share / 2, 0.1)
        eta, last = eta + share * np.clip(change, -_LONGEST_STEP, _LONGEST_STEP), change
    raise _no_convergence()


def _no_convergence() -> SpecresError:
    return SpecresError(
        "The fit did not converge. Check the data for a gross error. With very few events, add up "
        "the samples of each plot, or fit fewer terms."
    )


def find_bounds(layout: Layout, plots: Plots) -> tuple[Array, Array]:
    """Return which plots have a fitted mean at a bound (as `Plots.side`), and finite link values.

    These are the plots of a level without events, whose link values fall by about 1 in every step.
    They get the values that half their leverage in events would give, as by Firth (1993).
    """
    side, eta = plots.side, plots.start
    if not side.any():
        return side, eta
    if (side == side[0]).all():
        raise SpecresError(
            f"Every plot has {'all' if side[0] > 0 else 'none'}, so there is nothing to compare."
        )
    linear = first_fit(replace(layout, random=(), variance_by=None), plots, eta)
    for count in range(_MOST_STEPS):
        change = np.clip(_fitted(linear) - eta, -_LONGEST_STEP, _LONGEST_STEP)
        eta, is_leaving = np.clip(eta + change, -30, 30), change * side > 0.2
        is_leaving |= eta * side == 30
        if (count > 4 or not is_leaving.any()) and (is_leaving | (np.abs(change) < 1e-3)).all():
            break
        linear = linear.reweighted(*plots.working(eta))
    else:
        raise _no_convergence()
    if not is_leaving.any():
        return 0 * side, eta
    leverage = np.maximum(1 - linear.model.residual_share, 1e-4)
    events = leverage / 2 / (plots.size + (leverage if plots.family.highest == 1 else 0))
    return side * is_leaving, np.where(is_leaving, -side * plots.family.link(events), eta)


def fit_family(
    layout: Layout, plots: Plots, eta: Array, has_k: bool
) -> tuple[LinearFit, Plots, Array]:
    """Return the last linear fit, the plots with any estimate of k, and the link values."""
    linear, is_first = first_fit(layout, plots, eta), True

    def step(eta: Array) -> Array:
        nonlocal linear, plots, is_first
        if not is_first:
            linear = linear.reweighted(*plots.working(eta))
        is_first, found = False, _fitted(linear)
        if has_k:
            plots = _with_k(plots, np.clip(found, eta - _LONGEST_STEP, eta + _LONGEST_STEP), linear)
        return found

    # k must settle too, though in a saturated model it moves no mean.
    for _ in range(_MOST_STEPS):
        eta = _settle(step, eta)
        if not has_k or plots.family == Counts(0) or abs(linear.residual.mean_sq - 1) < 1e-6:
            return linear, plots, eta
    raise _no_convergence()


def _with_k(plots: Plots, eta: Array, linear: LinearFit) -> Plots:
    """The k at which Pearson's chi-square equals the df that the linear fit leaves it."""
    df = (linear.model.root_weights**2 * linear.residuals**2).sum() / linear.residual.mean_sq

    def excess(k: float) -> float:
        return replace(plots, family=Counts(k)).pearson(eta) - df

    # The chi-square is below sum(w (y / m - 1)^2) / k, which bounds k.
    most = plots.weights @ (plots.y / plots.family.mean(eta) - 1) ** 2 / df
    k = optimize.brentq(excess, 0, 1.01 * most, xtol=1e-14) if excess(0) > 0 else 0.0
    return replace(plots, family=Counts(k))


def with_bounds(
    layout: Layout, plots: Plots, eta: Array, bound: Array, inner: LinearFit
) -> tuple[LinearFit, Array]:
    """Return the fit of all plots, with the variances of `inner`, which lacks those at a bound.

    Those have no residual, so every other estimate is that of `inner`.
    """
    linear = first_fit(layout, plots, eta)

    def step(eta: Array) -> Array:
        nonlocal linear
        z, weights = plots.working(eta)
        linear = linear.reweighted(np.where(bound, eta, z), weights, inner)
        return _fitted(linear)

    eta = _settle(step, eta)
    return linear, eta


def deviance_ratio(linear: LinearFit, plots: Plots, eta: Array, bound: Array, term: Term) -> float:
    """Return the type III deviance of a term, over its sum of squares in the working response.

    Both are scaled by the dispersion, and with random terms both include ``u' G^-1 u``, at the
    fit's variances. A working response hides a level with few events; the deviance does not.
    """
    weights, z = linear.model.root_weights**2, linear.layout.y
    precision = linear.precisions / weights
    # A trace of an event keeps the reduced fit finite.
    mean, trace = plots.family.mean(eta), max(1e-5, 1e-9 * np.sum(weights))
    plots = replace(plots, y=np.where(bound, plots.y + trace * (mean - plots.y), plots.y))
    penalty, (start, start_penalty) = linear.without(None)[1], linear.without(term)
    working = linear.precisions @ ((z - start) ** 2 - (z - eta) ** 2) + start_penalty - penalty
    full, reduced_penalty = precision @ np.where(bound, 0, plots.deviances(eta)) + penalty, 0.0

    def short_of_bound(eta: Array) -> Array:
        """Further out, a proportion would round to 1."""
        return np.where(bound, np.clip(eta, -25, 25), eta)

    def step(eta: Array) -> Array:
        nonlocal reduced_penalty
        near = short_of_bound(eta)
        z, weights = plots.working(near)
        # The solver would lose plots of far less weight. A floor keeps them, and their scores.
        floored = np.where(bound, np.maximum(weights, 1e-9 * weights.sum()), weights)
        z = eta + (z - near) * weights / floored
        found, reduced_penalty = linear.reweighted(z, floored, linear).without(term)
        return found

    if working < 1e-9:
        return 1.0
    reduced = short_of_bound(_settle(step, eta, tolerance=1e-5))
    return float(max(precision @ plots.deviances(reduced) + reduced_penalty - full, 0) / working)

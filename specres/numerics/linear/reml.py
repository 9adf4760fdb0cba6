"""Restricted maximum likelihood under theta >= 0 (Patterson and Thompson 1971; Harville 1977).

With t and T as in `information`, the deviance is ``log|V| + log|X' V^-1 X| + y' P y``, its
gradient ``t_k - y' P V_k P y``, its expected Hessian T, and its observed one
``2 y' P V_k P V_l P y - T``. Each step solves the quadratic model under the bounds: Fisher's
scoring at first, and Newton's step once the observed Hessian is positive definite.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from ..._typing import Array
from .information import traces
from .mixed import MixedDesign, MixedSystem

MAX_STEPS = 200
# Second maxima were seen in random designs of up to 8 plots for each variance, and 40 in all.
_FEW_PLOTS_EACH, _FEW_PLOTS = 15, 80


class RemlFailure(ArithmeticError):
    """`kind` is "fixed", "alike", "vanishing" or "stalled"; `components` are those at fault."""

    def __init__(self, kind: str, components: Array) -> None:
        super().__init__(kind)
        self.kind, self.components = kind, [int(k) for k in components]


@dataclass(frozen=True, eq=False)
class Reml:
    system: MixedSystem  # at the estimates
    projected: Array  # P y
    deviance: float
    covariance: Array  # of theta: the inverse of the expected information
    at_zero: Array  # which components ended on their bound


def fit_reml(
    design: MixedDesign, y: Array, on_step: Callable[[], object] = int, restart: bool = True
) -> Reml:
    """`y` should have a variance near 1 about the fixed terms."""
    start = np.full(design.n_components, 1 / (design.n_random + 1))
    found = _climb(design, y, start, on_step)
    if restart and design.n <= min(_FEW_PLOTS_EACH * design.n_components, _FEW_PLOTS):
        for other_start in _other_starts(design, start):
            with contextlib.suppress(RemlFailure):
                other = _climb(design, y, other_start, on_step, check=False)
                found = other if other.deviance < found.deviance - 1e-6 else found
    return found


def _other_starts(design: MixedDesign, start: Array) -> Iterator[Array]:
    """With few plots, another maximum can lie where one variance takes nearly nothing, or one
    group of R nearly everything."""
    for k, alone in enumerate(np.eye(design.n_components, dtype=bool)):
        yield np.where(alone, start / 100, start)
        if k >= design.n_random and design.n_groups > 1:
            yield np.where(alone, 3 * start, start / 10)


def _climb(
    design: MixedDesign, y: Array, theta: Array, on_step: Callable[[], object], check: bool = True
) -> Reml:
    previous, step = np.inf, theta
    with contextlib.suppress(np.linalg.LinAlgError):  # rounding has left a matrix indefinite
        system, projected, deviance = _evaluate(design, theta, y)
        for count in range(MAX_STEPS):
            first, expected = traces(system)
            if check and not count:
                _check_identified(design, first, expected)
            if not (np.diag(expected) > 0).all():
                break
            gradient, observed = _derivatives(system, projected, first, expected)
            lower, at_zero = _bounds(design, theta, expected)
            step = _bounded_step(expected, gradient, lower - theta)
            # In squared standard errors. Extreme ratios of variances leave a floor of rounding.
            distance = step @ expected @ step
            if distance < 1e-15 or previous / 2 < distance < 1e-7:
                scale = np.outer(*[np.diag(expected) ** -0.5] * 2)
                covariance = 2 * np.linalg.inv(expected * scale) * scale
                return Reml(system, projected, deviance, covariance, at_zero)
            if distance < 4:
                step = _newton_step(observed, expected, gradient, lower - theta, step)
            # Close to the maximum the deviance's own rounding must not veto a step.
            limit, previous = deviance + (1e-9 if distance > 1e-4 else 1e-3), distance
            for fraction in 0.5 ** np.arange(30):
                moved = np.maximum(theta + fraction * step, lower)
                system, projected, deviance = _evaluate(design, moved, y)
                if deviance <= limit:
                    break
            theta = moved
            if (vanishing := theta[design.n_random :] < 1e-13 * theta.max()).any():
                raise RemlFailure("vanishing", design.n_random + np.flatnonzero(vanishing))
            on_step()
    raise RemlFailure("stalled", np.argsort(-np.abs(step) / (theta + 1e-300))[:1])


def _evaluate(design: MixedDesign, theta: Array, y: Array) -> tuple[MixedSystem, Array, float]:
    system = MixedSystem(design, theta)
    projected = system.project(y)
    return system, projected, system.log_det + float(y @ projected)


def _derivatives(
    system: MixedSystem, projected: Array, first: Array, expected: Array
) -> tuple[Array, Array]:
    design = system.design
    spread = np.column_stack([design.times(unit, projected) for unit in np.eye(len(first))])
    return first - projected @ spread, 2 * spread.T @ system.project(spread) - expected


def _bounds(design: MixedDesign, theta: Array, expected: Array) -> tuple[Array, Array]:
    """R must stay invertible, so a residual variance falls tenfold at most in a step, and stops
    at a few thousandths of its standard error, which counts as zero."""
    is_residual = np.arange(len(theta)) >= design.n_random
    negligible = theta**2 * np.diag(expected) < 1e-5
    lower = np.where(is_residual, np.where(negligible, theta, theta / 10), 0)
    return lower, np.where(is_residual, negligible, theta == 0)


def _bounded_step(hessian: Array, gradient: Array, least: Array) -> Array:
    """Minimises ``d' H d / 2 + g' d`` for d >= least, as non-negative least squares."""
    scale = np.diag(hessian) ** -0.5
    factor = np.linalg.cholesky(hessian * np.outer(scale, scale))
    free = -linalg.cho_solve((factor, True), gradient * scale)
    if (free * scale >= least).all():
        return free * scale
    excess = optimize.nnls(factor.T, factor.T @ (free - least / scale), maxiter=50 * len(free))[0]
    # Solved again on the free ones, as a small step would be lost beside a distant bound.
    step, moving = least / scale, excess > 0
    scaled = factor @ factor.T
    pull = (gradient * scale)[moving] + scaled[np.ix_(moving, ~moving)] @ step[~moving]
    step[moving] = -np.linalg.solve(scaled[np.ix_(moving, moving)], pull)
    return np.where(moving, np.maximum(step * scale, least), least)


def _newton_step(
    observed: Array, expected: Array, gradient: Array, least: Array, scoring: Array
) -> Array:
    """Components that scoring holds at their bound stay there."""
    free = scoring > least
    inside, scale = np.ix_(free, free), np.diag(expected)[free] ** -0.5
    curvature = [matrix[inside] * np.outer(scale, scale) for matrix in (observed, expected)]
    if not free.any() or least[~free].any():
        return scoring
    # Where the deviance is nearly flat or bends down, the step is longer than scoring's, not wild.
    values, vectors = linalg.eigh(*curvature)
    roots = curvature[1] @ vectors * np.sqrt(np.maximum(values, 0.05))
    step = scoring.copy()
    step[free] = _bounded_step(roots @ roots.T, gradient[free] * scale, least[free] / scale) * scale
    return np.where(step <= least * (1 - 1e-12), least, step)


def _check_identified(design: MixedDesign, first: Array, expected: Array) -> None:
    if (lost := first < 1e-10 * design.n).any():
        raise RemlFailure("fixed", np.flatnonzero(lost))
    scale = np.diag(expected) ** -0.5
    values, vectors = np.linalg.eigh(expected * np.outer(scale, scale))
    if values[0] < 1e-10:
        raise RemlFailure("alike", np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4))

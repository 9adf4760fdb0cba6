"""Cochran and Cox's remedy for irregular variances: groups of treatments with like variances."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ...fitting.linear import Solution
from ...numerics.checks.like_variances import Design, like_groups
from .residuals import Grouping

_LARGEST = 20_000_000  # plots x parameters for the search


@dataclass(frozen=True)
class VarianceGroup:
    levels: tuple[Hashable, ...]
    variance: float  # of a plot's error, by REML; in blocks it is not that of the residuals


def like_variances(model: Solution, grouping: Grouping) -> tuple[VarianceGroup, ...]:
    """Return two or three groups, quietest first; none for too few levels or too large a trial.

    This does not test whether the variances differ: ask only once a test has said so. `model` and
    `grouping` are those of `Checks`. A level with one plot is in no group. The search
    cannot allow for weights or a family, so such fits get no groups.
    """
    solver = model.solver
    if solver.n * solver.root.shape[1] > _LARGEST or not model.layout.has_one_variance:
        return ()
    design = Design(model.residuals, solver.absorbed, solver.orthonormal_basis()[1])
    found = like_groups(design, grouping.of_plot)
    if found is None:
        return ()
    (groups, variances), unit = found, np.mean(model.residuals**2)
    return tuple(
        VarianceGroup(tuple(grouping.levels.labels_where(groups == g)), float(unit * variance))
        for g, variance in enumerate(variances)
    )

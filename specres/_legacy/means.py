"""A `MeansTable` from the several shapes in which the releases stored means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._levels import Levels
from .._typing import Array
from ..design.response import spell_response
from ..inference.scales import read_scale
from ..results.means.table import GROUP, Letters, MeansTable, confidence_limits


def from_frame(
    frame: pd.DataFrame,
    levels: Levels,
    df: Any,
    alpha: float,
    code: str,
    short: Mapping[str, Sequence[str]],
    key: str = "",
    at: str = "",
) -> MeansTable:
    """Return a single column of means from a frame with a row for each level, as it was listed.

    `df` and the printed letters, `short`, follow the frame's rows. `code` is the response.
    """
    rank = np.argsort(levels.positions(list(frame.index), "factor"))[None]
    mean, std_err, nobs = frame.reindex(columns=["mean", "std_err", "nobs"]).to_numpy(float).T
    limits = confidence_limits(mean, std_err, df, alpha)
    if is_back_transformed := "ci_lower" in frame:
        limits = frame[["ci_lower", "ci_upper"]].to_numpy().T
    letters = {
        name: Letters(*np.array([frame.get(name, printed), printed], dtype=object)[:, rank])
        for name, printed in short.items()
    }
    return MeansTable(
        levels,
        mean[rank],
        std_err[rank],
        limits[:, rank],
        nobs[rank],
        rank,
        alpha,
        (spell_response(code),),
        (None if is_back_transformed else read_scale(code),),
        letters,
        key,
        at,
        is_back_transformed=is_back_transformed,
    )


def index_levels(index: pd.Index, order: Array | None = None) -> Levels:
    """Return the levels of an index. `order` is that of its rows in a plot, if they had one."""
    return Levels(index if order is None else index[order], index.names, order is not None)


def from_two_way(old: Any) -> MeansTable:
    """Return the means of a `TwoWay`, whose arrays were levels x slices. It had no `nobs`."""
    mean, count = old.means.T, len(old.columns)
    return MeansTable(
        old.rows,
        mean,
        old.std_err.T,
        np.array([old.lower.T, old.upper.T]),
        np.full(mean.shape, np.nan),
        np.where(np.isnan(mean), np.nan, np.arange(len(old.rows))),
        old.alpha,
        (old.response,) * count,
        (None,) * count,
        {GROUP: Letters(old.letters.T, old.letters.T)},
        old.key,
        old.title,
        old.columns,
        old.back_transformed,
    )


def from_slices(old: Any) -> MeansTable:
    """Return the means of a `SimpleEffects`. `_cells` has the level and slice of each listed."""
    means, (level, column) = from_two_way(old._two_way), old._cells
    nobs, rank = np.full((2, *means.mean.shape), np.nan)
    full = np.full(means.mean.shape, "", dtype=object)
    nobs[column, level], full[column, level] = old._groups["nobs"], old._groups[GROUP]
    rank[column, level] = pd.Series(column).groupby(column).cumcount()
    letters = {GROUP: Letters(full, means.letters[GROUP].short)}
    scales = (read_scale(old._code),) * len(rank)
    return replace(means, nobs=nobs, rank=rank, letters=letters, scales=scales)


def from_traits(old: Any) -> MeansTable:
    """Return the means of a `TraitComparison`, whose arrays were traits x levels already."""
    return MeansTable(
        index_levels(old._levels),
        old._mean,
        old._std_err,
        confidence_limits(old._mean, old._std_err, old._df, old._alpha),
        old._nobs,
        old._rank,
        old._alpha,
        tuple(map(spell_response, old._codes)),
        tuple(map(old._scales.get, range(len(old._codes)))),
        {GROUP: Letters(old._letters, old._short)},
        old._key,
        old._where.removeprefix(" at "),
        index_levels(old._traits),
    )

"""Checked, broadcast tails and quantiles; ``specres.distributions`` documents them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._errors import SpecresError
from ..._typing import Array
from . import hartley, studentized_range

# The limits within which the accuracy has been checked.
_MOST_K = 100_000
_LEAST_DF = 0.1
_MOST_HARTLEY_DF = 1e6

_BATCH = 1 << 20


def studentized_range_sf(q: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    return _elementwise(lambda *a: _probability(-_log_odds(*a)), _numbers("q", q), k, df)


def studentized_range_cdf(q: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    return _elementwise(lambda *a: _probability(_log_odds(*a)), _numbers("q", q), k, df)


def studentized_range_logcdf(q: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    return _elementwise(lambda *a: special.log_expit(_log_odds(*a)), _numbers("q", q), k, df)


def studentized_range_isf(p: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    return _elementwise(lambda p, *a: _quantile(-special.logit(p), *a), _probabilities(p), k, df)


def studentized_range_ppf(p: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    return _elementwise(lambda p, *a: _quantile(special.logit(p), *a), _probabilities(p), k, df)


def hartley_sf(h: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    return _elementwise(_hartley_sf, _numbers("h", h), k, _hartley_df(df))


def hartley_isf(p: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    return _elementwise(_hartley_isf, _probabilities(p), k, _hartley_df(df))


def _probability(odds: Array) -> Array:
    """The logistic function, which in scipy stops short of the smallest floats."""
    small = np.exp(-np.abs(odds))
    return np.where(odds < 0, small, 1) / (1 + small)


def _log_odds(q: Array, k: Array, df: Array) -> Array:
    edges = np.where(q > 0, np.inf, -np.inf)
    return _fill(edges, (q > 0) & (q < np.inf), studentized_range.log_odds, q, k, df)


def _quantile(odds: Array, k: Array, df: Array) -> Array:
    edges = np.where(odds > 0, np.inf, 0)
    return _fill(edges, np.isfinite(odds), studentized_range.quantile, odds, k, df)


def _hartley_sf(h: Array, k: Array, df: Array) -> Array:
    inside = (h > 1) & (h < np.inf) & (df < np.inf)
    edges = np.where(h > 1, -np.inf, 0)
    return np.exp(_fill(edges, inside, lambda h, *a: hartley.log_sf(np.log(h), *a), h, k, df))


def _hartley_isf(p: Array, k: Array, df: Array) -> Array:
    edges = np.where(p == 0, np.inf, 1)
    return _fill(edges, (p > 0) & (p < 1) & (df < np.inf), hartley.isf, p, k, df)


def _fill(result: Array, where: Array, f: Callable[..., Array], *arguments: Array) -> Array:
    if where.all():
        return f(*arguments)
    if where.any():
        result[where] = f(*(values[where] for values in arguments))
    return result


def _elementwise(f: Callable[..., Array], x: Array, k: ArrayLike, df: ArrayLike) -> Any:
    """Check k and df, broadcast, and apply f to flat batches without their NaNs."""
    k, df = _numbers("k", k), _numbers("df", df)
    _refuse("k", k, (k < 2) | (k > _MOST_K) | (k > np.floor(k)), "a whole number from 2 to 100,000")
    _refuse("df", df, df < _LEAST_DF, f"at least {_LEAST_DF}; use inf for a known variance")
    try:
        arguments = np.broadcast_arrays(x, k, df)
    except ValueError:
        raise SpecresError(
            f"The arguments have shapes {x.shape}, {k.shape} and {df.shape}, which do not "
            "broadcast. Give each the same shape, or a single value."
        ) from None
    shape = arguments[0].shape
    flat = [values.reshape(-1) for values in arguments]
    result = np.full(flat[0].size, np.nan)
    for start in range(0, result.size, _BATCH):
        part = slice(start, start + _BATCH)
        x, k, df = (values[part] for values in flat)
        known = ~(np.isnan(x) | np.isnan(k) | np.isnan(df))
        result[part] = _fill(result[part], known, f, x, k, df)
    return result.reshape(shape) if shape else float(result[0])


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        if values is not None and np.asarray(values).dtype.kind in "biufO":
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise SpecresError(f"{name}={values!r:.60} must be a real number or an array of them.")


def _probabilities(p: ArrayLike) -> Array:
    p = _numbers("p", p)
    _refuse("p", p, (p < 0) | (p > 1), "a probability between 0 and 1; 5% is p=0.05")
    return p


def _hartley_df(df: ArrayLike) -> Array:
    df = _numbers("df", df)
    _refuse("df", df, (df > _MOST_HARTLEY_DF) & (df < np.inf), "at most 1,000,000, or inf")
    return df


def _refuse(name: str, values: Array, bad: Array, rule: str) -> None:
    if bad.any():
        raise SpecresError(f"{name}={values[bad].flat[0]:.10g} must be {rule}.")

"""Checks that every form of contrast weights goes through."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpecresError, listing, suggestion
from .._levels import finite_numbers
from .._messages import InPython
from .._typing import Array


def is_keyed(weights: Any) -> bool:
    return isinstance(weights, Mapping | pd.Series)


def keyed_weights(name: Hashable, weights: Any) -> tuple[list[Hashable], Array]:
    """Return the levels that a mapping or a Series names, and their weights."""
    keys = list(weights.keys())
    values = weights.to_numpy() if isinstance(weights, pd.Series) else list(weights.values())
    numbers = finite_numbers(values, f"The weights of contrast {name!r}")
    if numbers.ndim != 1 or len(set(keys)) < len(keys):
        raise SpecresError(f"Contrast {name!r} must give each of its levels one number, once.")
    return keys, numbers


def check_weights(names: Sequence[Hashable], matrix: Array) -> None:
    if not len(names):
        raise SpecresError("There are no contrasts. Give one, as in {'A vs B': {'A': 1, 'B': -1}}.")
    counts = pd.Series([str(name) for name in names]).value_counts()
    if counts.iloc[0] > 1:
        raise SpecresError(f"The contrast name {counts.index[0]!r} is used twice. Rename one.")
    sums, sizes = matrix.sum(axis=0), np.abs(matrix).sum(axis=0)
    for name, total, size in zip(names, sums, sizes, strict=True):
        if not np.isfinite(size):
            raise SpecresError(f"The weights of contrast {name!r} must be finite: no NaN or inf.")
        if size == 0:
            raise SpecresError(
                f"The weights of contrast {name!r} are all zero, so it compares nothing. Give "
                "positive weights to one side and negative weights to the other."
            )
        if abs(total) > 1e-9 * size:
            totals = InPython("; for weights on totals, use Contrasts.from_totals")
            raise SpecresError(
                f"The weights of contrast {name!r} sum to {total:.6g}; a contrast's must sum to "
                "zero. Use whole numbers (3, -1, -1, -1), not rounded fractions" + totals + "."
            )


def read_families(families: Any, names: Sequence[Hashable]) -> dict[Hashable, tuple[Hashable, ...]]:
    """Return the members of each family, all of which are among the contrasts' `names`."""
    if families is None:
        return {}
    if not isinstance(families, Mapping):
        raise SpecresError(
            "families must map a name to contrast names, as in {'dose': ['linear', 'quadratic']}."
        )
    known, result = set(names), {}
    for family, members in families.items():
        if isinstance(members, str) or not np.iterable(members) or not (members := tuple(members)):
            raise SpecresError(f"Family {family!r} must be a list of one or more contrast names.")
        for member in members:
            if not isinstance(member, Hashable) or member not in known:
                raise SpecresError(
                    f"Family {family!r} names {member!r}, which is not a contrast."
                    f"{suggestion(member, names)} The contrasts are {listing(names)}."
                )
        if len(set(members)) < len(members):
            raise SpecresError(f"Family {family!r} names a contrast twice. Remove the repeat.")
        result[family] = members
    return result

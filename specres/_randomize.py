"""Seeded field plans."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from ._errors import SpecresError, check_choice, check_count, listing, suggestion
from ._rng import DEFAULT_SEED, Seed, generator
from ._typing import Array

_MAX_PLOTS = 1_000_000


def randomize(
    treatments: int | Iterable[Any],
    design: str = "rcbd",
    *,
    replicates: int | Mapping[Any, int] | None = None,
    response: str = "y",
    rng: Seed = DEFAULT_SEED,
) -> pd.DataFrame:
    """Assign treatments to plots at random, as a field plan that is ready to fill in.

    The default seed is fixed, so the same call always gives the same plan. **Give each trial its
    own** ``rng=``, and note it down: trials that share a seed share their layout.

    Parameters
    ----------
    treatments : int or list
        The treatments' labels, which keep their types, or their number for labels 1, 2, ...
    design : {"rcbd", "crd", "latin"}
        Randomized complete blocks, completely randomized, or a Latin square.
    replicates : int or mapping, optional
        The number of blocks for ``"rcbd"``. For ``"crd"``, the number of plots of each treatment,
        or a mapping from each treatment to its number. A Latin square needs none.
    response : str
        The name of the empty column for the measurements.
    rng : int, numpy Generator or None
        The seed. None gives a plan that cannot be reproduced.

    Returns
    -------
    DataFrame
        One row per plot in field order, a million at most: ``plot``, then ``block`` or ``row``
        and ``col`` where the design has them, then ``treatment`` and the response, all NaN.
        Plots, blocks, rows and columns count from 1.

    Notes
    -----
    Every completely randomized arrangement is equally likely, and so is every order within each
    block, independently of the other blocks.

    A Latin square is the cyclic square with its rows, columns and symbols permuted at random. It
    is thus uniform over the squares isotopic to the cyclic one: all squares up to order 3, 432 of
    the 576 of order 4, and a shrinking share beyond. Any two plots in different rows and columns
    are equally likely to share a treatment, which is what makes the usual analysis of variance
    unbiased under the randomization.

    Examples
    --------
    >>> import specres as sr
    >>> plan = sr.randomize(["control", "N", "NP"], replicates=2, rng=2024)
    >>> list(plan.columns)
    ['plot', 'block', 'treatment', 'y']
    >>> sorted(plan.loc[plan["block"] == 2, "treatment"])
    ['N', 'NP', 'control']
    >>> sr.randomize(4, "latin", rng=7).shape
    (16, 5)
    """
    check_choice("design", design, ("rcbd", "crd", "latin"))
    labels = _labels(treatments)
    random = generator(rng)
    if design == "crd":
        layout = _completely_randomized(_plots_per_treatment(labels, replicates), random)
    elif design == "rcbd":
        layout = _complete_blocks(len(labels), _block_count(replicates), random)
    else:
        layout = _latin_square(len(labels), replicates, random)

    plan = pd.DataFrame({"plot": np.arange(1, len(layout["treatment"]) + 1), **layout})
    if not isinstance(response, str) or not response.strip() or response in plan.columns:
        raise SpecresError(
            f"response={response!r} must be a name other than {listing(plan.columns)}, such as "
            "response='y'."
        )
    # pandas would turn the 1 of [1, 2.5] into 1.0.
    mixed = len({type(label) for label in labels}) > 1
    levels = pd.Series(labels, dtype=object if mixed else None)
    plan["treatment"] = levels.take(layout["treatment"]).reset_index(drop=True)
    plan[response] = np.nan
    return plan


def _completely_randomized(counts: list[int], random: np.random.Generator) -> dict[str, Array]:
    _check_size(sum(counts))
    return {"treatment": random.permutation(np.repeat(np.arange(len(counts)), counts))}


def _complete_blocks(size: int, blocks: int, random: np.random.Generator) -> dict[str, Array]:
    _check_size(size * blocks)
    orders = random.permuted(np.tile(np.arange(size), (blocks, 1)), axis=1)
    return {"block": np.repeat(np.arange(1, blocks + 1), size), "treatment": orders.ravel()}


def _latin_square(size: int, replicates: Any, random: np.random.Generator) -> dict[str, Array]:
    if replicates is not None and not (isinstance(replicates, numbers.Real) and replicates == size):
        raise SpecresError(
            f"A Latin square of {size} treatments has {size} replicates. Leave out "
            f"replicates={replicates!r}, or use design='rcbd'."
        )
    _check_size(size * size)
    rows, cols, symbols = (random.permutation(size) for _ in range(3))
    row, col = np.divmod(np.arange(size * size), size)
    return {"row": row + 1, "col": col + 1, "treatment": symbols[(rows[row] + cols[col]) % size]}


def _labels(treatments: Any) -> list[Any]:
    if isinstance(treatments, numbers.Number):
        count = check_count("treatments", treatments, least=2)
        _check_size(count)
        return list(range(1, count + 1))
    # A set's order changes between runs, so the seed would not reproduce the plan.
    unordered = isinstance(treatments, Set) and not isinstance(treatments, type({}.keys()))
    unsuitable = isinstance(treatments, str | bytes | Mapping | pd.DataFrame)
    if unordered or unsuitable or not isinstance(treatments, Iterable):
        raise SpecresError(
            "treatments must be a list of labels, such as ['A', 'B', 'C'], or their number, not a "
            f"{type(treatments).__name__}."
        )
    labels = list(treatments)
    for label in labels:
        if not isinstance(label, Hashable) or pd.isna(label) is True or not str(label).strip():
            raise SpecresError(f"{label!r} cannot label a treatment. Use a name or a number.")
    if len(labels) < 2:
        raise SpecresError(f"A trial needs at least two treatments; {len(labels)} given.")
    # 1 and "1" differ here, but not once the plan is saved.
    for alike in (labels, [str(label).strip() for label in labels]):
        repeated = [label for label, count in Counter(alike).items() if count > 1]
        if repeated:
            raise SpecresError(
                f"treatments repeats {listing(repeated)}. List each once; for more plots of one, "
                "use design='crd' and a mapping in replicates."
            )
    return labels


def _block_count(replicates: Any) -> int:
    if replicates is None:
        raise SpecresError("Give the number of blocks, such as replicates=4.")
    if isinstance(replicates, Mapping | pd.Series):
        raise SpecresError(
            "Complete blocks replicate all treatments equally. Give one number, such as "
            "replicates=4, or use design='crd'."
        )
    return check_count("replicates", replicates)


def _plots_per_treatment(labels: list[Any], replicates: Any) -> list[int]:
    if replicates is None:
        raise SpecresError("Give the number of plots per treatment, such as replicates=4.")
    if not isinstance(replicates, Mapping | pd.Series):
        return [check_count("replicates", replicates)] * len(labels)
    counts, known = dict(replicates.items()), set(labels)
    for label in counts:
        if label not in known:
            raise SpecresError(
                f"replicates names {label!r}, which is not a treatment.{suggestion(label, labels)} "
                f"The treatments are {listing(labels)}."
            )
    if absent := [label for label in labels if label not in counts]:
        raise SpecresError(f"replicates lacks {listing(absent)}. Give a number for each treatment.")
    return [check_count(f"replicates[{label!r}]", counts[label]) for label in labels]


def _check_size(plots: int) -> None:
    if plots > _MAX_PLOTS:
        raise SpecresError(
            f"The plan would have {plots:,} plots, over the limit of {_MAX_PLOTS:,}. Check the "
            "numbers of treatments and replicates."
        )

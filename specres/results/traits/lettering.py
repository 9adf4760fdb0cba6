"""The letters of a batch of traits, by a pairwise or a grouping method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..._errors import withheld_warnings
from ..._levels import Levels
from ..._typing import Array
from ...display.letters import shorten_letters
from ...fitting.f_test import FTest
from ...inference.batch import Batch
from ...numerics.comparisons.batched import beat_control, pairs_differ
from ...numerics.comparisons.letters import letter_membership, spell
from ...numerics.linear.specific import Pairs
from ..means.grouping import partition
from ..means.method import Method
from ..means.pairs import are_equal, pair_notes, pair_title, pairs_of
from ..means.table import Letters


@dataclass(frozen=True)
class BatchLetters:
    letters: Letters  # traits x levels
    title: str
    notes: Sequence[Sequence[str]]  # of each trait


def pair_letters(levels: Levels, batch: Batch, method: Method) -> BatchLetters:
    """Return what `compare_pairs` finds in each trait, without its p-values."""
    pairs, estimates = pairs_of(levels, method.control), batch.estimates
    variances, df = estimates.spread(pairs)
    std_err = np.sqrt(variances)
    t = estimates.values.centred @ pairs / std_err
    if method.control is None:
        options = (method.alpha, pairs, batch.tie_ranks, estimates.values.covariance.n_contrasts)
        letters = _letters(pairs_differ(method.name, t, df, *options), pairs, batch.descending)
    else:
        if method.alternative == "less":
            t = -t
        cov, each_df = estimates.pair_covariance(pairs), np.broadcast_to(df, t.shape)
        reject = beat_control(t, cov, each_df, method.alpha, method.is_one_sided)
        letters = np.full((2, *batch.descending.shape), "control", dtype=object)
        letters[..., pairs.first] = np.where(reject, "*", "")
    is_one_error = are_equal(std_err) & are_equal(df)
    notes_of = cache(partial(pair_notes, method, estimates, len(levels)))
    notes = list(map(notes_of, is_one_error.tolist(), np.median(df, axis=1).tolist()))
    title = pair_title(method, levels, estimates, is_one_error.all())
    return BatchLetters(Letters(*letters), title, notes)


def _letters(reject: Array, pairs: Pairs, descending: Array) -> Array:
    """Return 2 x traits x levels: the letters in full, and as they are printed.

    Traits with the same pattern of differences share one search for letters.
    """
    count, size = descending.shape
    place, trait = np.argsort(descending, axis=1), np.arange(count)[:, None]
    differ = np.zeros((count, size, size), dtype=bool)
    differ[trait, place[:, pairs.first], place[:, pairs.second]] = reject
    differ |= np.swapaxes(differ, 1, 2)
    letters, known = np.empty((2, count, size), dtype=object), {}
    for row, graph in enumerate(differ):
        if (key := graph.tobytes()) not in known:
            membership = letter_membership(graph)
            known[key] = np.array([spell(membership), shorten_letters(membership)], dtype=object)
        letters[:, row] = known[key]
    return letters[:, trait, place]


def group_letters(tests: FTest, batch: Batch, method: Method) -> BatchLetters:
    """Return what `find_grouping` finds in each trait. `tests` has each one's overall test."""
    letters, notes = np.empty(batch.descending.shape, dtype=object), []
    with withheld_warnings():  # they stay in the notes
        for row, pvalue in enumerate(tests.pvalue):
            overall = FTest(tests.name, tests.df, np.nan, pvalue=pvalue, notes=tests.notes)
            judge = batch.estimates.judge(method.alpha, (row,))
            found = partition(batch.values(row), judge, overall, method)
            letters[row, batch.descending[row]] = found.letters
            notes.append(found.notes)
    return BatchLetters(Letters(letters, letters), method.name, notes)

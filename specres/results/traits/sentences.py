"""A sentence for each trait: which level is highest, or why none is named."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..._errors import in_prose
from ..._levels import spell_level
from ..._typing import Array
from ..means.table import GROUP, MeansTable

_MOST_NAMED = 5


def trait_sentence(means: MeansTable, column: int, p: float, partners: Sequence[str]) -> str:
    """Return the sentence on one trait and one treatment, whose test has the p-value `p`."""
    title = means.levels.title
    clause = depends(title, partners) if partners else highest(means, column, p)
    return f"{means.responses[column]}: {clause or no_effect([title])}."


def depends(title: str, partners: Sequence[str]) -> str:
    """Return the clause on a treatment that interacts."""
    return f"the effect of {title} depends on {in_prose(dict.fromkeys(partners))}"


def no_effect(titles: Sequence[str]) -> str:
    """Return the clause on treatments whose tests are not significant."""
    return f"no significant effect of {' or '.join(titles)}"


def highest(means: MeansTable, column: int, p: float) -> str:
    """Return the clause that names the highest level, or "" if `p` is not significant.

    Against a control, it names the levels that Dunnett's test marks.
    """
    title, letters = means.levels.title, means.letters[GROUP].full[column]
    if "control" in letters:
        if "*" not in letters:
            return f"no {title} is shown to differ from the control"
        return f"significant against the control at {title} = {_names(means, letters == '*')}"
    if p >= means.alpha:
        return ""
    scale = means.scales[column]
    is_reversed = scale is not None and scale.reverses
    top = int((np.nanargmin if is_reversed else np.nanargmax)(means.mean[column]))
    own = [set(re.findall(r"[A-Za-z]\d*", text)) for text in letters]
    ties = np.array([i != top and bool(each & own[top]) for i, each in enumerate(own)])
    subject = f"{scale.original} is " if scale and is_reversed else ""
    rest = f" (not shown to differ from {_names(means, ties)})" if ties.any() else ""
    return f"{subject}highest at {title} = {_name(means.levels.labels[top])}{rest}"


def _name(label: object) -> str:
    return f"({spell_level(label)})" if isinstance(label, tuple) else spell_level(label)


def _names(means: MeansTable, chosen: Array) -> str:
    if chosen.sum() > _MOST_NAMED:
        return f"{chosen.sum():,} other levels"
    return in_prose(map(_name, means.levels.labels_where(chosen)))

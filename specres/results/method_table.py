"""The letters of several methods, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._errors import SpecresError, check_alpha, check_choice, one_or_more
from ..display.view import View
from ..model.roles import AtArgument, BlockArgument, FactorArgument
from ..model.summaries import Summary
from ..model.trial import understand
from ..numerics.comparisons.partitions import GROUPING_METHODS
from .base import pooled_facts
from .homogeneous_groups import BETWEEN_IS_CHOSEN, HomogeneousGroups
from .noted_table import NotedTable
from .pairwise import METHOD_TITLES, NO_INTERVALS, PairwiseComparisons, check_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LETTER_METHODS = (*GROUPING_METHODS, *(name for name in METHOD_TITLES if name != "dunnett"))
_ABOUT_OTHER_TABLES = (BETWEEN_IS_CHOSEN, NO_INTERVALS)
_DEFAULT = (*GROUPING_METHODS, "tukey", "snk", "duncan", "bonferroni", "scheffe", "lsd")


class MethodTable(NotedTable):
    """What :func:`compare_methods` returns: a DataFrame with ``notes`` and ``plot``."""

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the means with their intervals, and a column of letters for each method."""
        from ..display.plots.means import plot_methods

        return plot_methods(ax, **self._details)


def compare_methods(
    fit: Any,
    methods: Sequence[str] | None = None,
    *,
    factor: FactorArgument = None,
    block: BlockArgument = None,
    at: AtArgument = None,
    alpha: float = 0.05,
    nobs: Any = None,
    mse: float | None = None,
    df_resid: float | None = None,
) -> MethodTable:
    """The means, highest first, with a column of letters for each method.

    Parameters
    ----------
    fit : statsmodels OLS results, or means by level
        Means need `nobs`, `mse` and `df_resid`, as in ``HomogeneousGroups.from_summary``.
    methods : list of str, optional
        Any methods of :class:`HomogeneousGroups` and :class:`PairwiseComparisons` but "dunnett".
        By default all but "sidak" and "holm".
    factor, block, at, alpha
        As in those classes.

    Examples
    --------
    >>> import specres as sr
    >>> means = {"A": 9.0, "B": 7.5, "C": 5.0}
    >>> table = sr.compare_methods(means, ["orthogonal", "tukey"], nobs=4, mse=2.0, df_resid=9)
    >>> table.summary()
               mean orthogonal tukey
    treatment
    A           9.0          a     a
    B           7.5          a    ab
    C           5.0          b     b
    """
    names = one_or_more(_DEFAULT if methods is None else methods)
    if not names:
        raise SpecresError("methods is empty. Name one or more, as in ['tukey', 'min-within'].")
    for name in names:
        check_choice("method", name, LETTER_METHODS)
    alpha = check_alpha(alpha)
    if not (nobs is None and mse is None and df_resid is None):
        fit = Summary.with_mse(fit, nobs, mse, df_resid)
    pairwise = not set(names) <= set(GROUPING_METHODS)
    comparison = understand(fit, factor, block, at, check_size=check_size if pairwise else None)
    error = comparison.require_pooled()
    means = comparison.means_table(comparison.pooled_std_err())
    table, notes, short = means[["mean"]].copy(), list(comparison.notes), {}
    facts = [*comparison.facts, *pooled_facts(comparison), ("Alpha", f"{alpha:g}")]
    for name in names:
        kind = HomogeneousGroups if name in GROUPING_METHODS else PairwiseComparisons
        result = kind(comparison, method=name, alpha=alpha)
        table[name] = result.groups["group"].to_numpy()
        facts += [(f"{k} ({name})", v) for k, v in result._facts if k.startswith("Critical")]
        short[name] = result._short_letters()
        notes += [note for note in result.notes if note not in _ABOUT_OTHER_TABLES]
    return MethodTable._build(
        table,
        View("Means and letters", tuple(facts), notes=tuple(dict.fromkeys(notes))),
        means=means,
        df=error.df,
        alpha=alpha,
        response=comparison.response,
        letters=short,
    )

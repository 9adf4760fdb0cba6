"""Groups of means that never overlap."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from patsy import ContrastMatrix

from .._contrasts import Contrasts
from .._contrasts.coding import LabelledMatrix
from .._errors import SpecresError, check_alpha, check_choice, check_count, listing, warn
from .._levels import Levels
from .._typing import Array
from ..display.view import Table, View, spell_pvalue
from ..model.comparison import Comparison
from ..model.roles import AtArgument, BlockArgument, FactorArgument
from ..model.summaries import Summary
from ..model.trial import understand
from ..numerics.comparisons.letters import letter_names
from ..numerics.comparisons.merging import agglomerate, conditioned
from ..numerics.comparisons.multiplicity import f_sf
from ..numerics.comparisons.partitions import GROUPING_METHODS, Test, find_groups
from ..numerics.linear.contrast_space import is_diagonal
from .base import Anova, Result, pooled_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DISTANCES = ("fisher", "student", "euclidean")
BETWEEN_IS_CHOSEN = "'Between groups' tests groups chosen from the data: its p-value is too small."
_CAVEATS = {
    "orthogonal": "The orthogonal method picks its contrasts from the data and tests them as if "
    "planned, so it finds too many groups far more often than alpha. PR(Scheffe) allows for the "
    "choice; method='min-within' keeps the risk of too many groups near alpha.",
    "min-within": "Min-within gives the fewest groups with no significant variation within them: "
    "close means may be left together, and a level near a boundary could belong on either side.",
    "scott-knott": "Scott-Knott holds alpha when all means are equal, but often finds too many "
    "groups when several exist; method='min-within' does not.",
    "given": "The tests hold if the groups were chosen before the data were seen.",
}


class HomogeneousGroups(Result):
    """Split the means into groups that do not overlap.

    Parameters
    ----------
    fit : statsmodels OLS results
    factor, block, at
        As in :class:`SpecificResidueANOVA`.
    method : {"orthogonal", "min-within", "scott-knott"}
        "orthogonal" merges the two closest groups until one is left, then tests the merges, last
        first, against F(1, df) and stops at the first that is not significant. It finds too many
        groups far more often than `alpha`. "min-within" takes the fewest groups whose exact
        least within-group sum of squares is not significant, and holds that risk to `alpha`.
    alpha : float
    distance : {"fisher", "student", "euclidean"}
        What "closest" means: the sum of squares of the difference, its square root, or the
        squared difference of the means. The first two give the same groups.
    partition : list of lists, or mapping, optional
        Groups to test instead of finding them: lists of levels, or ``{level: group}``.

    References
    ----------
    Laudański, Z., Mańkowski, D. R., Sieczko, L. and others. The application of orthogonal
    contrasts to determine homogeneous groups.

    Examples
    --------
    >>> from statsmodels.formula.api import ols
    >>> import specres as sr
    >>> fit = ols("y ~ C(variety) + C(block)", sr.datasets.load_potato()).fit()
    >>> "".join(sr.HomogeneousGroups(fit, method="min-within").groups["group"])
    'aaaaabbb'
    """

    def __init__(
        self,
        fit: Any,
        *,
        factor: FactorArgument = None,
        block: BlockArgument = None,
        at: AtArgument = None,
        method: str = "orthogonal",
        alpha: float = 0.05,
        distance: str = "fisher",
        partition: Iterable[Iterable[Any]] | Mapping[Any, Any] | None = None,
    ) -> None:
        check_choice("method", method, GROUPING_METHODS)
        check_choice("distance", distance, _DISTANCES)
        self._alpha, self._distance = check_alpha(alpha), distance
        if partition is not None and method != "orthogonal":
            raise SpecresError(f"partition= gives the groups, and method={method!r} would search "
                               "for them. Pass one of the two.")  # fmt: skip
        self._method = method if partition is None else "given"
        comparison = understand(fit, factor, block, at)
        self._error, self._residual = comparison.require_free_means(), comparison.residual
        self._levels, self._means, self._cov = comparison.levels, comparison.centred, comparison.cov
        test = Test(self._error.mean_sq, self._error.df, self._alpha)
        labels = self._search(comparison, test, partition)
        rank, found = pd.factorize(labels[comparison.descending])
        self._n_groups, self._descending = len(found), comparison.descending
        self._groups = comparison.means_table(comparison.pooled_std_err())
        self._groups["group"] = np.array(letter_names(len(found)), dtype=object)[rank]
        self._terms, self._response = comparison.term_tests(), comparison.response
        self._facts = (*comparison.facts, *pooled_facts(comparison))
        self._freeze([*comparison.notes, *self._own_notes(comparison, test)])

    @classmethod
    def from_summary(
        cls,
        means: Mapping[Any, float] | pd.Series,
        nobs: Any,
        mse: float,
        df_resid: float,
        **options: Any,
    ) -> HomogeneousGroups:
        """Group independent means, given their plots and the error mean square with its df.

        `options` are `method`, `alpha`, `distance` and `partition`.
        """
        return cls(Summary.with_mse(means, nobs, mse, df_resid), **options)

    def _search(self, comparison: Comparison, test: Test, partition: Any) -> Array:
        means, cov, noise = self._means, self._cov, comparison.noise
        euclidean = self._distance == "euclidean"
        if self._method == "orthogonal":
            self._tree = agglomerate(means, cov, noise, euclidean=euclidean)
            return self._tree.labels(test.count_groups(self._tree))
        if partition is None:
            labels = find_groups(self._method, cov, noise)(means, test)
        else:
            labels = _read_partition(partition, self._levels)
        self._tree = agglomerate(means, cov, noise, euclidean=euclidean, groups=labels)
        return labels

    def _own_notes(self, comparison: Comparison, test: Test) -> list[str]:
        notes, error = [_CAVEATS[self._method]], self._error
        overall = comparison.treatment_test()
        p = float(f_sf(overall.sum_sq / overall.df / error.mean_sq, overall.df, error.df))
        if self._n_groups > 1 and p >= self._alpha and self._method != "given":
            notes.append(
                f"The {self._method} method split {self._levels.title} into {self._n_groups} "
                f"groups although the overall F test is not significant (p = {spell_pvalue(p)}). "
                "The groups may be chance alone; see method='min-within'."
            )
            warn(notes[-1])
        searched = self._method in ("min-within", "scott-knott")
        if searched and self._n_groups > 1:
            notes.append(BETWEEN_IS_CHOSEN)
        if searched and not is_diagonal(self._cov):
            notes.append(
                "The means are correlated: groups are sought on precision-weighted means and "
                "tested with their exact sums of squares."
            )
        groups = self._groups["group"].to_numpy()
        if (groups[1:] != groups[:-1]).sum() >= self._n_groups and self._method != "given":
            notes.append(
                "The means are correlated, so a level can join a group that is not next to it "
                "in the order of the means."
            )
        if self._method == "orthogonal" and self._tree.had_ties:
            euclidean = self._distance == "euclidean"
            mirrored = agglomerate(-self._means, self._cov, comparison.noise, euclidean=euclidean)
            other = mirrored.labels(test.count_groups(mirrored))[self._descending]
            if not np.array_equal(pd.factorize(other)[0], pd.factorize(groups)[0]):
                notes.append(
                    "Some means lie equally close to two neighbours. They were merged with the "
                    "lower one; merging with the higher one gives other groups."
                )
        return notes

    def summary(self, full: bool = False) -> pd.DataFrame:
        """The analysis of variance, extended by the groups.

        For "orthogonal": a row per split through the first that is not significant (with `full`,
        every split), and "Within groups" for what those rows leave. Otherwise: "Between groups"
        and "Within groups".
        """
        table, splits = Anova(), self._tree.sum_sq[::-1]
        table.add_terms(self._terms)
        if self._method == "orthogonal":
            shown = len(splits) if full else min(self._n_groups, len(splits))
            for i in range(shown):
                table.add_test(f"{i + 2} groups", 1, splits[i], self._error)
        else:
            shown = self._n_groups - 1
            table.add_test("Between groups", shown, splits[:shown].sum(), self._error)
        if shown < len(splits) or self._method != "orthogonal":
            table.add_test("Within groups", len(splits) - shown, splits[shown:].sum(), self._error)
        table.add_residual(self._residual)
        frame = table.frame(with_df=False)
        if self._method == "orthogonal":
            rows = slice(len(self._terms), len(self._terms) + shown)
            f = frame["F"].iloc[rows]
            scheffe = f_sf(f / len(splits), len(splits), self._error.df)
            frame["PR(Scheffe)"] = pd.Series(scheffe, index=f.index)
        return frame

    @property
    def groups(self) -> pd.DataFrame:
        """Levels, highest mean first: `mean`, `std_err`, `nobs` and `group` ("a" is highest)."""
        return self._groups.copy()

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return self._n_groups

    @property
    def contrasts(self) -> ContrastMatrix:
        """The splits "2 groups", "3 groups", ... as orthogonal contrasts, in the fit's level order.

        The first ``n_groups - 1`` lie between the groups. :class:`SpecificResidueANOVA` takes them.
        """
        weights = self._tree.contrasts(self._cov)[:, ::-1]
        names = [f"{i + 2} groups" for i in range(weights.shape[1])]
        planned = Contrasts._from_data(self._levels, names, weights.copy())
        return LabelledMatrix(weights, names, planned)

    def _as_distance(self, difference: Array, sum_sq: Array) -> Array:
        if self._distance == "euclidean":
            return difference**2
        return sum_sq if self._distance == "fisher" else np.sqrt(sum_sq)

    @property
    def linkage(self) -> Array:
        """The merges in scipy's format. Leaves are numbered in the fit's level order."""
        return self._tree.linkage(self._as_distance(self._tree.difference, self._tree.sum_sq))

    def distances(self, n_groups: int) -> pd.DataFrame:
        """The distances among the groups at the stage with `n_groups`, labelled by their levels."""
        size = len(self._levels)
        if check_count("n_groups", n_groups) > size:
            raise SpecresError(f"n_groups={n_groups} must be at most the {size} levels.")
        merged = self._tree.contrasts(self._cov)[:, : size - n_groups]
        means, cov = conditioned(self._means, self._cov, merged)
        labels, members = self._tree.labels(n_groups), dict[int, list[Any]]()
        for level in self._descending:
            members.setdefault(labels[level], []).append(self._levels.labels[level])
        names = list(members)
        means, cov = means[names], cov[np.ix_(names, names)]
        variances = np.add.outer(np.diag(cov), np.diag(cov)) - 2 * cov + np.eye(n_groups)
        differences = np.subtract.outer(means, means)
        index = pd.Index([tuple(group) for group in members.values()], tupleize_cols=False)
        return pd.DataFrame(
            self._as_distance(differences, differences**2 / variances), index, index
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the means with their 1 - alpha intervals and groups, and the tree beside them."""
        from ..display.plots.means import plot_groups

        # Square roots, or the last merge would flatten all the others.
        linkage = self.linkage
        linkage[:, 2] **= 1 if self._distance == "student" else 0.5
        height = "Difference" if self._distance == "euclidean" else "Student distance"
        return plot_groups(
            ax,
            self._groups,
            self._error.df,
            self._alpha,
            self._response,
            self._method,
            linkage,
            self._descending,
            height,
        )

    def _short_letters(self) -> list[str]:
        return list(self._groups["group"])

    def _view(self) -> View:
        method = f"{self._method}, alpha = {self._alpha:g}"
        if self._method == "orthogonal":
            method += f", {self._distance} distance"
        facts = (*self._facts, ("Method", method), ("Groups", str(self._n_groups)))
        tables = (Table("", self.summary(), ".summary()"), Table("", self._groups, ".groups"))
        return View("Homogeneous groups", facts, tables, self.notes)


def _read_partition(partition: Any, levels: Levels) -> Array:
    def is_group(value: Any) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, str)

    if isinstance(partition, Mapping | pd.Series):
        pairs = list(partition.items())
        if all(is_group(value) and not isinstance(value, tuple) for _, value in pairs):
            pairs = [(level, name) for name, members in pairs for level in members]
    elif is_group(partition) and all(map(is_group, partition := list(partition))):
        pairs = [(level, i) for i, members in enumerate(partition) for level in members]
    else:
        raise SpecresError(
            "partition must be lists of levels, as in [['A', 'B'], ['C']], or {level: group}."
        )
    labels, names = np.full(len(levels), -1), dict[Any, int]()
    for level, name in pairs:
        position = levels.position(level, "partition")
        if labels[position] >= 0:
            raise SpecresError(f"partition has {level!r} twice. Put each level in one group.")
        labels[position] = names.setdefault(name, len(names))
    if absent := [levels.labels[i] for i in np.flatnonzero(labels < 0)]:
        raise SpecresError(f"partition leaves out {listing(absent)}. Put each level in one group.")
    return labels

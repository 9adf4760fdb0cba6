"""How contrasts and grouping methods behave in a given design."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._contrasts.resolve import resolve, suits
from .._errors import check_alpha, check_choice, one_or_more
from .._rng import DEFAULT_SEED, Seed
from .._typing import Array
from ..model.roles import AtArgument, BlockArgument, FactorArgument
from ..model.trial import Trial
from ..numerics.comparisons.multiplicity import f_sf
from ..numerics.comparisons.partitions import GROUPING_METHODS, Test, find_groups
from ..numerics.linear.contrast_space import contrast_variances, orthonormalise
from ._trials import Simulation, rate_columns, rejections

_OUTCOMES = ("too many groups", "too few groups", "true groups")


def _analyse(trial: Trial, y: Array) -> tuple[Array, Array, Array]:
    """Each simulated trial's means, pooled mean square and its df."""
    solver = trial.model.solver
    coordinates = solver.coordinates(y)
    ss_resid = ((y - solver.fitted(coordinates)) ** 2).sum(axis=1)
    means = (trial.question.functions @ solver.effects(coordinates)).T
    return means, *trial.strata.pooled(coordinates, ss_resid)


def contrast_rates(
    fit: Any,
    contrasts: Any = None,
    *,
    sd: Any = None,
    means: Any = 0.0,
    errors: str = "normal",
    factor: FactorArgument = None,
    block: BlockArgument = None,
    at: AtArgument = None,
    families: Mapping[Any, Sequence[Hashable]] | None = None,
    alpha: float = 0.05,
    n_trials: int = 10_000,
    rng: Seed = DEFAULT_SEED,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How often each contrast and family is rejected, under the pooled and the specific error.

    Parameters
    ----------
    fit, contrasts, factor, block, at, families
        As in :class:`specres.SpecificResidueANOVA`. The fit supplies the design.
    sd : number, mapping or sequence, optional
        The plots' standard deviation, by level; by default the fit's residual one. Plots are
        independent: no whole-plot or site variance is added.
    means : number, mapping or sequence
        The true means, by level; by default all equal.
    errors : {"normal", "heavy-tailed", "skewed"}
        Normal, Student's t on 5 df, or exponential.

    Returns
    -------
    DataFrame
        `contrast`, `error`, `measure` ("error rate" where the true contrast is zero, else
        "power"), `rate`, `mc_error`.

    Examples
    --------
    >>> from statsmodels.formula.api import ols
    >>> import specres as sr
    >>> fit = ols("y ~ C(mutant) + C(block)", sr.datasets.load_mutants()).fit()
    >>> noisy = {"G vs H": {"G": 1, "H": -1}}
    >>> rates = sr.simulate.contrast_rates(fit, noisy, sd=[1, 1, 1, 1, 1, 1, 4, 4])
    >>> rates.set_index("error")["rate"].round(1).to_dict()["pooled"]
    0.3
    """
    alpha, trial = check_alpha(alpha), Trial(fit, factor, block, at, suits=suits(contrasts))
    plan, (error, _) = resolve(contrasts, trial, families), trial.specific()
    simulation = Simulation(trial, means, sd, errors, n_trials, rng)
    members = [plan.members(family) for family in plan.families]
    bases = [orthonormalise(plan.weights[:, columns], trial.cov) for columns in members]
    singles = plan.weights / np.sqrt(contrast_variances(trial.cov, plan.weights))
    df_pooled = np.array([1] * len(plan.names) + [basis.shape[1] for basis in bases])

    def mean_squares(values: Array) -> Array:
        joint = [((values @ basis) ** 2).mean(axis=-1, keepdims=True) for basis in bases]
        return np.concatenate([(values @ singles) ** 2, *joint], axis=-1)

    counts = np.zeros((2, len(df_pooled)))
    for y in simulation.responses(
        max(trial.model.n, error.estimator.n_units * len(df_pooled)), progress
    ):
        values, mean_sq, df = _analyse(trial, y)
        tested, data = mean_squares(values), error.summarise(y)
        residues, own_df = error.estimator.spread(data, singles)
        specific = [(residues, np.ones_like(own_df), own_df)] + [
            error.estimator.family(data, basis, own_df[:, columns])
            for basis, columns in zip(bases, members, strict=True)
        ]
        residues, df_num, df_denom = map(np.column_stack, zip(*specific, strict=True))
        pooled = f_sf(tested / mean_sq[:, None], df_pooled, df[:, None])
        pvalues = np.array([pooled, f_sf(tested / residues, df_num, df_denom)])
        counts += rejections(pvalues, alpha).sum(axis=1)
    if trial.pooled is None:
        counts[0] = np.nan
    effects = simulation.means - simulation.means[0]
    is_null = mean_squares(effects) <= 1e-20 * ((effects @ trial.whitener) ** 2).sum()
    columns = {
        "contrast": [name for name in (*plan.names, *plan.families) for _ in range(2)],
        "error": ["pooled", "specific"] * len(is_null),
        "measure": np.repeat(np.where(is_null, "error rate", "power"), 2),
    }
    return pd.DataFrame(columns | rate_columns(counts.T.ravel() / n_trials, n_trials))


def grouping_rates(
    fit: Any,
    *,
    means: Any = 0.0,
    sd: Any = None,
    errors: str = "normal",
    methods: Sequence[str] = GROUPING_METHODS,
    factor: FactorArgument = None,
    block: BlockArgument = None,
    at: AtArgument = None,
    alpha: float = 0.05,
    n_trials: int = 2000,
    rng: Seed = DEFAULT_SEED,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How often each method of :class:`specres.HomogeneousGroups` finds the true groups.

    Levels with equal `means` form a true group. The other arguments are as in `contrast_rates`.

    Returns
    -------
    DataFrame
        `method`, `measure` ("too many groups", "too few groups", or exactly the "true groups"),
        `rate`, `mc_error`.
    """
    methods = one_or_more(methods)
    for method in methods:
        check_choice("method", method, GROUPING_METHODS)
    alpha, trial = check_alpha(alpha), Trial(fit, factor, block, at)
    trial.require_free_means()
    simulation = Simulation(trial, means, sd, errors, n_trials, rng)
    truth = pd.factorize(simulation.means)[0]
    searches = [find_groups(method, trial.cov, 0.0) for method in methods]
    counts = np.zeros((len(methods), len(_OUTCOMES)))
    for y in simulation.responses(100 * trial.model.n, progress):
        for values, mean_sq, df in zip(*_analyse(trial, y), strict=True):
            for row, search in enumerate(searches):
                found = pd.factorize(search(values, Test(mean_sq, df, alpha)))[0]
                excess = found.max() - truth.max()
                counts[row] += (excess > 0, excess < 0, np.array_equal(found, truth))
    columns = {"method": np.repeat(methods, len(_OUTCOMES)), "measure": _OUTCOMES * len(methods)}
    return pd.DataFrame(columns | rate_columns(counts.ravel() / n_trials, n_trials))

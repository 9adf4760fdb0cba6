"""What a reader must know about how a trial was understood."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from .._errors import listing
from ..design.layout import occurring_cells
from ..design.spelling import is_blocking_name
from .roles import interacts, looks_like_codes

if TYPE_CHECKING:
    from .trial import Trial

# Beyond this ratio among the means' variances, a stratum's pooled test is well off its level.
_TOLERABLE_IMBALANCE = 1.25

Caveats = Iterator[tuple[str, bool]]  # a sentence, and whether it deserves a warning


def caveats(trial: Trial) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Remarks, and the doubts that are serious enough to warn about."""
    found = [*_covariates(trial), *_other_factors(trial), *_terms(trial), *_strata(trial)]
    remarks = tuple(text for text, serious in found if not serious)
    return remarks, tuple(text for text, serious in found if serious)


def _covariates(trial: Trial) -> Caveats:
    for covariate, value in trial.roles.covariates.items():
        name = covariate.name
        if trial.roles.at.keys().isdisjoint((name, *covariate.variables)):
            number = f" ({value.item():.6g})" if value.size == 1 else ""
            yield f"Means are adjusted to the mean of {name}{number}.", False
        many = len(np.unique(covariate.values)) > 2
        if looks_like_codes(covariate) or (many and is_blocking_name(covariate.column or "")):
            text = (
                f"{name} is numeric, so it was fitted as a slope. If it holds treatment or block "
                f"codes, write C({name}) and refit."
            )
            yield text, True


def _other_factors(trial: Trial) -> Caveats:
    roles, grid, title = trial.roles, trial.grid, trial.levels.title
    for factor in grid.layout.factors:
        if factor.size == 1:
            yield f"There is only one {factor.column}, so that term has no effect.", False
    settled = {*grid.with_implied(trial.targets.points).codes, *roles.blocks}
    partners = [
        factor
        for factor in grid.layout.factors
        if factor not in settled
        and grid.parents[factor].isdisjoint(roles.blocks)
        and interacts(grid, factor, roles.compared)
    ]
    if not partners:
        return
    names = listing(factor.column for factor in partners)
    yield f"Means of {title} are averaged over {names}; at= compares within one level.", False
    if not roles.blocks:
        # Two partners that do not meet each other are the shape of a split plot.
        split = any(not interacts(grid, one, [other]) for one, other in combinations(partners, 2))
        text = (
            f"No block was taken, so {title} is tested against the residual. If the levels of "
            f"{'one of ' * (len(partners) > 1)}{names} are blocks, experiments or treated units, "
            "pass it as block= to get the right error."
        )
        yield text, split and roles.block_was_guessed


def _terms(trial: Trial) -> Caveats:
    model = trial.model
    for term in model.layout.terms:
        if term.covariates and not set(term.factors).isdisjoint(trial.roles.compared):
            yield f"With {term.name} in the model, differences depend on the covariate.", False
        if term is trial.own_term or not model.is_reduced(term):
            continue
        if model.is_testable(term):
            reason = "the rest fall on empty cells or are confounded with other terms"
            yield f"{term.name} has only {model.df(term)} degrees of freedom: {reason}.", False
        else:
            yield f"{term.name} has no F: empty cells leave some of its means undefined.", False


def _strata(trial: Trial) -> Caveats:
    strata, model = trial.strata, trial.model
    for term, error in strata.error_of.items():
        if error:
            yield f"{term.name} is tested against {error.name}, not the residual.", False
    if any(strata.error_of.values()) and (names := strata.overstated()):
        text = (
            f"The F of {' and '.join(names)} is against the residual, as in anova_lm. A larger "
            "error applies, so do not report it."
        )
        yield text, False
    if trial.pooled and len(strata.shares) > 1:
        text = (
            f"Differences in this slice span error strata, so their pooled error is "
            f"{trial.pooled.name}, with Satterthwaite's degrees of freedom."
        )
        yield text, False
    for error in filter(None, strata.shares):
        plots = np.bincount(occurring_cells(model.factors_of[error], model.n)[0])
        variances = np.diag(trial.cov)
        if model.layout.covariates:
            text = (
                f"The covariate's slope is estimated within {error.name}. If the covariate differs "
                f"much among levels of {trial.levels.title}, their pooled tests are too cautious "
                "and their specific tests too bold: fit the means of those cells instead."
            )
            yield text, True
        elif np.ptp(plots):
            text = (
                f"The cells of {error.name} have {plots.min()} to {plots.max()} plots, so pooled "
                "tests are approximate: too bold for the levels with more plots, too cautious for "
                "those with fewer. Use error='specific', or fit the means of those cells."
            )
            yield text, bool(variances.max() > _TOLERABLE_IMBALANCE * variances.min())

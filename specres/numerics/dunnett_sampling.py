"""P(max |Z| <= c) for any correlation matrix, by quasi-Monte Carlo with a fixed seed.

No one estimator suits every case, so there are three: conditioning for the bulk of the
distribution, directions for the bulk when the matrix is singular or nearly so, and forced
exceedances for the tail.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from .._errors import SpecresError
from .._rng import DEFAULT_SEED
from .._typing import Array
from .dunnett_factor import fitted_loadings, log_hazard

_BLOCK = 1 << 18  # coordinates drawn at a time
_TAIL = 0.02  # union bound below which forced exceedances are the more precise
_WELL_CONDITIONED = 0.05


def sampled_log_hazard(c: Array, corr: Array) -> Array:
    """Return log(-log P(max |Z| <= c)) for increasing c."""
    values, vectors = np.linalg.eigh(corr)
    if values[0] < -1e-6 * len(corr):
        raise SpecresError(
            f"corr has a negative eigenvalue, {values[0]:.3g}, so it is not a correlation matrix. "
            "Compute all of its entries from one covariance matrix."
        )
    kept = values > 1e-10 * values[-1]
    root = (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]
    tail = 2 * len(corr) * special.ndtr(-c) < _TAIL
    if values[0] > _WELL_CONDITIONED:
        bulk = _by_conditioning(c[~tail], corr, fitted_loadings(corr))
    else:
        bulk = _by_directions(c[~tail], root)
    outside = _by_exceedances(c[tail], corr, root)
    return np.log(np.concatenate([-bulk, -np.log1p(-outside)]))


def _draws(work: float, cost: float, most: int) -> int:
    """The power of two that keeps draws x cost within the work allowed."""
    return int(np.clip(2 ** np.floor(np.log2(work / cost)), 256, most))


def _uniforms(dimension: int, draws: int) -> Iterator[Array]:
    sobol = stats.qmc.Sobol(dimension, seed=DEFAULT_SEED)
    block = _draws(_BLOCK, dimension, draws)
    for _ in range(draws // block):
        yield sobol.random(block) + 2.0**-31  # half a grid step, so that none is 0


def _by_conditioning(c: Array, corr: Array, loadings: Array) -> Array:
    """Genz's separation of variables, with the common factor drawn first.

    What is left after the factor is nearly independent, so the integrand depends on little else.
    The one-factor model, whose answer is known, takes the same draws as a control variate.
    """
    m = len(corr)
    loadings = loadings / np.sqrt(max(1, loadings @ np.linalg.solve(corr, loadings) / 0.9999))
    lower = np.linalg.cholesky(corr - np.outer(loadings, loadings))
    spread = np.sqrt(1 - loadings**2)
    exact = -np.exp(log_hazard(c, loadings))
    needed = exact > -16
    limit = c[needed, None]
    draws = _draws(2e7, m * limit.size, 1 << 16)
    total, control = np.zeros(limit.size), np.zeros(limit.size)
    for uniform in _uniforms(m + 1, draws):
        factor = special.ndtri(uniform[:, 0])
        errors = np.empty((m, limit.size, factor.size))
        inside = np.ones(errors.shape[1:])
        for i in range(m):
            centre = loadings[i] * factor + np.tensordot(lower[i, :i], errors[:i], 1)
            below = special.ndtr((-limit - centre) / lower[i, i])
            between = special.ndtr((limit - centre) / lower[i, i]) - below
            inside *= between
            errors[i] = special.ndtri(
                np.clip(below + uniform[:, i + 1] * between, 1e-16, 1 - 1e-16)
            )
        total += inside.sum(axis=1)
    exact[needed] = np.log(total / draws)
    return exact


def _by_directions(c: Array, root: Array) -> Array:
    m, rank = root.shape
    draws = _draws(6e7, rank + m / 10 + m * rank / 500, 1 << 20)
    reach = []
    for uniform in _uniforms(rank, draws):
        normal = special.ndtri(uniform)
        reach.append(np.abs(root @ normal.T).max(axis=0) / np.linalg.norm(normal, axis=1))
    r = np.sort(np.concatenate(reach)).reshape(4096, -1).mean(axis=1)
    return np.log(np.maximum(special.chdtr(rank, (c[:, None] / r) ** 2).mean(axis=1), 1e-300))


def _by_exceedances(c: Array, corr: Array, root: Array) -> Array:
    m, rank = root.shape
    draws = _draws(1e7, m, 1 << 16)
    share = np.zeros(c.size)
    single = special.ndtr(-c)
    for uniform in _uniforms(rank + 2, draws):
        forced = (uniform[:, 0] * m).astype(int)
        z = special.ndtri(uniform[:, 2:]) @ root.T
        pull = corr[forced]
        z -= pull * z[np.arange(forced.size), forced, None]
        for i, limit in enumerate(c):
            size = -special.ndtri(uniform[:, 1:2] * single[i])
            share[i] += (1 / np.maximum((np.abs(z + pull * size) > limit).sum(axis=1), 1)).sum()
    return 2 * m * single * share / draws

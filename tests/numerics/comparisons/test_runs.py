import numpy as np
import pytest
from numpy.testing import assert_allclose

from specres.numerics.comparisons.runs import optimal_runs
from specres.numerics.linear.covariance import Covariance
from specres.numerics.linear.group_fits import group_fits


def cost(values, weights):
    return weights @ (values - np.average(values, weights=weights)) ** 2


@pytest.mark.parametrize("decimals", [1, 9])
def test_bounded_search_matches_trying_every_start(decimals):
    rng, size = np.random.default_rng(decimals), 700
    values = -np.sort(rng.standard_t(3, size).round(decimals))
    weights = rng.uniform(1, 4, size)
    sums = [np.concatenate([[0], np.cumsum(weights * values**power)]) for power in range(3)]
    weight, first, second = (total[None, 1:] - total[:-1, None] for total in sums)
    costs = np.where(weight > 0, second - first**2 / np.where(weight > 0, weight, 1), np.inf)
    best = costs[0]
    for count, (least, find_starts) in zip(range(1, 41), optimal_runs(values, weights, 0)):  # noqa: B905
        runs = np.split(np.arange(size), find_starts()[1:])
        assert len(runs) == count
        assert_allclose([least, sum(cost(values[r], weights[r]) for r in runs)], best[-1], 1e-8)
        best = (best[:-1, None] + costs[1:]).min(axis=0)


def test_a_tight_run_is_exact_beside_distant_values():
    values = np.array([1e12, 0.003, 0.002, 0.001, -1e12])
    least, find_starts = list(optimal_runs(values, np.ones(5), 0))[2]
    assert_allclose(least, 2e-6)
    assert list(find_starts()) == [0, 1, 4]


@pytest.mark.parametrize("compact", [True, False])
def test_group_fits_match_generalised_least_squares(compact):
    rng = np.random.default_rng(0)
    cov = Covariance(rng.uniform(1, 3, 30), rng.normal(size=(30, 4)))
    means, labels = rng.normal(size=30), rng.integers(0, 5, 30) * 3
    root = np.linalg.inv(np.linalg.cholesky(cov.dense))

    def left_by(design):
        return np.linalg.lstsq(root @ design, root @ means, rcond=None)[1][0]

    within, total = left_by(np.eye(5)[labels // 3]), left_by(np.ones((30, 1)))
    fits = group_fits(cov if compact else cov.dense)
    assert_allclose([fits.within(means, labels), fits.total(means)], [within, total])
    basis = np.hstack([fits.between_basis(labels), fits.within_basis(labels)])
    assert_allclose(basis.T @ cov.dense @ basis, np.eye(29), atol=1e-10)
    assert_allclose(((means @ basis[:, :4]) ** 2).sum(), total - within)
    weighted = np.diag(1 / cov.variances)
    weighted -= np.outer(*[1 / cov.variances] * 2) / weighted.sum()
    assert np.linalg.eigvalsh(basis @ basis.T - fits.floor * weighted).min() > -1e-10

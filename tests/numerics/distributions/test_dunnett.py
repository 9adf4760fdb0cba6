from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, special, stats

from specres._errors import SpecresError
from specres.numerics.distributions.dunnett import dunnett

MVTNORM = pd.read_csv(Path(__file__).parent / "reference/dunnett_mvtnorm.csv")
ONE_SIDED = pd.read_csv(Path(__file__).parent / "reference/dunnett_mvtnorm_one_sided.csv")


def product(loadings):
    corr = np.outer(loadings, loadings)
    np.fill_diagonal(corr, 1)
    return corr


def lattice(m, side, weight):
    row, column = np.divmod(np.arange(m), side)
    cov = np.eye(m) + 1 + weight * (row[:, None] == row) + weight * (column[:, None] == column)
    return cov / cov[0, 0]


def serial(m, rho):
    return linalg.toeplitz(rho ** np.arange(m))


def sandwich(m, blocks):
    errors = np.sin(np.outer(np.arange(1, m + 2), np.arange(1, blocks + 1)) ** 2)
    return np.corrcoef(errors[1:] - errors[0])


CASES = {
    "lattice_8": lattice(8, 3, 0.3),
    "lattice_30": lattice(30, 6, 0.2),
    "serial_6": serial(6, -0.7),
    "serial_30": serial(30, 0.9),
    "sandwich_7_5": sandwich(7, 5),
    "sandwich_30_4": sandwich(30, 4),
    "sandwich_30_20": sandwich(30, 20),
}


def single_and_sidak(t, m, df):
    single = 2 * stats.t.sf(np.abs(t), df)
    return single, -np.expm1(m * np.log1p(-single))


def test_matches_scipy_with_unequal_replication():
    rng = np.random.default_rng(4)
    sizes = np.array([3, 5, 9, 4])
    samples = [rng.normal(0.7 * i, size=size) for i, size in enumerate(sizes)]
    control = rng.normal(size=6)
    expected = stats.dunnett(*samples, control=control, random_state=rng)
    corr = product(np.sqrt(sizes / (sizes + 6)))
    pvalues, _ = dunnett(expected.statistic, corr, sizes.sum() + 6 - 5, 0.05)
    assert_allclose(pvalues, expected.pvalue, atol=5e-4)


@pytest.mark.parametrize("name", CASES)
def test_matches_mvtnorm(name):
    rows, corr = MVTNORM[MVTNORM.case == name], CASES[name]
    t, df = np.resize(rows.t, len(corr)), np.resize(rows.df, len(corr))
    pvalues, _ = dunnett(t, corr, df, 0.05)
    assert (np.abs(pvalues[:3] - rows.p) < 1e-4 + rows.error).all()


@pytest.mark.parametrize("name", ["lattice_8", "serial_6", "sandwich_7_5", "sandwich_30_4"])
def test_one_sided_matches_mvtnorm(name):
    rows, corr = ONE_SIDED[ONE_SIDED.case == name], CASES[name]
    t, df = np.resize(rows.t, len(corr)), np.resize(rows.df, len(corr))
    pvalues, _ = dunnett(t, corr, df, 0.05, one_sided=True)
    assert (np.abs(pvalues[:3] - rows.p) < 1e-4 + rows.error).all()


@pytest.mark.parametrize("loadings", [[0.7] * 5, [0.99] * 200, [0.9, -0.8, 0.3, 0, 0.5]])
def test_one_sided_matches_adaptive_quadrature(loadings):
    loadings = np.array(loadings)

    def outside(factor, c):
        inside = special.log_ndtr((c - loadings * factor) / np.sqrt(1 - loadings**2)).sum()
        return np.exp(-(factor**2) / 2) / np.sqrt(2 * np.pi) * -np.expm1(inside)

    t = np.resize([-2, 0, 0.5, 2.6, 9], len(loadings))
    expected = [integrate.quad(outside, -18, 18, (c,), epsabs=0, points=[c])[0] for c in t[:5]]
    pvalues, _ = dunnett(t, product(loadings), np.inf, 0.05, one_sided=True)
    assert_allclose(pvalues[:5], expected, rtol=1e-7)


def test_one_sided_identities():
    # With correlations of a half, no Z is positive just when the control is highest of six.
    t, df = np.array([0, 0, -np.inf, np.inf, -1e6]), np.array([2, 30, 5, 5, 1])
    pvalues, critical = dunnett(t, product(np.full(5, 0.5**0.5)), df, 0.05, one_sided=True)
    assert_allclose(pvalues, [5 / 6, 5 / 6, 1, 0, 1], rtol=1e-7)
    at_critical, _ = dunnett(critical, product(np.full(5, 0.5**0.5)), df, 0.05, one_sided=True)
    assert_allclose(at_critical, 0.05)
    t = np.array([-3, -0.2, 0.2, 2, 40])
    pvalues, critical = dunnett(t, np.ones((5, 5)), df, 0.01, one_sided=True)
    assert_allclose(pvalues, stats.t.sf(t, df), rtol=1e-6)
    assert_allclose(critical, stats.t.isf(0.01, df), rtol=1e-6)


@pytest.mark.parametrize("m, loading", [(2, 0.5), (999, 0.5**0.5), (200, 0.99)])
def test_equal_correlations_match_adaptive_quadrature(m, loading):
    spread = np.sqrt(1 - loading**2)

    def outside(factor, c):
        one = special.ndtr((np.array([-1, 1]) * loading * factor - c) / spread).sum()
        return 2 * stats.norm.pdf(factor) * -np.expm1(m * np.log1p(-min(one, 1 - 1e-16)))

    t = np.resize([0.5, 2.6, 9.0], max(m, 3))[:m]
    expected = [integrate.quad(outside, 0, 18, (c,), epsabs=0, points=[c])[0] for c in t[:3]]
    pvalues, _ = dunnett(t, product(np.full(m, loading)), np.inf, 0.05)
    assert_allclose(pvalues[:3], expected, rtol=1e-7)


@pytest.mark.parametrize("signs", [[1], [1, -1, 1]])
def test_copies_of_one_statistic_get_the_t_test(signs):
    t, df = np.array([2.0, -40, 0.1])[: len(signs)], np.array([3.5, 30, 1])[: len(signs)]
    pvalues, critical = dunnett(t, np.outer(signs, signs), df, 0.01)
    assert_allclose(pvalues, 2 * stats.t.sf(np.abs(t), df), rtol=1e-6)
    assert_allclose(critical, stats.t.isf(0.005, df), rtol=1e-6)


def test_all_pairs_are_the_studentized_range():
    first, second = np.triu_indices(5, 1)
    contrasts = (np.eye(5)[first] - np.eye(5)[second]) / np.sqrt(2)
    t = np.linspace(0.5, 7, 10)
    pvalues, critical = dunnett(t, contrasts @ contrasts.T, 14, 0.05)
    assert_allclose(pvalues, stats.studentized_range.sf(t * np.sqrt(2), 5, 14), rtol=1e-3)
    assert stats.studentized_range.sf(critical[0] * np.sqrt(2), 5, 14) == pytest.approx(0.05, 1e-3)


def test_independent_groups_multiply_far_into_the_tail():
    group, t = product([0.9, 0.8, -0.7, 0.6]), np.array([0.4, 2.5, 6, 30])
    within = dunnett(t, group, np.inf, 0.05)[0]
    both = dunnett(np.tile(t, 2), linalg.block_diag(group, group), np.inf, 0.05)[0]
    assert_allclose(both[:4], within * (2 - within), rtol=2e-3)


@pytest.mark.parametrize("corr", [np.eye(6), product(np.linspace(-0.5, 1, 6)), sandwich(6, 3)])
def test_bounds_and_agreement_with_the_critical_value(corr):
    df = np.array([2, 3.3, 8, 40, 500, np.inf])
    _, critical = dunnett(np.ones(6), corr, df, 0.05)
    t = critical * [1, 1 + 1e-15, 1 - 1e-15, -1, 0.5, 9]
    pvalues, again = dunnett(t, corr, df, 0.05)
    single, sidak = single_and_sidak(t, 6, df)
    assert ((single * (1 - 1e-6) <= pvalues) & (pvalues <= sidak * (1 + 1e-6))).all()
    assert_array_equal(pvalues < 0.05, np.abs(t) > again)
    assert_allclose(pvalues[:4], 0.05, rtol=1e-8)
    assert_allclose(again, critical, rtol=1e-9)


def test_edges():
    pvalues, critical = dunnett([0, np.inf, np.nan, 2], np.eye(4), [5, 5, 5, np.nan], 0.05)
    assert_array_equal(pvalues, [1, 0, np.nan, np.nan])
    assert_array_equal(np.isnan(critical), [False, False, False, True])


@pytest.mark.parametrize(
    "corr, df, message",
    [
        (np.eye(2), 5, "shapes"),
        (np.eye(3), [5, 5], "shapes"),
        (np.eye(3), 0, "df=0"),
        (np.eye(3) / 2, 5, "diagonal"),
        (np.full((3, 3), np.nan), 5, "diagonal"),
        (1.9 * np.eye(3) - 0.9, 5, "negative eigenvalue"),
    ],
)
def test_bad_input(corr, df, message):
    with pytest.raises(SpecresError, match=message):
        dunnett([1, 2, 3], corr, df, 0.05)

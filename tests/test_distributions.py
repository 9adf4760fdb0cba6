from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from specres import distributions
from specres._errors import SpecresError
from specres.distributions import (
    hartley_isf,
    hartley_sf,
    studentized_range_cdf,
    studentized_range_isf,
    studentized_range_logcdf,
    studentized_range_ppf,
    studentized_range_sf,
)

MPMATH = pd.read_csv(
    Path(__file__).parent / "numerics/distributions/reference/studentized_range_mpmath.csv"
)
EVERY_FUNCTION = [getattr(distributions, name) for name in distributions.__all__]


def log_uniform(rng, low, high, size):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


@pytest.mark.parametrize("k", [2, 3, 12, 200, 5000])
@pytest.mark.parametrize("df", [1, 4.3, 150, np.inf])
def test_range_matches_scipy(k, df):
    q = np.array([1.0, 4.0, 7.5])
    expected = stats.studentized_range.sf(q, k, df)
    assert_allclose(studentized_range_sf(q, k, df), expected, rtol=0, atol=1e-9)
    assert_allclose(studentized_range_cdf(q, k, df), 1 - expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("df", [0.1, 0.5, 1, 2.7, 30, 1e5, 1e9, np.inf])
@pytest.mark.parametrize("size", [50, 5000])
def test_range_of_two_is_t_until_underflow(df, size):
    q = np.geomspace(1e-3, 1e8, size)
    expected = 2 * stats.t.sf(q / np.sqrt(2), df)
    assert_allclose(studentized_range_sf(q, 2, df), expected, rtol=1e-7, atol=1e-300)


def test_range_tails_match_mpmath():
    upper, lower = (MPMATH[MPMATH["tail"] == tail] for tail in ("upper", "lower"))
    assert_allclose(studentized_range_sf(upper.q, upper.k, upper.df), np.exp(upper.log_p), 1e-8)
    assert_allclose(studentized_range_logcdf(lower.q, lower.k, lower.df), lower.log_p, 0, 1e-8)


def test_range_quantiles_match_mpmath():
    for tail, quantile in ("upper", studentized_range_isf), ("lower", studentized_range_ppf):
        rows = MPMATH[(MPMATH["tail"] == tail) & (MPMATH.log_p > -700)]
        assert_allclose(quantile(np.exp(rows.log_p), rows.k, rows.df), rows.q, rtol=1e-8)


@pytest.mark.parametrize("k, df", [(3, 0.5), (50, 147), (5000, 3), (5000, np.inf)])
def test_range_tail_falls_and_stays_between_one_pair_and_all_pairs(k, df):
    q = np.geomspace(0.01, 1e6, 20_000)
    tail = studentized_range_sf(q, k, df)
    pair = 2 * stats.t.sf(q / np.sqrt(2), df)
    assert (np.diff(tail) <= 0).all()
    assert (tail >= pair * (1 - 1e-7)).all()
    assert (tail <= pair * k * (k - 1) / 2 * (1 + 1e-6) + 1e-300).all()


@pytest.mark.parametrize("vary", ["", "k", "df", "k df"])
def test_range_does_not_depend_on_the_batch(vary):
    rng, size = np.random.default_rng(1), 40_000
    q = log_uniform(rng, 2, 12, size)
    k = rng.integers(2, 40, size) if "k" in vary else np.full(size, 300)
    df = log_uniform(rng, 2, 20, size) if "df" in vary else np.full(size, 27)
    alone = [studentized_range_sf(*point) for point in zip(q[:60], k, df, strict=False)]
    assert_allclose(studentized_range_sf(q, k, df)[:60], alone, rtol=1e-8)


def test_range_critical_values_for_many_df():
    df = np.append(log_uniform(np.random.default_rng(2), 0.5, 1e4, 5000), np.inf)
    assert_allclose(studentized_range_isf(0.05, 2, df), np.sqrt(2) * stats.t.isf(0.025, df), 1e-7)
    critical = studentized_range_isf(0.05, 40, df)
    assert_allclose(stats.studentized_range.sf(critical[:4], 40, df[:4]), 0.05, atol=1e-9)


def test_range_quantiles_hold_at_duncans_levels():
    k = np.arange(2, 5001, 49)
    q = studentized_range_ppf(0.95 ** (k - 1), k, 60)
    assert_allclose(studentized_range_logcdf(q, k, 60), (k - 1) * np.log(0.95), rtol=1e-7)


def test_more_values_than_one_batch():
    q = np.linspace(0, 9, 1_100_000)
    expected = 2 * stats.norm.sf(q / np.sqrt(2))
    assert np.abs(studentized_range_sf(q, 2, np.inf) / expected - 1).max() < 1e-8


def test_ends_of_the_support():
    q = [-np.inf, -1, 0, np.inf]
    assert_array_equal(studentized_range_sf(q, 3, 5), [1, 1, 1, 0])
    assert_array_equal(studentized_range_cdf(q, 3, 5), [0, 0, 0, 1])
    assert_array_equal(studentized_range_logcdf(q, 3, 5), [-np.inf, -np.inf, -np.inf, 0])
    assert_array_equal(studentized_range_isf([0, 1], 3, 5), [np.inf, 0])
    assert_array_equal(studentized_range_ppf([0, 1], 3, 5), [0, np.inf])
    assert_array_equal(hartley_sf([0, 1, np.inf], 3, 5), [1, 1, 0])
    assert_array_equal(hartley_isf([0, 1], 3, 5), [np.inf, 1])
    assert hartley_sf(1.01, 3, np.inf) == 0


def test_extreme_arguments():
    assert_allclose(studentized_range_sf(1e300, 2, 1), 2 * np.sqrt(2) / np.pi * 1e-300, 1e-8)
    assert_allclose(studentized_range_cdf(1e-300, 2, 1), np.sqrt(2) / np.pi * 1e-300, 1e-8)
    assert studentized_range_isf(1e-300, 3, 0.5) == np.inf
    assert 0 < studentized_range_sf(54, 3, np.inf) < 1e-310


@pytest.mark.parametrize("df", [0.5, 1, 3.7, 40, 5000])
def test_hartley_of_two_is_f(df):
    h = stats.f.isf(np.array([0.49, 0.1, 1e-3, 1e-9]), df, df)
    p = 2 * stats.f.sf(h, df, df)
    assert_allclose(hartley_sf(h, 2, df), p, rtol=1e-8)
    assert_allclose(hartley_isf(p, 2, df), h, rtol=1e-7)


@pytest.mark.parametrize("k", [3, 10, 1000])
def test_hartley_on_two_df_has_a_closed_form(k):
    h = np.array([3.0, 100, 1e5, 1e15, 1e200])
    j = np.arange(1, k)[:, None]
    # The gaps between ordered exponentials are independent exponentials.
    expected = -np.expm1(-np.log1p(k / (j * (h - 1))).sum(axis=0))
    assert_allclose(hartley_sf(h, k, 2), expected, rtol=1e-8)


@pytest.mark.parametrize("h, k, df", [(8, 5, 6.5), (2.5, 60, 45)])
def test_hartley_matches_adaptive_quadrature(h, k, df):
    chi2 = stats.chi2(df)
    inside = integrate.quad(
        lambda x: k * chi2.pdf(x) * (chi2.cdf(h * x) - chi2.cdf(x)) ** (k - 1), 0, 10 * df
    )[0]
    assert hartley_sf(h, k, df) == pytest.approx(1 - inside, abs=1e-8)


def test_hartley_quantiles_invert_the_tail():
    p, k, df = np.meshgrid([0.9, 0.77, 0.05, 1e-20], [3, 100_000], [1, 12.3, 900])
    assert_allclose(hartley_sf(hartley_isf(p, k, df), k, df), p, rtol=1e-7)


@pytest.mark.parametrize("function", EVERY_FUNCTION)
def test_broadcasting_and_nan(function):
    x = 0.3 if function.__name__.endswith(("isf", "ppf")) else 3.0
    single = function(x, 4, 9)
    assert type(single) is float
    table = function([[[x]], [[np.nan]]], [[4], [np.nan]], [9, np.nan])
    assert table.shape == (2, 2, 2)
    assert table[0, 0, 0] == pytest.approx(single)
    assert np.isnan(table.ravel()[1:]).all()
    assert function([], 4, 9).shape == (0,)


@pytest.mark.parametrize("function", EVERY_FUNCTION)
@pytest.mark.parametrize(
    "k, df, message",
    [
        (1, 5, "k=1 "),
        ([3, 2.5], 5, "k=2.5 "),
        (np.inf, 5, "k=inf "),
        ("3", 5, "k='3' "),
        (3, 0, "df=0 "),
        (3, None, "df=None "),
        ([3, 4], [5, 6, 7], "do not broadcast"),
    ],
)
def test_bad_parameters_are_named(function, k, df, message):
    with pytest.raises(SpecresError, match=message):
        function(0.5, k, df)


@pytest.mark.parametrize("function", [studentized_range_isf, studentized_range_ppf, hartley_isf])
@pytest.mark.parametrize("p", [-0.1, 5])
def test_bad_probabilities_are_named(function, p):
    with pytest.raises(SpecresError, match=f"p={p} "):
        function(p, 3, 5)

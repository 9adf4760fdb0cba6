from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from specres.distributions import studentized_range_logcdf
from specres.numerics.distributions.duncan import duncan_pvalue, duncan_ranges

QTUKEY = pd.read_csv(Path(__file__).parent / "reference/duncan_qtukey.csv")

# From the lecture "More on complete randomized block design": alpha = 0.05, by df.
LECTURE_SPANS = np.array([2, 3, 4, 5, 6, 7, 8, 9, 10, 20])
LECTURE = {
    1: [18.00] * 10,
    2: [6.09] * 10,
    5: [3.64, 3.74, 3.79, 3.83, 3.83, 3.83, 3.83, 3.83, 3.83, 3.83],
    12: [3.08, 3.23, 3.33, 3.36, 3.40, 3.42, 3.44, 3.44, 3.46, 3.48],
    30: [2.89, 3.04, 3.12, 3.20, 3.25, 3.29, 3.32, 3.35, 3.37, 3.47],
    np.inf: [2.77, 2.92, 3.02, 3.09, 3.15, 3.19, 3.23, 3.26, 3.29, 3.47],
}


@pytest.mark.parametrize("df", LECTURE)
def test_ranges_match_the_lecture_to_its_accuracy(df):
    assert_allclose(duncan_ranges(0.05, 20, df)[LECTURE_SPANS - 2], LECTURE[df], atol=0.035)


def test_ranges_match_qtukey():
    for (alpha, df), rows in QTUKEY.groupby(["alpha", "df"]):
        assert_allclose(duncan_ranges(alpha, 15, df), rows["range"].cummax(), atol=2e-4)


@pytest.mark.parametrize("alpha, df", [(0.05, 14997), (0.2, np.inf), (1e-6, 9), (0.9, 3.5)])
def test_pvalue_at_each_range_is_alpha(alpha, df):
    ranges = duncan_ranges(alpha, 5000, df)
    assert (np.diff(ranges) >= 0).all()
    assert_allclose(duncan_pvalue(ranges, np.arange(2, 5001), df), alpha, rtol=1e-6)


def test_range_at_a_level_that_underflows():
    widest = duncan_ranges(0.2, 5000, np.inf)[-1]
    assert studentized_range_logcdf(widest, 5000, np.inf) == pytest.approx(4999 * np.log(0.8))


@pytest.mark.parametrize("df", [1, 3, 600, None])
def test_pvalue_is_the_largest_over_all_narrower_spans(df):
    rng, size = np.random.default_rng(3), 3000
    q, span = np.exp(rng.uniform(-3, 3.5, size)), rng.integers(2, 121, size)
    df = np.full(size, df) if df else rng.uniform(2, 40, size)
    j = np.arange(2, 121)
    levels = -np.expm1(studentized_range_logcdf(q[:40, None], j, df[:40, None]) / (j - 1))
    expected = np.where(j <= span[:40, None], levels, 0).max(axis=1)
    assert_allclose(duncan_pvalue(q, span, df)[:40], expected, rtol=1e-7)


def test_neighbours_get_the_t_test():
    q = np.array([1e-6, 1, 5, 300])
    assert_allclose(duncan_pvalue(q, 2, 25), 2 * stats.t.sf(q / np.sqrt(2), 25), rtol=1e-8)
    assert_allclose(duncan_ranges(0.05, 2, 25), [np.sqrt(2) * stats.t.isf(0.025, 25)], rtol=1e-8)


def test_pvalue_edges_and_shape():
    assert_array_equal(duncan_pvalue([0, np.inf, np.nan], 4, 9), [1, 0, np.nan])
    assert np.isnan(duncan_pvalue(3, 4, np.nan))
    assert duncan_pvalue([[2], [3]], [2, 3, 4], 9).shape == (2, 3)

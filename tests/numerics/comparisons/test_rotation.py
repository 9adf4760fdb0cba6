import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from specres.numerics.comparisons.rotation import rotation_pvalue
from specres.numerics.distributions.quadratic_form import positive_probability


def pvalue(per_block):
    count = per_block.shape[-2]
    mean = per_block.mean(axis=-2)
    scores = (per_block - mean[..., None, :]) / np.sqrt(count * (count - 1))
    return rotation_pvalue(mean, scores, count - 1)


@pytest.mark.parametrize(("top", "bottom"), [(1, 1), (1, 4), (3, 2), (40, 7), (1, 3000), (900, 2)])
def test_two_weights_give_the_f_distribution_in_both_tails(top, bottom):
    f = stats.f.isf([0.999, 0.6, 0.05, 1e-6, 1e-14], top, bottom)
    f = np.append(f, 3 * f[-1])
    weights = np.column_stack([np.full(len(f), 1 / top), -f / bottom])
    found = positive_probability(weights, np.array([top, bottom]))
    assert_allclose(found, stats.f.sf(f, top, bottom), rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_mixed_weights_match_imhofs_integral(seed):
    weights = np.random.default_rng(seed).normal(size=7)

    def integrand(u):
        return (
            np.sin(np.arctan(weights * u).sum() / 2) / u / np.prod(1 + (weights * u) ** 2) ** 0.25
        )

    wanted = 0.5 + integrate.quad(integrand, 0, np.inf, epsabs=1e-11, limit=200)[0] / np.pi
    assert_allclose(positive_probability(weights, np.ones(7)), wanted, atol=1e-9)


def test_weights_of_one_sign():
    weights = np.array([[1, 2.0], [-1, -2], [0, 0], [-1, 0], [np.nan, 1]])
    assert_allclose(positive_probability(weights, np.ones(2)), [1, 0, 1, 0, np.nan])


@pytest.mark.parametrize("count", [2, 3, 8, 500])
@pytest.mark.parametrize("t", [1e-3, 1, 4, 30])
def test_one_contrast_is_students_t(count, t):
    values = stats.zscore(np.random.default_rng(0).normal(size=count), ddof=1) + t / count**0.5
    assert_allclose(pvalue(values[:, None]), 2 * stats.t.sf(t, count - 1), rtol=1e-9)


def test_the_far_tail_of_a_family_follows_its_limit():
    """With one large eigenvalue, p tends to that of t = |estimate|^2 / |scores . estimate|."""
    rng = np.random.default_rng(0)
    direction, scores = rng.normal(size=6), rng.normal(size=(4, 6))
    scores -= scores.mean(axis=0)
    for size in (1e6, 1e12, 1e40):
        t = size * (direction @ direction) / np.linalg.norm(scores @ direction)
        assert_allclose(rotation_pvalue(size * direction, scores, 3), 2 * stats.t.sf(t, 3), 1e-8)


def test_many_trials_at_once_are_uniform_whatever_the_covariance():
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(4000, 3, 5)) @ (rng.normal(size=(5, 5)) * [1, 1, 2, 5, 9])
    found = pvalue(trials)
    assert stats.kstest(found, "uniform").pvalue > 0.01
    assert_allclose(found[:5], [pvalue(trial) for trial in trials[:5]])

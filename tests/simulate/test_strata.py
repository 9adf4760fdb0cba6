"""Simulated trials have an error for each stratum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols

import specres as sr
from tests.trials import plots

DATA = plots(1, {"block:a": 2}, block=5, a=3, b=4)
FIXED = "y ~ C(a) * C(b) + C(block) + C(block):C(a)"
RANDOM = "y ~ C(a) * C(b) + C(block) + (1 | a:block)"
PAIR, MEANS = {"pair": {"a0": 1, "a1": -1}}, [3, 0, 0]


def power(whole_plot_mean_sq):
    shift, critical = 3 / np.sqrt(2 * whole_plot_mean_sq / 20), stats.t.isf(0.025, 8)
    return stats.ncf.sf(critical**2, 1, 8, shift**2)


def assert_rate(fit, wanted, **options):
    rates = sr.simulate.contrast_rates(fit, PAIR, factor="a", means=MEANS, **options)
    pooled = rates.set_index("error").loc["pooled"]
    assert abs(pooled["rate"] - wanted) < 3.5 * pooled["mc_error"]


def test_the_whole_plot_variance_is_the_fits():
    fit = ols(FIXED, DATA).fit()
    assert_rate(fit, power(sr.fit_trial(fit).summary().loc["C(block):C(a)", "mean_sq"]))


@pytest.mark.parametrize("name", ["block:a", "a:block", "C(block):C(a)"])
def test_or_the_users(name):
    assert_rate(ols(FIXED, DATA).fit(), power(4 * 9 + 4), sd={name: 3, "Residual": 2})


def test_random_terms_are_refitted_in_each_trial():
    options = {"factor": "a", "means": MEANS, "sd": {"block:a": 3}, "n_trials": 1, "alpha": 0.2}
    for seed in range(12):
        fits = (sr.fit_trial(formula, DATA) for formula in (FIXED, RANDOM))
        found = [sr.simulate.contrast_rates(fit, PAIR, rng=seed, **options) for fit in fits]
        assert_allclose(found[0]["rate"], found[1]["rate"])
    assert_rate(
        sr.fit_trial(RANDOM, DATA), power(37), sd={"block:a": 3, "Residual": 1}, n_trials=150
    )


@pytest.mark.parametrize("error", ["pooled", "specific"])
def test_groups_and_checks_take_random_terms(error):
    fit = sr.fit_trial(RANDOM, DATA)
    options = {"factor": "a", "methods": "min-within", "error": error, "n_trials": 20}
    for sd, least, most in ((0.01, 0.8, 1), (100, 0, 0.2)):
        rates = sr.simulate.grouping_rates(fit, means=MEANS, sd={"block:a": sd}, **options)
        assert least <= rates.set_index("measure").loc["true groups", "rate"] <= most
    checks = sr.simulate.check_rates(fit, factor="b", n_trials=2000, n_sim=9999).set_index("test")
    assert_allclose(checks.loc[["shapiro-wilk", "bartlett"], "rate"], 0.05, atol=0.02)


def test_unknown_strata_are_refused():
    for sd, message in (({"plot": 1}, "'a:block', 'Residual'"), ({"block:a": -1}, "zero or more")):
        with pytest.raises(sr.SpecresError, match=message):
            sr.simulate.contrast_rates(sr.fit_trial(RANDOM, DATA), PAIR, factor="a", sd=sd)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols

import specres as sr
from specres import simulate
from tests.trials import BLOCKS, PAIR, SPLIT_PLOT, block_fit, block_trial, r_trial


def assert_near(rows, wanted, slack=0.0):
    assert (np.abs(rows["rate"] - wanted) <= 4 * rows["mc_error"] + slack).all()


@pytest.mark.parametrize(
    ("design", "size", "kirton", "federer", "negative"),
    [
        ("crd", (10, 4), 0.162, 0.465, 0.518),
        ("crd", (5, 10), 0.068, 0.185, 0.000),
        ("rcbd", (8, 5), 0.114, 0.090, 0.905),
        ("rcbd", (10, 10), 0.079, 0.719, 0.001),
        ("latin", (8, 8), 0.080, 0.002, 0.998),
    ],
)
def test_federers_study_matches_an_independent_simulation(design, size, kirton, federer, negative):
    study = simulate.federer_study(
        [design], treatments=size[:1], replicates=size[1:], alphas=[0.05]
    )
    rows = study.query("term == 'treatment'").set_index("method")
    assert_near(rows.loc[["kirton", "federer", "exact"]], [kirton, federer, 0.05], slack=0.001)
    assert_allclose(rows.loc["federer", "negative_remainder"], negative, atol=0.02)


def test_the_study_covers_every_design_and_marks_those_without_information():
    study = simulate.federer_study(treatments=[2, 3, 4], replicates=[2, 4, 6], n_trials=20)
    sizes = study.groupby("design")[["treatments", "replicates"]].value_counts().index
    assert {s[1:] for s in sizes if s[0] == "changeover"} == {(2, 4), (2, 6), (3, 6)}
    assert {s[1:] for s in sizes if s[0] == "latin"} == {(4, 4)}
    assert study.query("replicates == 2 and method != 'federer'")["rate"].isna().all()
    assert study.query("replicates > 2 and treatments > 2")["rate"].notna().all()


def test_power_matches_the_noncentral_f():
    rates = simulate.contrast_rates(block_fit(), PAIR, means=[2, 0, 0, 0, 0], sd=1)
    assert_near(rates, stats.ncf.sf(stats.f.isf(0.05, 1, [12, 3]), 1, [12, 3], 8))
    assert set(rates["measure"]) == {"power"}


def test_the_specific_test_holds_its_level_where_the_pooled_does_not():
    rates = simulate.contrast_rates(block_fit(), PAIR, sd=[5, 5, 1, 1, 1]).set_index("error")
    assert_near(rates.loc[["specific"]], 0.05)
    assert rates.loc["pooled", "rate"] > 0.12
    assert set(rates["measure"]) == {"error rate"}


@pytest.mark.filterwarnings("ignore::specres.SpecresWarning")
@pytest.mark.parametrize(
    ("data", "formula", "roles"),
    [
        (block_trial(), "y ~ trt", {}),
        (block_trial(missing=[0, 9]), BLOCKS, {}),
        (r_trial("ancova"), "y ~ trt + x", {}),
        (r_trial("torn"), SPLIT_PLOT, {"factor": "whole"}),
    ],
)
def test_simulated_trials_are_analysed_as_the_class_would(data, formula, roles):
    fit, factor = ols(formula, data).fit(), roles.get("factor", "trt")
    planned = sr.Contrasts.among(sorted(set(data[factor])))
    sd = {"Residual": 1, "block:whole": 0} if roles else 1
    rates = simulate.contrast_rates(fit, planned, sd=sd, alpha=0.4, n_trials=12, rng=3, **roles)
    rejected = 0
    for y in np.random.default_rng(3).standard_normal((12, len(data))):
        result = sr.SpecificResidueANOVA(ols(formula, data.assign(y=y)).fit(), planned, **roles)
        tables = {error: result.summary(error)["PR(>F)"] for error in ("pooled", "specific")}
        tables["specific"].update(result.family_tests()["pvalue"])
        pvalues = [tables[error][name] for name, error in rates[["contrast", "error"]].values]
        rejected += np.array(pvalues) <= 0.4
    assert_allclose(rates["rate"], rejected / 12)


def test_grouping_rates():
    null = simulate.grouping_rates(block_fit(10), n_trials=600).query(
        "measure == 'too many groups'"
    )
    assert_near(null, [0.71, 0.05, 0.05], slack=0.01)
    apart = simulate.grouping_rates(
        block_fit(4), means=[0, 0, 50, 50], sd=1, n_trials=50, alpha=1e-3
    )
    assert set(apart.query("measure == 'true groups'")["rate"]) == {1}


@pytest.mark.parametrize("trial", ["blocks", "gaps"])
def test_exact_checks_hold_their_level(trial):
    rates = simulate.check_rates(ols(BLOCKS, r_trial(trial)).fit(), n_trials=5000, n_sim=20_000)
    assert rates["rate"].isna().sum() == (trial == "gaps")
    assert_near(rates.dropna(), 0.05)


def test_progress_is_shown_on_request(capsys):
    simulate.contrast_rates(block_fit(), PAIR, n_trials=10, progress=True)
    assert "0/10" in capsys.readouterr().err
    simulate.contrast_rates(block_fit(), PAIR, n_trials=10)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sd": [1, 2]}, "5 levels"), ({"sd": 0}, "positive"), ({"means": {"A": 1}}, "lacks 'B'"),
     ({"errors": "cauchy"}, "'normal'"), ({"n_trials": 0}, "n_trials")],
)  # fmt: skip
def test_bad_input(options, message):
    with pytest.raises(sr.SpecresError, match=message):
        simulate.contrast_rates(block_fit(), PAIR, **options)


@pytest.mark.filterwarnings("ignore::specres.SpecresWarning")
def test_trials_are_drawn_with_the_variances_that_were_fitted_by_level():
    data = block_trial(3, 8, sd=[1, 2, 6])
    fit = sr.fit_trial("y ~ C(trt)", data, variance_by="trt")
    options = {"means": [2.0, 0, 0], "n_trials": 100}
    own = simulate.contrast_rates(fit, PAIR, **options)
    given = simulate.contrast_rates(fit, PAIR, sd=data.groupby("trt")["y"].std(), **options)
    assert_allclose(own["rate"], given["rate"])

"""From a plan to data to its analysis, and from an analysis to the next plan."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import specres as sr

pytestmark = pytest.mark.filterwarnings("error::specres.SpecresWarning")
FACTORS = {"water": ["dry", "wet", "drip"], "n": [0, 50, 100, 150]}
A, B, AB, T = "C(water)", "C(n)", "C(water):C(n)", "C(treatment)"


def noise(plan, sd, draws=1, seed=0):
    """plots x draws. `sd` maps terms such as "block:water" to standard deviations."""
    rng, total = np.random.default_rng(seed), 0
    for term, size in sd.items():
        unit = plan.groupby("plot" if term == "Residual" else term.split(":")).ngroup()
        total = total + size * rng.normal(size=(unit.max() + 1, draws))[unit]
    return total


def harvested(plan, response="y"):
    """Errors for the units that were randomized, whatever the formula says."""
    first = plan.attrs["factors"][: {"split-plot": 1, "strip-plot": 2}.get(plan.attrs["design"], 0)]
    sd = {"Residual": 1} | {f"block:{name}": 3 for name in first}
    return plan.assign(**{response: noise(plan, sd | ({"block": 3} if "block" in plan else {}))})


def fitted(plan, response="y"):
    return sr.fit_trial(plan.attrs["formula"], harvested(plan, response))


@pytest.mark.parametrize(
    "treatments, design, options, df",
    [
        (5, "crd", {"replicates": 3}, {T: (4, 10)}),
        (5, "rcbd", {"replicates": 3}, {T: (4, 8)}),
        (5, "latin", {}, {T: (4, 12)}),
        (FACTORS, "crd", {"replicates": 3}, {A: (2, 24), B: (3, 24), AB: (6, 24)}),
        (FACTORS, "rcbd", {"replicates": 3}, {A: (2, 22), B: (3, 22), AB: (6, 22)}),
        (FACTORS, "latin", {}, {A: (2, 110), B: (3, 110), AB: (6, 110)}),
        (FACTORS, "split-plot", {"replicates": 4}, {A: (2, 6), B: (3, 27), AB: (6, 27)}),
        (FACTORS | {"k": 2}, "split-plot", {"replicates": 4}, {A: (2, 6), "C(k)": (1, 63)}),
        (FACTORS, "strip-plot", {"replicates": 4}, {A: (2, 6), B: (3, 9), AB: (6, 18)}),
        (22, "augmented", {"replicates": 4, "checks": list("ABC")}, {T: (24, 6)}),
    ],
)
def test_the_formula_gives_the_textbook_df(treatments, design, options, df):
    table = fitted(sr.randomize(treatments, design, **options)).summary()
    assert table.loc[list(df), ["df_num", "df_denom"]].to_numpy() == pytest.approx(
        np.array(list(df.values()))
    )
    if design != "augmented":
        first = next(iter(treatments)) if treatments != 5 else None
        sd = {"Residual": 1} | {f"block:{f}": 1 for f in ["water", "n"][: design.count("-plot")]}
        planned = sr.replicates_needed(treatments, design, difference=9, sd=sd, factor=first)
        row = planned.summary().loc[options.get("replicates", 5 if treatments == 5 else 12)]
        assert row["df"] == next(iter(df.values()))[1]


def test_an_alpha_design_recovers_information_between_blocks():
    plan = sr.randomize(24, "alpha", replicates=3, block_size=4)
    within = sr.fit_trial("y ~ C(treatment) + C(block)", harvested(plan)).summary().loc[T]
    combined = fitted(plan).summary().loc[T]
    assert (within["df_num"], within["df_denom"]) == (23, 72 - 24 - 17)
    assert combined["df_num"] == 23 and 31 < combined["df_denom"] < 72 - 24 - 2


@pytest.mark.parametrize(
    "name", ["água", "dose N", "it's", "class", "µ", "a|b", "N (kg/ha)", *"CQ"]
)
def test_any_name_can_be_fitted(name):
    plan = sr.randomize({name: 3, "n": 2}, "split-plot", replicates=4, response="yield")
    assert sorted(fitted(plan, "yield").summary()["df_denom"].round(6)) == [6, 6, 9, 9]


def test_a_single_block_is_left_out_of_the_formula():
    assert sr.randomize(4, replicates=1).attrs["formula"] == "y ~ C(treatment)"


@pytest.mark.parametrize(
    "design, factor, difference",
    [
        ("split-plot", ["water"], 3),
        ("split-plot", ["n"], 1),
        ("split-plot", ["water", "n"], 3),
        ("strip-plot", ["n"], 2),
        ("strip-plot", ["water", "n"], 3),
    ],
)
def test_power_against_simulated_trials(design, factor, difference):
    sd = {"Residual": 1, "block:water": 1.2} | ({"block:n": 0.8} if design == "strip-plot" else {})
    result = sr.replicates_needed(FACTORS, design, difference=difference, sd=sd, factor=factor)
    row = result.summary().loc[result.replicates]
    plan = sr.randomize(FACTORS, design, replicates=result.replicates)
    high, low = (
        np.all([plan[name] == FACTORS[name][i] for name in factor], axis=0) for i in (0, 1)
    )
    y = noise(plan, sd, draws=10_000) + difference * high[:, None]
    weights = high / high.sum() - low / low.sum()
    assert np.std(weights @ y) == pytest.approx(row["std_err"], rel=0.025)

    # The classical test: each stratum's mean square, by the share of the contrast that lies in it.
    def projection(*terms):
        columns = np.hstack([pd.get_dummies(plan.groupby(t).ngroup(), dtype=float) for t in terms])
        return columns @ np.linalg.pinv(columns, rcond=1e-10)

    units = [term.split(":") for term in sd if term != "Residual"]
    strata = [(projection(u) - projection(u[0]), projection(u) - projection(*u)) for u in units]
    rest = np.eye(len(plan))
    strata.append((rest - projection(*units), rest - projection(*units, list(FACTORS))))
    df = np.array([[np.trace(error)] for _, error in strata])
    parts = np.array([weights @ s @ weights * ((e @ y) ** 2).sum(axis=0) for s, e in strata]) / df
    satterthwaite = parts.sum(axis=0) ** 2 / (parts**2 / df).sum(axis=0)
    found = 2 * stats.t.sf(abs(weights @ y) / np.sqrt(parts.sum(axis=0)), satterthwaite) < 0.05
    assert found.mean() == pytest.approx(row["power"], abs=0.015)


def test_an_earlier_fit_gives_its_residual(potato):
    expected = sr.replicates_needed(8, difference=5, sd=np.sqrt(potato.mse_resid)).summary()
    for fit in (potato, sr.fit_trial(potato)):
        pd.testing.assert_frame_equal(
            sr.replicates_needed(8, difference=5, sd=fit).summary(), expected
        )


def test_an_earlier_split_plot_gives_both_variances():
    data = harvested(sr.randomize(FACTORS, "split-plot", replicates=4))
    data = data.rename(columns={"block": "Bloco"})
    fixed = ols("y ~ C(water) * C(n) + C(Bloco) + C(Bloco):C(water)", data).fit()
    mixed = sr.fit_trial("y ~ C(water) * C(n) + (1 | Bloco/water)", data)
    mean_sq = anova_lm(fixed).loc["C(Bloco):C(water)", "mean_sq"]
    for fit in (fixed, mixed):
        table = sr.replicates_needed(FACTORS, "split-plot", difference=9, sd=fit).summary()
        assert table.loc[4, "std_err"] == pytest.approx(np.sqrt(2 * mean_sq / 16), rel=1e-5)
        with pytest.warns(sr.SpecresWarning, match="also varied by .*Bloco.*water") as caught:
            too_few = sr.replicates_needed(4, difference=2, sd=fit).replicates
        advised = float(re.search(r"sd=(\S+)\.$", str(caught[0].message))[1])
        assert advised**2 == pytest.approx(mean_sq / 4 + fixed.mse_resid * 3 / 4, rel=1e-3)
        assert sr.replicates_needed(4, difference=2, sd=advised).replicates > too_few


def test_earlier_fits_that_lack_what_is_needed(potato):
    with pytest.raises(sr.SpecresError, match="between whole plots, which is missing"):
        sr.replicates_needed(FACTORS, "split-plot", difference=1, sd=potato)
    data = harvested(sr.randomize(3, "crd", replicates=5))
    fit = sr.fit_trial("y ~ C(treatment)", data, variance_by="treatment")
    largest = data.groupby("treatment")["y"].std().max()
    with pytest.raises(sr.SpecresError, match=f"the largest is sd={largest:.4g}"):
        sr.replicates_needed(3, difference=1, sd=fit)

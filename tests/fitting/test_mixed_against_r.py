"""lme4, lmerTest, pbkrtest, emmeans, nlme and clubSandwich; reference/mixed.R made the answers."""

import json
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import specres as sr

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "mixed.json").read_text())


def cases(kind, key="name"):
    found = [case for case in REFERENCE[kind] if key in case]
    return pytest.mark.parametrize("case", found, ids=[case["name"] for case in found])


def fitted(case):
    data = pd.DataFrame(case["data"])
    return sr.fit_trial(case["formula"], data, variance_by=case.get("variance_by"))


def against_first(case):
    first, *others = case["means"]["level"]
    return {level: {level: 1, first: -1} for level in others}


@cases("mixed")
def test_variances_and_predictions(case):
    fit = fitted(case)
    found = fit.variance_components["variance"]
    assert_allclose(found[list(case["variances"])], list(case["variances"].values()), 1e-5, 1e-7)
    assert_allclose(fit.fittedvalues, case["fitted"], rtol=1e-6)
    assert_allclose(fit.fittedvalues + fit.resid, case["data"]["y"])
    for term, effects in case["effects"].items():
        assert_allclose(np.sort(fit.random_effects[term]), effects, atol=1e-5)


@cases("mixed")
def test_terms(case):
    table = fitted(case).summary().rename(lambda name: re.sub(r"C\((\w+)\)", r"\1", name))
    wanted = pd.DataFrame({key: np.atleast_1d(value) for key, value in case["terms"].items()})
    found = table.loc[wanted["term"]]
    assert_allclose(found[["F", "df_denom"]], wanted[["F", "df"]], rtol=2e-5)
    # lmerTest leaves Kenward and Roger's scale factor out of the sum of squares, but not out of F.
    assert_allclose(found["sum_sq"], wanted["sum_sq"], rtol=1e-3)
    assert_allclose(found["mean_sq"] / found["F"], case["variances"]["Residual"], rtol=1e-5)


@cases("mixed")
def test_means_and_pairs(case):
    fit, means, roles = fitted(case), case["means"], {"factor": case["factor"], "at": case["at"]}
    result = sr.PairwiseComparisons(fit, **roles)
    found = result.groups.loc[means["level"]]
    assert_allclose(found[["mean", "std_err"]].T, [means["mean"], means["std_err"]], rtol=1e-5)
    pvalues = result.summary().set_index(["level1", "level2"])["pvalue"]
    assert_allclose(pvalues[list(combinations(means["level"], 2))], case["tukey"], atol=2e-5)
    frame = sr.SpecificResidueANOVA(fit, against_first(case), **roles).summary_frame(error="pooled")
    wanted = [case["versus"][key] for key in ("estimate", "SE", "df")]
    assert_allclose(frame[["estimate", "std_err", "df_denom"]].T, wanted, rtol=2e-5)


@pytest.mark.filterwarnings("ignore::specres.SpecresWarning")
@cases("mixed", "specific")
def test_specific_errors(case):
    roles = {key: case[key] for key in ("factor", "at", "block")}
    frame = sr.SpecificResidueANOVA(fitted(case), against_first(case), **roles).summary_frame()
    wanted = [case["specific"]["std_err"], case["specific"]["df"]]
    assert_allclose(frame[["std_err", "df_denom"]].T, wanted, rtol=2e-5)


@cases("unequal")
def test_residual_variances_by_group(case):
    fit = fitted(case)
    found = fit.variance_components["variance"]
    assert set(found.index) == set(case["variances"])
    assert_allclose(found[list(case["variances"])], list(case["variances"].values()), 2e-4, 1e-6)
    assert_allclose(fit.fittedvalues, case["fitted"], rtol=1e-5)

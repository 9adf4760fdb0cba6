"""fit_trial with fixed terms gives the ols fit's answers, or an error that names the column."""

import pickle
import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from patsy import Sum
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import specres as sr
from tests.trials import BLOCKS, block_trial, plots, r_cases, r_roles, r_trial

pytestmark = pytest.mark.filterwarnings("ignore::specres.SpecresWarning")


@pytest.mark.parametrize("case", r_cases(), ids=lambda case: case["name"])
def test_every_design_prints_as_its_ols_fit_does(case):
    data = r_trial(case["trial"])
    ours, theirs = sr.fit_trial(case["formula"], data), ols(case["formula"], data).fit()
    assert_allclose(ours.resid, theirs.resid, atol=1e-8)
    found, wanted = (
        sr.SpecificResidueANOVA(fit, **r_roles(case) | {"contrasts": Sum}) for fit in (ours, theirs)
    )
    assert found.notes == wanted.notes
    pd.testing.assert_frame_equal(found.summary(), wanted.summary())
    pd.testing.assert_frame_equal(ours.summary(), sr.fit_trial(theirs).summary())


def test_the_table_is_type_three():
    data = plots(1, a=3, b=4, k=3).sample(frac=0.8, random_state=1).assign(x=lambda d: d.index % 7)
    wanted = anova_lm(ols("y ~ C(a, Sum) * C(b, Sum) + x", data).fit(), typ=3)[1:]
    table = sr.fit_trial("y ~ a * b + x", data).summary()
    assert list(table) == ["df", "sum_sq", "mean_sq", "F", "PR(>F)", "df_num", "df_denom"]
    assert_allclose(table[wanted.columns], wanted)


@pytest.mark.parametrize("dtypes", ["numpy", "nullable", "object", "dict"])
def test_missing_values_and_row_labels(dtypes):
    data = block_trial(5, 5).assign(x=lambda d: np.sin(d.index)).set_axis(list("abcde") * 5)
    for row, column in ((0, "y"), (6, "trt"), (12, "block"), (18, "x")):
        data[column] = data[column].mask(np.arange(25) == row)
    wanted = ols(BLOCKS + " + x", data.dropna()).fit()
    given = {
        "numpy": data,
        "nullable": data.convert_dtypes(),
        "object": data.astype({"y": object, "trt": "category"}),
        "dict": data.to_dict("list"),
    }[dtypes]
    fit = sr.fit_trial(BLOCKS + " + center(x)", given)
    assert_allclose(fit.fittedvalues, wanted.fittedvalues)
    assert fit.nobs == 21 and "21 used, 4 missing" in str(fit)
    assert dtypes == "dict" or fit.resid.index.equals(wanted.resid.index)


def test_awkward_names_need_no_quoting():
    names = {"y": "yield", "trt": "C", "block": "Bloco nº", "k": "Nº", "x": "I"}
    data = block_trial().assign(x=lambda d: 2 + np.sin(d.index), k=lambda d: np.cos(d.index))
    fit = sr.fit_trial("yield ~ C(C) + C(Bloco nº) + I(I**2) + Nº", data.rename(columns=names))
    assert_allclose(fit.resid, ols(BLOCKS + " + I(x**2) + k", data).fit().resid)


def test_the_callers_own_names_are_seen():
    def halved(values):
        return values / 2

    data = block_trial().assign(x=lambda d: np.sin(d.index))
    fit = sr.fit_trial("halved(y) ~ C(trt) + halved(x)", data)
    assert_allclose(fit.resid, ols("y ~ C(trt) + x", data).fit().resid / 2)
    with pytest.raises(sr.SpecresError, match="cannot be evaluated"):
        sr.PairwiseComparisons(pickle.loads(pickle.dumps(fit)), at={"x": 0.3})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ C(tratt)", "no column 'tratt'. Did you mean 'trt'"),
        ("ton.ha ~ C(trt)", "no column 'ton.ha'"),
        ("y ~ C(trt) + C(type)", "no column 'type'"),
        ("text ~ C(trt)", "'text' must hold numbers, but it has '1,5'"),
        ("np.log(x) ~ C(trt)", r"np.log\(x\) is undefined or not finite for 4 .*'x'"),
        ("y ~ C(trt) + np.log(text)", "cannot be worked out.*'text'"),
        ("y ~ C(trt) + log(y)", "Write np.log"),
        ("y ~ C(trt) + twice", "Several columns are called 'twice'"),
        ("empty ~ C(trt)", "'empty' has no value"),
        ("y ~ C(trt) + empty", "No row has a value in each of 'trt', 'empty'"),
        ("y ~ C(trt) + I(block^2)", "not a power"),
        ("y ~ factor(trt)", "capital C"),
        ("y + x ~ C(trt)", "compare_traits"),
        ("y / x ~ C(trt)", r"I\(y / x\)"),
        ("1 / y ~ C(trt)", r"I\(1 / y\)"),
        ("y * 2 ~ C(trt)", r"I\(y \* 2\)"),
        ("y ~ C(my trt)", "no column 'my trt'"),
        ("C(trt)", "one response before a ~"),
        ("y ~ C(trt", "cannot be read"),
        ("block ~ C(trt) + C(block)", "both the response and a factor"),
        ("y ~ 0 + x", "no intercept"),
        ("y ~ C(trt, levels=['A', 'B'])", "leaves out 'C', 'D', 'E'"),
        ("y ~ C(trt, Treatment('Z'))", "does not fit"),
        ("y ~ C(y)", "both the response"),
    ],
)
def test_errors_name_the_cause(formula, message):
    data = block_trial().assign(text="1,5", empty=np.nan, x=lambda d: d.index - 3.0, twice=1)
    with pytest.raises(sr.SpecresError, match=message):
        sr.fit_trial(formula, pd.concat([data, data["twice"]], axis=1))


@pytest.mark.parametrize("typed", ["x + x^2", "x + I(x^2)", "x + x**2", "poly(x, 2)"])
def test_the_advised_powers_are_right(typed):
    data = block_trial().assign(x=np.arange(20) ** 2 % 23)
    with warnings.catch_warnings(), pytest.raises((sr.SpecresError, sr.SpecresWarning)) as said:
        warnings.simplefilter("error", sr.SpecresWarning)
        sr.PairwiseComparisons(sr.fit_trial(f"y ~ trt + {typed}", data))
    fit = sr.fit_trial(
        "y ~ trt + x + " + re.search(r"I\([^^()]*\)(?=\.$)", str(said.value))[0], data
    )
    assert_allclose(fit.resid, ols("y ~ trt + x + z", data.assign(z=data["x"] ** 2)).fit().resid)


def test_rs_crossing_sign():
    data, typed = plots(a=2, b=2, c=3), "y ~ (a + b + c)^2"
    with pytest.raises(sr.SpecresError, match=r"Write \*\* for R's \^"):
        sr.fit_trial(typed, data)
    assert sr.fit_trial(typed.replace("^", "**"), data).summary().loc["Residual", "df"] == 2


def test_a_measurement_with_a_word_in_it():
    data = block_trial(4, 4).assign(height=[*"123415562778399", "n.a."])
    with pytest.warns(sr.SpecresWarning, match="height is not a column of numbers"):
        sr.PairwiseComparisons(sr.fit_trial("y ~ height + trt", data), factor="trt")
    with pytest.raises(sr.SpecresError, match="not estimable.*height is not a column of numbers"):
        sr.PairwiseComparisons(sr.fit_trial("y ~ height + trt", data.drop(12)), factor="trt")
    with pytest.raises(sr.SpecresError, match="'height' has a level for each row"):
        sr.fit_trial("y ~ height + trt", data.assign(height=data.index.astype(str)))
    data["height"] = pd.to_numeric(data["height"].replace("n.a.", None))
    assert sr.fit_trial("y ~ height + trt", data).summary().loc["height", "df"] == 1


def test_a_polars_enum_keeps_its_order():
    pl, order = pytest.importorskip("polars"), ["low", "mid", "high"]
    data = plots(dose=order, k=3)
    frame = pl.DataFrame(data.to_dict("list")).cast({"dose": pl.Enum(order)})
    found = sr.SpecificResidueANOVA(sr.fit_trial("y ~ dose", frame), {"rise": [-1, 0, 1]})
    means = data.groupby("dose")["y"].mean()
    assert_allclose(found.summary_frame()["estimate"], means["high"] - means["low"])


def test_the_advised_arithmetic_runs():
    data = block_trial().assign(area=lambda d: 2 + np.sin(d.index))
    with pytest.raises(sr.SpecresError) as refusal:
        sr.fit_trial("y / area ~ C(trt)", data)
    left = re.search(r"as in (I\(.*?\))", str(refusal.value))[1]
    fit = sr.fit_trial(f"{left} ~ C(trt)", data)
    assert_allclose(fit.fittedvalues + fit.resid, data["y"] / data["area"])


def test_arguments_of_the_wrong_kind(potato):
    for arguments, message in [
        ((BLOCKS,), "must be a DataFrame"),
        ((BLOCKS, block_trial()[:0]), "no rows"),
        ((potato, block_trial()), "formula as text"),
        ((block_trial(),), "not a DataFrame"),
    ]:
        with pytest.raises(sr.SpecresError, match=message):
            sr.fit_trial(*arguments)


def test_the_data_may_change_afterwards():
    data = block_trial()
    fit, wanted = sr.fit_trial(BLOCKS, data), data.groupby("trt")["y"].mean()
    data.loc[:, "y"] = 0.0
    assert_allclose(sr.PairwiseComparisons(fit).groups["mean"].sort_index(), wanted)


def test_thousands_of_levels_take_little_memory():
    data = block_trial(5000, 3, missing=range(0, 3000, 7))
    tracemalloc.start()
    table = sr.fit_trial(BLOCKS, data).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # plots x parameters would be 580e6
    about_blocks = ((data["y"] - data.groupby("block")["y"].transform("mean")) ** 2).sum()
    assert_allclose(table.loc[["C(trt)", "Residual"], "sum_sq"].sum(), about_blocks)


def test_questions_too_large_are_refused():
    data = block_trial(9000, 2)
    with pytest.raises(sr.SpecresError, match="9,000 levels, and contrasts are limited"):
        sr.SpecificResidueANOVA(sr.fit_trial(BLOCKS, data))
    fit = sr.fit_trial("y ~ C(trt) + (1 | block)", data)
    assert "C(trt) has no F" in str(fit) and fit.summary()["F"].isna().all()
    with pytest.raises(sr.SpecresError, match="9,000 means are too large"):
        sr.HomogeneousGroups(fit, method="min-within")


def test_a_model_too_large_is_refused_before_it_is_built():
    with pytest.raises(sr.SpecresError, match=r"too large.* in C\(trt\):C\(block\)"):
        sr.fit_trial("y ~ C(trt) * C(block)", block_trial(3000, 4))


@pytest.mark.parametrize("response", ["1 / y", "y * 2", "y - block"])
def test_the_advised_response_is_right(response):
    data = block_trial()
    with pytest.raises(sr.SpecresError) as refusal:
        sr.fit_trial(f"{response} ~ trt", data)
    fit = sr.fit_trial(re.search(r"I\([^()]+\)", str(refusal.value))[0] + " ~ trt", data)
    assert_allclose(fit.resid, ols("z ~ trt", data.assign(z=data.eval(response))).fit().resid)


def test_a_factor_with_its_own_slopes_says_where_it_is_tested():
    data = block_trial(3, 6).assign(x=lambda d: 10 + np.sin(d.index))
    fit = sr.fit_trial("y ~ C(trt) * x", data)
    wanted = anova_lm(ols("y ~ C(trt, Sum) * center(x)", data).fit(), typ=3)
    assert fit.summary().loc["C(trt)", "F"] == pytest.approx(wanted.loc["C(trt, Sum)", "F"])
    assert fit.notes == ("C(trt) is tested at the mean of x, not at zero.",)
    assert not sr.fit_trial("y ~ C(trt) + x", data).notes
    assert not sr.fit_trial("y ~ C(trt) * center(x)", data).notes

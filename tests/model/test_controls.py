"""A factorial with additional controls gets the textbook's table."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import specres as sr
from tests.trials import advised, has_note, plots

FORMULA = "y ~ C(source) * C(dose) + C(block)"
TERMS = ["C(source)", "C(dose)", "C(source):C(dose)"]


def trial(controls, **more):
    factorial = plots(source=3, dose=[50, 100], block=4, **more)
    extra = [
        plots(i + 1, source=[s], dose=[d], block=4, **more) for i, (s, d) in enumerate(controls)
    ]
    return factorial, pd.concat([factorial, *extra], ignore_index=True)


@pytest.mark.parametrize(
    "controls",
    [
        [("none", 0)],
        [("none", 0), ("manure", 0)],
        [("none", 0), ("a", 1), ("b", 2)],
        [("source0", 0)],
        [("source0", 75)],
        [(f"check{i}", 0) for i in range(7)],
    ],
)
def test_the_rows_add_up_to_the_cells(controls):
    factorial, data = trial(controls)
    result = sr.HomogeneousGroups(
        ols(FORMULA, data).fit(), factor=["source", "dose"], method="min-within"
    )
    table, within = result.summary(), anova_lm(ols(FORMULA, factorial).fit())
    assert_allclose(table.loc[TERMS, ["df", "sum_sq"]], within.loc[TERMS, ["df", "sum_sq"]])
    data = data.assign(
        control=data.index >= len(factorial), cell=data["source"] + data["dose"].astype(str)
    )
    whole = anova_lm(ols("y ~ C(block) + control", data).fit()).loc["control", "sum_sq"]
    assert_allclose(table.loc["Factorial vs controls", ["df", "sum_sq"]], [1, whole])
    parts = [*TERMS, "Factorial vs controls", *["Among controls"] * (len(controls) > 1)]
    cells = anova_lm(ols("y ~ C(block) + cell", data).fit())
    assert_allclose(table.loc[parts, ["df", "sum_sq"]].sum(), cells.loc["cell", ["df", "sum_sq"]])
    assert_allclose(table.loc[parts, "F"], table.loc[parts, "mean_sq"] / cells["mean_sq"].iloc[-1])
    assert has_note(result, "additional controls") and not has_note(result, "empty cells leave")
    mixed = sr.fit_trial(
        "y ~ C(source) * C(dose) + (1 | block)",
        data.assign(y=data["y"] + 9 * (data["block"] == "block0")),
    )
    assert_allclose(mixed.summary().loc[parts, "F"], table.loc[parts, "F"], rtol=1e-6)


def test_main_effects_are_compared_within_the_factorial():
    factorial, data = trial([("none", 0)])
    fit = ols(FORMULA, data).fit()
    for factor in ("source", "dose"):
        result, wanted = sr.PairwiseComparisons(fit, factor=factor), factorial.groupby(factor)["y"]
        assert_allclose(result.groups[["mean", "nobs"]].sort_index(), wanted.agg(["mean", "size"]))
        assert has_note(result, "within the factorial, without controls")
    by_block = factorial.groupby(["dose", "block"])["y"].mean()
    row = sr.SpecificResidueANOVA(fit, factor="dose").summary_frame().iloc[0]
    assert_allclose(row["pvalue"], stats.ttest_rel(by_block[50], by_block[100]).pvalue)


def test_a_third_factor_may_cross_the_controls_too():
    factorial, data = trial([("none", 0)], soil=2)
    formula = "y ~ C(source) * C(dose) * C(soil) + C(block)"
    table, within = sr.fit_trial(formula, data).summary(), anova_lm(ols(formula, factorial).fit())
    terms = [name for name in within.index if "source" in name or "dose" in name]
    assert_allclose(table.loc[terms, ["df", "sum_sq"]], within.loc[terms, ["df", "sum_sq"]])
    assert table.loc["Factorial vs controls:C(soil)", "df"] == 1
    assert table["df"].sum() == len(data) - 1


@pytest.mark.filterwarnings("ignore::specres.SpecresWarning")
def test_at_several_sites_the_advised_fit_has_the_table():
    _, data = trial([("none", 0)], site=3)
    fit = sr.fit_trial("y ~ C(source) * C(dose) * C(site) + C(site):C(block)", data)
    assert not has_note(fit, "C(source) is tested against")
    with pytest.raises(sr.SpecresError, match="has empty cells") as refusal:
        sr.PairwiseComparisons(fit, factor="source")
    table = advised(refusal.value, data).summary()
    assert list(table.loc[[*TERMS, "Factorial vs controls"], "df"]) == [2, 1, 2, 1]

import pickle
import tracemalloc
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols

import specres as sr
from specres.inference.summaries import Summary
from specres.numerics.linear.covariance import Covariance
from tests.trials import BLOCKS, block_fit, block_trial, drawn_means, has_note

pytestmark = pytest.mark.filterwarnings("ignore::specres.SpecresWarning")

SD = [1, 1, 2, 2, 0.5, 4, 4]
DESIGNS = [(BLOCKS, ()), (BLOCKS, (0, 11)), ("y ~ C(trt)", (0, 11)), ("y ~ C(trt) + block", ())]


def fitted(formula, *args, **options):
    return ols(formula, block_trial(*args, **options).rename(columns={"block": "x"})).fit()


def design_fit(formula, *args, **options):
    if "+ block" in formula:  # a covariate, and no blocks
        return fitted(formula.replace("block", "x"), *args, **options)
    return block_fit(*args, formula=formula, **options)


def within_test(fit, groups):
    """The family of all differences inside the groups, written out."""
    pairs = {a + b: {a: 1, b: -1} for group in groups for a, b in pairwise(group)}
    return sr.SpecificResidueANOVA(fit, pairs, families={"f": [*pairs]}).family_tests().loc["f"]


@pytest.mark.parametrize(("formula", "missing"), DESIGNS)
def test_each_split_is_tested_by_its_own_residue(formula, missing):
    fit = design_fit(formula, 7, 5, sd=SD, spread=3, missing=missing)
    result = sr.HomogeneousGroups(fit, error="specific")
    assert_allclose(result.linkage, sr.HomogeneousGroups(fit).linkage)
    names, count = result.contrasts.column_suffixes, result.n_groups
    wanted = sr.SpecificResidueANOVA(fit, result.contrasts, families={"rest": names[count:]})
    table, columns = result.summary(full=True).loc[names], ["sum_sq", "F", "PR(>F)", "df_denom"]
    assert_allclose(table[columns], wanted.summary().loc[names, columns])
    assert_allclose(table["PR(Scheffe)"], wanted.summary_frame(adjust="scheffe")["pvalue"])
    assert count == 1 + np.argmax(table["PR(>F)"] >= 0.05)
    rest = wanted.family_tests().loc["rest", ["F", "pvalue"]].astype(float)
    assert_allclose(result.summary().loc["Within groups", ["F", "PR(>F)"]], rest)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("formula", "missing"), DESIGNS)
def test_min_within_stops_at_the_first_family_that_is_not_significant(formula, missing, seed):
    fit = design_fit(formula, 7, 5, seed, sd=SD, spread=3, missing=missing)
    means = sr.HomogeneousGroups(fit).groups
    values, weights = means["mean"].to_numpy(), means["std_err"].to_numpy() ** -2

    def cost(runs):
        return sum(
            weights[r] @ (values[r] - np.average(values[r], weights=weights[r])) ** 2 for r in runs
        )

    for count in range(1, 7):
        options = (np.split(np.arange(7), cuts) for cuts in combinations(range(1, 7), count - 1))
        groups = [list(means.index[run]) for run in min(options, key=cost)]
        if (test := within_test(fit, groups))["pvalue"] >= 0.05:
            break
    result = sr.HomogeneousGroups(fit, method="min-within", error="specific")
    assert [list(group.index) for _, group in result.groups.groupby("group")] == groups
    assert_allclose(result.summary().loc["Within groups", "PR(>F)"], test["pvalue"])


@pytest.mark.parametrize(("formula", "missing"), DESIGNS[:3])
def test_large_groups_are_tested_as_if_written_out(formula, missing):
    fit = block_fit(45, 4, sd=np.linspace(1, 3, 45), spread=0.5, missing=missing, formula=formula)
    levels = [f"T{i:04}" for i in range(45)]
    partition = [levels[:20], levels[20:44], levels[44:]]
    table = sr.HomogeneousGroups(fit, partition=partition, error="specific").summary()
    wanted = within_test(fit, partition)[["F", "pvalue"]].astype(float)
    assert_allclose(table.loc["Within groups", ["F", "PR(>F)"]], wanted)
    assert_allclose(
        table.loc[["Between groups", "Within groups"], "sum_sq"].sum(), table.iloc[0, 1]
    )


def test_between_two_given_groups_is_the_paired_t():
    data = block_trial(4, 6, sd=[1, 1, 3, 3])
    wide = data.pivot(index="block", columns="trt", values="y")
    result = sr.HomogeneousGroups(
        ols(BLOCKS, data).fit(), partition=[["A", "C"], ["B", "D"]], error="specific"
    )
    wanted = stats.ttest_rel(wide["A"] + wide["C"], wide["B"] + wide["D"]).pvalue
    assert_allclose(result.summary().loc["Between groups", "PR(>F)"], wanted)


@pytest.mark.parametrize("method", ["orthogonal", "min-within"])
def test_a_summary_with_variances_equals_the_fit(method):
    data = block_trial(7, 5, sd=SD, spread=3, missing=[0, 11])
    by_level, options = data.groupby("trt")["y"], {"error": "specific"}
    summary = {"nobs": by_level.count(), "variances": by_level.var()}
    fit = ols("y ~ C(trt)", data).fit()
    found = sr.HomogeneousGroups.from_summary(by_level.mean(), **summary, method=method, **options)
    wanted = sr.HomogeneousGroups(fit, method=method, **options)
    assert_allclose(found.summary(), wanted.summary())
    pd.testing.assert_frame_equal(found.groups, wanted.groups)
    assert_allclose(found.groups["std_err"], by_level.sem()[found.groups.index])
    table = sr.compare_methods(by_level.mean(), **summary, **options)
    assert list(table[method]) == list(wanted.groups["group"])
    holm = sr.PairwiseComparisons(fit, method="holm", **options)
    assert list(table["holm"]) == list(holm.groups["group"])
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    for result in (found, table):
        assert_allclose(drawn_means(result), wanted.groups["mean"])


@pytest.mark.parametrize("method", ["orthogonal", "min-within"])
@pytest.mark.parametrize("formula", [BLOCKS, "y ~ C(trt)"])
def test_constant_levels_join_if_equal_and_are_refused_if_not(method, formula):
    data = block_trial(3, 5, sd=0.01)

    def groups(second):
        y = data["trt"].map({"A": 0.0, "B": second}).fillna(data["y"])
        fit = ols(formula, data.assign(y=y)).fit()
        return sr.HomogeneousGroups(fit, method=method, error="specific").groups

    assert "".join(groups(0.0)["group"]) == "abb"
    with pytest.raises(sr.SpecresError, match="zero variance"):
        groups(1.0)


def test_refusals():
    with pytest.raises(sr.SpecresError, match="Use method='min-within'"):
        sr.compare_methods(block_fit(), ["scott-knott"], error="specific")
    with pytest.raises(sr.SpecresError, match="only one plot of 'A'"):
        sr.HomogeneousGroups(block_fit(missing=[0, 1, 2]), error="specific")
    with pytest.raises(sr.SpecresError, match="variances="):
        sr.HomogeneousGroups.from_summary({"A": 1, "B": 2}, 3, 1.0, 4, error="specific")
    with pytest.raises(sr.SpecresError, match="variances alone"):
        sr.HomogeneousGroups.from_summary({"A": 1, "B": 2}, 3, 1.0, variances={"A": 1, "B": 2})
    with pytest.raises(sr.SpecresError, match="Did you mean 'specific'"):
        sr.HomogeneousGroups(block_fit(), error="Specific")


def test_three_blocks_with_missing_plots_warn():
    with pytest.warns(sr.SpecresWarning, match="twice as often"):
        sr.HomogeneousGroups(block_fit(8, 3, missing=[0, 4]), method="min-within", error="specific")


@pytest.mark.parametrize(
    "analyse",
    [
        lambda data, **how: sr.HomogeneousGroups(ols(BLOCKS, data).fit(), **how),
        lambda data, method, **how: sr.compare_methods(ols(BLOCKS, data).fit(), [method], **how),
        lambda data, **how: sr.compare_traits("y + z ~ C(trt) + C(block)", data, **how),
    ],
)
def test_a_doubt_about_the_test_within_groups_reaches_every_result(analyse):
    """One lost plot is little among sixteen levels, but much among the three that are alike."""
    data = block_trial(16, 3, spread=0, missing=[0])
    data["y"] += 30 * np.maximum(data["trt"].rank(method="dense") - 3, 0)
    with pytest.warns(sr.SpecresWarning, match="Within groups can reject twice as often"):
        analyse(data.assign(z=2 * data["y"]), method="min-within", error="specific")


def test_thousands_of_correlated_means_need_no_square_matrix():
    rng, size = np.random.default_rng(0), 7000
    truth = np.arange(size) % 3
    comparison = Summary.with_mse(pd.Series(20.0 * truth + rng.normal(size=size)), 1, 1.1, 9000)
    covariance = Covariance(np.ones(size), rng.normal(size=(size, 2)) / 100)
    comparison.values = replace(comparison.values, covariance=covariance)
    tracemalloc.start()
    result = sr.HomogeneousGroups(comparison, method="min-within")
    text = str(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size**2
    assert list(result.groups["group"].sort_index()) == list(np.array(list("cba"))[truth])
    assert "Groups: 3" in text
    assert has_note(result, "correlated")
    for ask in (lambda: result.linkage, lambda: sr.HomogeneousGroups(comparison)):
        with pytest.raises(sr.SpecresError, match="up to 6,000 levels"):
            ask()
    with pytest.raises(sr.SpecresError, match="20,000"):
        sr.HomogeneousGroups.from_summary(pd.Series(range(20_001)), 2, 1, 9, method="min-within")


def test_means_of_logs_go_back_to_geometric_means():
    data = sr.datasets.load_potato()
    fit = ols("np.log(y) ~ C(variety) + C(block)", data).fit()
    pairs = sr.PairwiseComparisons(fit).back_transformed().summary().drop(columns="group")
    assert_allclose(pairs["mean"], data.groupby("variety")["y"].agg(stats.gmean)[pairs.index])
    groups, table = sr.HomogeneousGroups(fit), sr.compare_methods(fit, ["orthogonal", "tukey"])
    for result, letters in ((groups, "group"), (table, "orthogonal")):
        back = result.back_transformed()
        assert_allclose(back[pairs.columns], pairs)
        assert list(back[letters]) == list(groups.groups["group"])
        assert_allclose(result._view().tables[-1].frame["back-transformed"], pairs["mean"])
        texts = [text.get_text() for ax in result.plot().axes for text in ax.texts]
        assert any(f"({pairs['mean'].iloc[0]:.4g})" in text for text in texts)
        assert_allclose(drawn_means(back), pairs["mean"])


def test_the_plot_names_the_distance_as_the_print_does(potato):
    result = sr.HomogeneousGroups(potato)
    assert "fisher distance" in result.plot().axes[1].get_xlabel()
    assert "fisher distance" in str(result)

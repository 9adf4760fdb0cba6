"""What is read from a statsmodels fit is what it was fitted to."""

import copy
import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols

import specres as sr
from tests.trials import BLOCKS, block_trial, plots


def means(fit, **roles):
    return sr.PairwiseComparisons(fit, **roles).groups["mean"].sort_index()


@pytest.mark.parametrize("term", ["trt", "C(trt, Sum)", "C(trt, Poly)", "0 + trt"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_categories_reordered_after_fitting(term, duplicate, engine):
    data = block_trial().astype({"trt": "category"})
    fit, wanted = (
        ols(f"y ~ {term} + C(block)", data).fit(),
        data.groupby("trt", observed=True)["y"].mean(),
    )
    assert_allclose(means(duplicate(fit)), wanted)
    data["trt"] = data["trt"].cat.reorder_categories(list("CABED"))
    assert_allclose(means(fit), wanted)
    with pytest.raises(sr.SpecresError, match="changed after fitting.*Refit"):
        means(duplicate(fit))


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_categories_reordered_and_rows_sorted(engine):
    data = block_trial().astype({"trt": "category"})
    fit = ols("y ~ C(trt, Poly)", data).fit()
    data["trt"] = data["trt"].cat.reorder_categories(list("CABED"))
    data.sort_values("y", inplace=True)
    with pytest.raises(sr.SpecresError, match="changed after fitting"):
        means(copy.deepcopy(fit))


@pytest.mark.parametrize("terms", ["trt / wet", "trt * wet", "trt + wet", "trt * I(rain > 1)"])
@pytest.mark.parametrize("kind", ["frame", "nullable", "dict"])
def test_true_and_false_are_two_levels(terms, kind, engine):
    data = plots(trt=3, wet=[False, True], k=4).iloc[3:].assign(rain=lambda d: 2.0 * d["wet"])
    given = {
        "frame": data,
        "nullable": data.astype({"wet": "boolean" if engine == "formulaic" else bool}),
        "dict": {name: column.to_numpy() for name, column in data.items()},
    }[kind]
    fit = ols(f"y ~ {terms}", given).fit()
    cells = data.assign(y=list(fit.fittedvalues)).groupby(["trt", "wet"])["y"].mean()
    assert_allclose(means(fit, factor="trt"), cells.groupby("trt").mean())


def test_zeros_and_ones_stay_a_slope(engine):
    data = plots(trt=3, wet=[0, 1], k=4).iloc[3:]
    fit = ols("y ~ trt + wet", data).fit()
    grid = pd.DataFrame({"trt": sorted(set(data["trt"])), "wet": data["wet"].mean()})
    assert_allclose(means(fit), fit.predict(grid))


def test_rs_power_sign_is_doubted():
    fit = ols("y ~ trt + I(x^2)", block_trial().assign(x=range(20))).fit()
    with pytest.warns(sr.SpecresWarning, match="not a power"):
        means(fit)


def test_a_penalised_fit_that_was_refitted():
    with pytest.raises(sr.SpecresError, match="regularized"):
        means(ols(BLOCKS, block_trial()).fit_regularized(alpha=0.3, refit=True))

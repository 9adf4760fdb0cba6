"""False rejections and power of the pooled and the specific error, at a nominal 5%."""

import numpy as np
import pandas as pd
from designs import BLOCKS, blocks, fitted, show, square
from statsmodels.formula.api import ols

import specres as sr

TRIALS = 20_000
SD = [1, 1, 2, 2, 2, 2, 5, 5]
PAIRWISE = [("tukey", "pooled"), ("tukey", "specific"), ("holm", "specific")]


def planned(size):
    quiet = sr.Contrasts.versus(0, 1, name="quiet pair")
    noisy = sr.Contrasts.versus(size - 2, size - 1, name="noisy pair")
    return quiet + noisy


def rates(fit, contrasts, **options):
    table = sr.simulate.contrast_rates(fit, contrasts, n_trials=TRIALS, **options)
    return 100 * table.set_index(["contrast", "error"])["rate"]


def false_rejections():
    latin = fitted("y ~ C(trt) + C(row) + C(col)", square(5, 5))
    cases = {
        "complete blocks": (fitted(BLOCKS, blocks(8, 4)), SD, {}),
        "no blocks": (fitted("y ~ C(trt)", blocks(8, 4)), SD, {}),
        "missing: one quiet, one noisy": (fitted(BLOCKS, blocks(8, 4, [0, 29])), SD, {}),
        "missing: both noisy": (fitted(BLOCKS, blocks(8, 4, [24, 29])), SD, {}),
        "missing: two middle": (fitted(BLOCKS, blocks(8, 4, [8, 13])), SD, {}),
        "Latin square 5 x 5": (latin, [1, 1, 2, 5, 5], {"block": "row"}),
    }
    return pd.DataFrame(
        {
            name: rates(fit, planned(len(sd)), sd=sd, **roles)
            for name, (fit, sd, roles) in cases.items()
        }
    ).T


def power_with_equal_variances():
    """The true difference is three standard errors."""
    pair = sr.Contrasts.versus(0, 1, name="pair")
    return pd.DataFrame(
        {
            (name, count): rates(
                fitted(formula, blocks(8, count)),
                pair,
                sd=1,
                means=[3 * (2 / count) ** 0.5] + [0] * 7,
            )
            for name, formula in (("blocks", BLOCKS), ("no blocks", "y ~ C(trt)"))
            for count in (3, 4, 6, 10)
        }
    ).T


def any_false_pair(trials=2000):
    """The share of trials in which any two of 8 equal means are said to differ."""
    rng, found = np.random.default_rng(0), {}
    for name, formula in (("blocks", BLOCKS), ("no blocks", "y ~ C(trt)")):
        for count in (4, 12):
            plots, hits = blocks(8, count), []
            for _ in range(trials):
                y = rng.normal(size=len(plots)) * np.repeat(SD, count)
                fit = ols(formula, plots.assign(y=y)).fit()
                hits.append(
                    {
                        (method, error): sr.PairwiseComparisons(fit, method=method, error=error)
                        .summary()["reject"]
                        .any()
                        for method, error in PAIRWISE
                    }
                )
            found[name, count] = 100 * pd.DataFrame(hits).mean()
    return pd.DataFrame(found).T


if __name__ == "__main__":
    show("False rejections, % (Monte Carlo error 0.15 at 5%)", false_rejections(), 1)
    show("Power with equal variances, %", power_with_equal_variances(), 1)
    show("Any false pair, % (Monte Carlo error 0.5 at 5%)", any_false_pair(), 1)

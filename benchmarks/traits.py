"""Time compare_traits on 2,000 traits of an 8 x 4 trial, in ols fits for each trait.

Run from the repository's root: python benchmarks/traits.py
"""

import time
import warnings

import numpy as np
import pandas as pd
from statsmodels.formula.api import ols

import specres as sr

N_TRAITS, LEVELS, BLOCKS = 2000, 8, 4
TERMS = "C(trt) + C(block)"
METHODS = ["tukey", "lsd", "holm", "duncan", "min-within", "scott-knott", "orthogonal"]


def trial(most_lost: int) -> pd.DataFrame:
    """Each trait lacks 1 to `most_lost` plots of its own, or none if that is 0."""
    rng = np.random.default_rng(0)
    level, block = np.divmod(np.arange(LEVELS * BLOCKS), BLOCKS)
    y = 20 + rng.normal(size=(N_TRAITS, LEVELS))[:, level] + rng.normal(size=(N_TRAITS, len(level)))
    lost = rng.integers(min(1, most_lost), most_lost + 1, (N_TRAITS, 1))
    y[rng.random(y.shape).argsort(axis=1) < lost] = np.nan
    traits = pd.DataFrame(y.T).add_prefix("t")
    return pd.concat([pd.DataFrame({"trt": level, "block": block}), traits], axis=1)


def seconds(run, *args) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        run(*args)
        times.append(time.process_time() - start)
    return min(times)


def fit_each(data: pd.DataFrame) -> None:
    for _ in range(50):
        ols(f"t0 ~ {TERMS}", data).fit()


def compare(data: pd.DataFrame, method: str) -> tuple:
    formula = f"{' + '.join(data.columns[2:])} ~ {TERMS}"
    result = sr.compare_traits(formula, data, method=method)
    return result.summary(), result.groups, result.table()


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.SpecresWarning)
    trials = {"complete": trial(0), "1 to 3 plots lost": trial(3)}
    # A frame of three columns gives ols its best time.
    one_fit = seconds(fit_each, trials["complete"].iloc[:, :3].copy()) / 50
    print(f"One ols fit: {1000 * one_fit:.2f} ms of CPU time")
    ratios = {
        name: [seconds(compare, data, method) / N_TRAITS / one_fit for method in METHODS]
        for name, data in trials.items()
    }
    print(pd.DataFrame(ratios, METHODS).round(3))

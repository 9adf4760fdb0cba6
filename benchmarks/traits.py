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
CASES = {method: {"method": method} for method in METHODS} | {
    "dunnett": {"method": "dunnett", "control": 0},
    "tukey, specific": {"error": "specific"},
}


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


def compare(data: pd.DataFrame, options: dict) -> tuple:
    formula = f"{' + '.join(data.columns[2:])} ~ {TERMS}"
    result = sr.compare_traits(formula, data, **options)
    return result.summary(), result.groups, result.table()


def share(data: pd.DataFrame, options: dict, one_fit: float) -> float:
    """Specific errors with lost plots take a fit a trait, so 100 traits are enough to time."""
    count = 100 if "error" in options and data.isna().any(axis=None) else N_TRAITS
    return seconds(compare, data.iloc[:, : 2 + count], options) / count / one_fit


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.SpecresWarning)
    trials = {"complete": trial(0), "1 to 3 plots lost": trial(3)}
    # A frame of three columns gives ols its best time.
    one_fit = seconds(fit_each, trials["complete"].iloc[:, :3].copy()) / 50
    print(f"One ols fit: {1000 * one_fit:.2f} ms of CPU time")
    ratios = {
        name: [share(data, options, one_fit) for options in CASES.values()]
        for name, data in trials.items()
    }
    print(pd.DataFrame(ratios, list(CASES)).round(3))

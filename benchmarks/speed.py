"""Time and memory, as ratios to statsmodels in the same run.

Each case runs in a new process, so every cache is cold; imports are not timed.
"""

import multiprocessing
import resource
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from designs import BLOCKS, blocks, lose_plots, show, versions
from patsy import ContrastMatrix, Helmert
from statsmodels.formula.api import ols
from statsmodels.stats.multicomp import pairwise_tukeyhsd

import specres as sr


def seconds(run):
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def trial(treatments, count, missing=0.0, spread=2.0):
    rng, plots = np.random.default_rng(0), blocks(treatments, count)
    plots["y"] = 50 + rng.normal(0, spread, treatments)[plots["trt"]] + rng.normal(size=len(plots))
    return lose_plots(plots, missing) if missing else plots


def contrasts(fit):
    size = len(fit.params) - 3 if "block" in fit.model.formula else len(fit.params)
    code = Helmert().code_without_intercept(list(range(size)))
    result = sr.SpecificResidueANOVA(fit, ContrastMatrix(code.matrix, code.column_suffixes))
    return result.summary(), result.summary("pooled"), result.summary_frame()


def groups(method, fit):
    result = sr.HomogeneousGroups(fit, method=method)
    return result.summary(full=True), result.groups


def pairs(method, fit):
    result = sr.PairwiseComparisons(fit, method=method)
    return result.summary(), result.groups, result.membership


ANALYSES = {
    "contrasts": contrasts,
    **{name: partial(groups, name) for name in ("orthogonal", "min-within", "scott-knott")},
    **{name: partial(pairs, name) for name in ("tukey", "snk", "duncan")},
}


def against_the_fit(name, missing, spread):
    data = trial(1000, 4, missing, spread)
    peer, fit = seconds(lambda: ols(BLOCKS, data).fit())
    own, _ = seconds(lambda: ANALYSES[name](fit))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"fit s": peer, "specres s": own, "ratio": own / peer, "process MB": peak}


def fit_and_tukey():
    data = trial(2000, 4, 0.02)
    peer, _ = seconds(lambda: ols(BLOCKS, data).fit())
    own, _ = seconds(lambda: pairs("tukey", sr.fit_trial(BLOCKS, data)))
    return {"fit s": peer, "specres s": own, "ratio": own / peer}


def against_tukeyhsd():
    data = trial(50, 4)
    fit = ols(BLOCKS, data).fit()
    own, _ = seconds(lambda: pairs("tukey", fit))
    peer, _ = seconds(lambda: pairwise_tukeyhsd(data["y"], data["trt"]))
    return {"pairwise_tukeyhsd s": peer, "specres s": own, "times faster": peer / own}


def by_rows(name, formula, rows):
    data = trial(10, rows // 10)
    data["block"] %= 4
    warnings.filterwarnings("ignore", "Most combinations", sr.SpecresWarning)
    fit = ols(formula, data).fit()
    own = min(seconds(lambda: ANALYSES[name](fit))[0] for _ in range(3))
    tracemalloc.start()
    ANALYSES[name](fit)
    return np.array([own, tracemalloc.get_traced_memory()[1] / 1e6])


def draws_on_potato(name):
    data, formula = sr.datasets.load_potato(), "y ~ C(variety) + C(block)"
    peer, fits = seconds(lambda: [ols(formula, data).fit() for _ in range(100)])
    own, _ = seconds(lambda: getattr(sr, name)(fits[0]))
    return {"100 fits s": peer, "specres s": own, "ratio": own / peer}


def cold(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    print(versions())
    show("Tukey, 50 treatments x 4 blocks", pd.DataFrame([cold(against_tukeyhsd)]))
    show("fit_trial and Tukey, 2,000 x 4, 2% missing", pd.DataFrame([cold(fit_and_tukey)]))
    checks = ("normality_tests", "variance_tests", "AbsoluteResidualANOVA")
    show("9,999 draws", pd.DataFrame({name: cold(draws_on_potato, name) for name in checks}).T)
    for title, missing, spread, names in [
        ("complete", 0, 2, ANALYSES),
        ("2% missing", 0.02, 2, ANALYSES),
        ("2% missing, hundreds of groups", 0.02, 500, ("min-within", "scott-knott")),
    ]:
        rows = {name: cold(against_the_fit, name, missing, spread) for name in names}
        show(f"1,000 treatments x 4 blocks, {title}", pd.DataFrame(rows).T, 2)
    growth = {}
    for formula in ("y ~ C(trt)", BLOCKS):
        for name in ("contrasts", "orthogonal"):
            small, large = (cold(by_rows, name, formula, rows) for rows in (10**5, 10**6))
            growth[formula, name] = [*large, *(large / small)]
    columns = ["s", "MB", "time ratio", "memory ratio"]
    show("10 treatments, 1,000,000 rows over 100,000", pd.DataFrame(growth, columns).T, 2)


if __name__ == "__main__":
    main()

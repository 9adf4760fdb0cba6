"""The designs that the benchmarks share. Only the layout matters; responses are noise."""

import platform

import numpy as np
import pandas as pd
import scipy
import statsmodels
from statsmodels.formula.api import ols

BLOCKS = "y ~ C(trt) + C(block)"


def fitted(formula, plots):
    return ols(formula, plots.assign(y=np.random.default_rng(0).normal(size=len(plots)))).fit()


def blocks(treatments, count, missing=()):
    trt, block = np.divmod(np.arange(treatments * count), count)
    return pd.DataFrame({"trt": trt, "block": block}).drop(index=list(missing))


def lose_plots(plots, share):
    """Drop plots at random, never two of one treatment."""
    candidates = plots.groupby("trt").sample(1, random_state=1)
    return plots.drop(candidates.sample(round(share * len(plots)), random_state=2).index)


def square(treatments, columns):
    """A cyclic Latin square, or a change-over if it has more columns than rows."""
    row, col = np.divmod(np.arange(treatments * columns), columns)
    return pd.DataFrame({"trt": (row + col) % treatments, "row": row, "col": col})


def lattice(side):
    """A triple lattice of side^2 treatments."""
    i, j = np.divmod(np.arange(side**2), side)
    parts = [
        pd.DataFrame({"trt": np.arange(side**2), "block": rep * side + block})
        for rep, block in enumerate((i, j, (i + j) % side))
    ]
    return pd.concat(parts, ignore_index=True)


def show(title, table, digits=3):
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


def versions():
    packages = ", ".join(f"{m.__name__} {m.__version__}" for m in (np, scipy, pd, statsmodels))
    return f"Python {platform.python_version()}, {packages}, {platform.machine()}"

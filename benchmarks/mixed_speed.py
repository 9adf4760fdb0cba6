"""Time and memory of a fit with random terms and Tukey's table, against an ols fit."""

import resource

import numpy as np
import pandas as pd
from designs import show, versions
from speed import cold, pairs, seconds
from statsmodels.formula.api import ols

import specres as sr


def lattice(entries):
    rng, place = np.random.default_rng(0), np.arange(3 * entries)
    gen = np.concatenate([rng.permutation(entries) for _ in range(3)])
    y = 2 * rng.normal(size=entries)[gen] + rng.normal(size=len(place) // 10)[place // 10]
    plots = {"gen": gen, "rep": place // entries, "block": place % entries // 10}
    data = pd.DataFrame(plots | {"y": y + rng.normal(size=len(y))})
    return data, "y ~ C(gen) + C(rep) + C(rep):C(block)", "y ~ C(gen) + C(rep) + (1 | rep:block)"


def series(varieties, sites, cells):
    rng = np.random.default_rng(0)
    gen, env = np.divmod(np.repeat(rng.choice(varieties * sites, cells, replace=False), 4), sites)
    y = rng.normal(size=varieties)[gen] + 3 * rng.normal(size=sites)[env]
    y += np.repeat(rng.normal(size=cells), 4) + rng.normal(size=len(y))
    data = pd.DataFrame({"gen": gen, "env": env, "y": y})
    return data, "y ~ C(gen) + C(env)", "y ~ C(gen) + (1 | env) + (1 | gen:env)"


def measure(design, *size):
    data, fixed, random = design(*size)
    fitting, fit = seconds(lambda: sr.fit_trial(random, data))
    tukey, _ = seconds(lambda: pairs("tukey", fit))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # before ols adds its own
    peer, _ = seconds(lambda: ols(fixed, data).fit())
    return {
        "ols s": peer,
        "fit s": fitting,
        "Tukey s": tukey,
        "ratio": (fitting + tukey) / peer,
        "MB": peak,
    }


CASES = {
    "lattice, 1,000 x 3": (lattice, 1000),
    "series, 14,000 plots": (series, 210, 100, 3500),
    "series, 140,000 plots": (series, 660, 320, 35_000),
}

if __name__ == "__main__":
    print(versions())
    show("Fit and Tukey", pd.DataFrame({k: cold(measure, *v) for k, v in CASES.items()}).T, 2)

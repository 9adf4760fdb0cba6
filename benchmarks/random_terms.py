"""False rejections at 5% with random terms, beside those of the ols fit that lacks them."""

import multiprocessing
import warnings

import numpy as np
import pandas as pd
from designs import lattice, show, square

import specres as sr

TRIALS = 4000


def with_sd(plots, sd):
    return plots.assign(sd=np.array(sd)[plots["trt"]])


def crossed(**levels):
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


SPLIT = crossed(block=range(4), trt=range(3), sub=range(4))
SERIES = crossed(site=range(5), rep=range(2), trt=[0, 0, 0, 1, 1, 1, 2, 3, 4, 5])
LATIN = square(5, 5).assign(kind=lambda plots: plots["trt"] > 2)
ROWS_AND_COLUMNS = "y ~ C(trt) + C(row) + C(col)"
# The plots; the columns that share an error of sd 1; the fixed formula; the right one; the pairs.
CASES = {
    "triple-sown checks, five sites": (
        SERIES,
        ["site", "trt"],
        "y ~ C(trt) * C(site) + C(site):C(rep)",
        "y ~ C(trt) + C(site) + (1 | trt:site) + (1 | site:rep)",
        {"checks": (0, 1), "entries": (2, 3)},
    ),
    "lost whole plot": (
        SPLIT[4:],
        ["block", "trt"],
        "y ~ C(trt) * C(sub) + C(block)",
        "y ~ C(trt) * C(sub) + C(block) + (1 | block:trt)",
        {"with the lost one": (0, 1)},
    ),
    "subsamples, 15% lost": (
        crossed(block=range(4), trt=range(5), leaf=range(4)).sample(frac=0.85, random_state=1),
        ["block", "trt"],
        "y ~ C(trt) + C(block)",
        "y ~ C(trt) + C(block) + (1 | block:trt)",
        {"any": (0, 1)},
    ),
    "5 x 5 lattice": (
        lattice(5).assign(rep=lambda plots: plots["block"] // 5),
        ["block"],
        "y ~ C(trt) + C(rep) + C(block)",
        "y ~ C(trt) + C(rep) + (1 | block)",
        {"never in a block": (0, 7)},
    ),
}
# With unequal variances: the plots; variance_by; the formula.
UNEQUAL = {
    "4 blocks, a variance a treatment": (
        with_sd(crossed(block=range(4), trt=range(8)), [1, 1, 2, 2, 2, 2, 5, 5]),
        "trt",
        "y ~ C(trt) + C(block)",
    ),
    "Latin square, a variance a treatment": (
        with_sd(LATIN, [1, 1, 2, 5, 5]),
        "trt",
        ROWS_AND_COLUMNS,
    ),
    "Latin square, two groups": (with_sd(LATIN, [1, 1, 1, 5, 5]), "kind", ROWS_AND_COLUMNS),
}
CASES |= {name: (*case, None, None) for name, case in UNEQUAL.items()}


def rates(name):
    warnings.simplefilter("ignore", sr.SpecresWarning)
    plots, shared, fixed, random, pairs = CASES[name]
    last = plots["trt"].max()
    by, pairs = (None, pairs) if random else (shared, {"noisy": (last - 1, last), "quiet": (0, 1)})
    weights = {pair: {one: 1, other: -1} for pair, (one, other) in pairs.items()}
    sd = plots.get("sd", 1)
    cell = plots.groupby(shared).ngroup().to_numpy()
    rng, hits, refused = np.random.default_rng(0), [], 0
    for _ in range(TRIALS):
        y = sd * rng.normal(size=len(plots)) + (by is None) * rng.normal(size=cell.max() + 1)[cell]
        data, found = plots.assign(y=y), {}
        try:
            right = sr.fit_trial(random or fixed, data, variance_by=by)
        except sr.SpecresError:
            refused += 1
            continue
        for kind, fit in (("fixed", sr.fit_trial(fixed, data)), ("REML", right)):
            result = sr.SpecificResidueANOVA(fit, weights, factor="trt", block=_block(plots))
            table = result.summary("pooled")["PR(>F)"]
            found |= {(row, kind): table[row] < 0.05 for row in ("C(trt)", *pairs)}
        hits.append(found)
    means = pd.Series(pd.DataFrame(hits).mean().to_dict())
    return (100 * means).unstack().assign(refused=refused)


def _block(plots):
    return next(name for name in ("site", "block", "row") if name in plots)


if __name__ == "__main__":
    with multiprocessing.Pool(2) as pool:
        tables = pool.map(rates, CASES, chunksize=1)
    show(f"False rejections, % of {TRIALS} (error 0.35 at 5%)", pd.concat(tables, keys=CASES), 1)

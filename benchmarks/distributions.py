"""Accuracy and speed of the distributions and letters: python benchmarks/distributions.py

Times are processor seconds, the median of three runs, each with empty caches. Set
OPENBLAS_NUM_THREADS=1 to measure one core.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from specres.distributions import (
    studentized_range_isf,
    studentized_range_logcdf,
    studentized_range_sf,
)
from specres.numerics.comparisons.letters import letter_membership
from specres.numerics.distributions.duncan import duncan_pvalue, duncan_ranges
from specres.numerics.distributions.dunnett import dunnett

REFERENCE = (
    Path(__file__).parents[1]
    / "tests/numerics/distributions/reference/studentized_range_mpmath.csv"
)


def clear_caches():
    for name, module in list(sys.modules.items()):
        if name.startswith("specres.numerics."):
            for member in vars(module).values():
                if hasattr(member, "cache_clear"):
                    member.cache_clear()


def seconds(work):
    times = []
    for _ in range(3):
        clear_caches()
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return np.median(times)


def accuracy():
    """Print the largest errors, and return scipy's seconds per value."""
    grid = np.meshgrid([1, 3, 5, 7, 9, 30], [2, 3, 10, 100, 1000, 5000], [1, 2.5, 20, 3000, np.inf])
    q, k, df = (values.ravel() for values in grid)
    start = time.process_time()
    theirs = stats.studentized_range.sf(q, k, df)
    per_value = (time.process_time() - start) / q.size
    gap = np.abs(studentized_range_sf(q, k, df) - theirs).max()
    print(f"against scipy, {q.size} values: absolute {gap:.1e}")

    exact = pd.read_csv(REFERENCE)
    upper, lower = (exact[exact["tail"] == tail] for tail in ("upper", "lower"))
    p = np.exp(upper.log_p)
    for name, sf in ("specres", studentized_range_sf), ("scipy", stats.studentized_range.sf):
        error = np.abs(sf(upper.q, upper.k, upper.df) - p)
        print(
            f"{name} against mpmath, {p.size} upper tails: "
            f"absolute {error.max():.1e}, relative {(error / p).max():.1e}"
        )
    error = np.abs(studentized_range_logcdf(lower.q, lower.k, lower.df) - lower.log_p)
    print(f"specres against mpmath, {error.size} lower tails: relative {error.max():.1e}")
    return per_value


def pairs(rng, levels):
    """The studentized difference and the span of every pair of some means."""
    means = np.sort(rng.normal(scale=3, size=levels))
    low, high = np.triu_indices(levels, 1)
    return means[high] - means[low], high - low + 1


def range_speed(rng, scipy_per_value):
    few, _ = pairs(rng, 50)
    q, span = pairs(rng, 1000)
    df = rng.uniform(3, 6, q.size)
    sf, isf = studentized_range_sf, studentized_range_isf
    cases = [
        ("Tukey, 50 means", few.size, lambda: (sf(few, 50, 147), isf(0.05, 50, 147))),
        ("Tukey, 1,000 means", q.size, lambda: (sf(q, 1000, 2997), isf(0.05, 1000, 2997))),
        ("Newman-Keuls", q.size, lambda: (sf(q, span, 2997), isf(0.05, span[:999], 2997))),
        ("Duncan", q.size, lambda: (duncan_pvalue(q, span, 2997), duncan_ranges(0.05, 1000, 2997))),
        ("Games-Howell", q.size, lambda: (sf(q, 1000, df), isf(0.05, 1000, df))),
        ("Newman-Keuls, own df", q.size, lambda: (sf(q, span, df), isf(0.05, span, df))),
        ("Duncan, own df", q.size, lambda: duncan_pvalue(q, span, df)),
    ]
    print(f"\nscipy takes {1e3 * scipy_per_value:.1f} ms a value; the ratios extrapolate that")
    for name, size, work in cases:
        taken = seconds(work)
        print(f"{name:22}{size:8,} values{taken:8.4f} s{size * scipy_per_value / taken:9,.0f} x")


def dunnett_speed(rng):
    print()
    for m in 30, 999:
        block = rng.integers(0, int(m**0.5), m)
        errors = rng.normal(size=(m + 1, 4))
        for name, corr in [
            ("balanced", (np.eye(m) + 1) / 2),
            ("incomplete blocks", (np.eye(m) + 1 + 0.2 * (block[:, None] == block)) / 2.2),
            ("estimated, rank 3", np.corrcoef(errors[1:] - errors[0])),
        ]:
            t = rng.normal(scale=2, size=m)
            taken = seconds(lambda t=t, corr=corr: dunnett(t, corr, 60, 0.05))
            print(f"Dunnett, {m:3} comparisons, {name:18}{taken:7.3f} s")


def letter_speed(rng):
    print()
    for name, variances in [
        ("balanced", np.ones(1000)),
        ("5% less precise", np.where(rng.random(1000) < 0.05, 4 / 3, 1)),
        ("own variances", rng.chisquare(3, 1000) / 3),
        ("5% less precise", np.where(rng.random(5000) < 0.05, 4 / 3, 1)),
    ]:
        means = np.sort(rng.normal(scale=5, size=variances.size))[::-1]
        differ = np.abs(means[:, None] - means) > 5.2 * np.sqrt(variances[:, None] + variances)
        taken = seconds(lambda differ=differ: letter_membership(differ))
        print(f"letters, {variances.size:,} levels, {name:16}{taken:7.3f} s")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="scipy")
    generator = np.random.default_rng(0)
    range_speed(generator, accuracy())
    dunnett_speed(generator)
    letter_speed(generator)

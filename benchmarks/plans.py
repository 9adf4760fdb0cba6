"""The efficiency and the time of the search for alpha designs."""

import time

import numpy as np
import pandas as pd
from designs import show, versions

import specres as sr
from specres.planning.resolvable import efficiency

# Entries, block size and replicates.
SIZES = [
    (24, 4, 3),
    (30, 5, 4),
    (97, 10, 3),
    (100, 10, 3),
    (300, 10, 2),
    (1000, 10, 3),
    (1000, 4, 4),
]
ARRAYS = 100


def best_cyclic(entries, size, replicates):
    """The best of some designs developed from random generating arrays, less any spare entries."""
    rng, blocks = np.random.default_rng(0), -(-entries // size)
    row, col = np.divmod(np.arange(entries), blocks)
    first = blocks * np.arange(replicates)[:, None]
    arrays = rng.integers(blocks, size=(ARRAYS, replicates, size))
    return max(efficiency(first + (col + array[:, row]) % blocks) for array in arrays)


def measure(entries, size, replicates):
    start = time.process_time()
    plan = sr.randomize(entries, "alpha", replicates=replicates, block_size=size)
    seconds = time.process_time() - start
    return {
        "efficiency": plan.attrs["efficiency"],
        "upper bound": plan.attrs["efficiency_bound"],
        f"best of {ARRAYS} cyclic": best_cyclic(entries, size, replicates),
        "CPU seconds": round(seconds, 1),
    }


if __name__ == "__main__":
    print(versions())
    index = pd.MultiIndex.from_tuples(SIZES, names=["entries", "block_size", "replicates"])
    show("Alpha designs", pd.DataFrame([measure(*sizes) for sizes in SIZES], index), digits=4)

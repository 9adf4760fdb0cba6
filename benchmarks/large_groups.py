"""Time and memory of fit_trial with printed min-within groups, for 10,000 entries in 3 blocks."""

import resource

import pandas as pd
from designs import BLOCKS, show, versions
from speed import cold, seconds, trial

import specres as sr

CASES = {
    "complete": (0, 2, "pooled"),
    "2% missing": (0.02, 2, "pooled"),
    "2% missing, entries far apart": (0.02, 500, "pooled"),
    "complete, specific errors": (0, 2, "specific"),
}


def measure(missing, spread, error):
    data = trial(10_000, 3, missing, spread)

    def run():
        result = sr.HomogeneousGroups(sr.fit_trial(BLOCKS, data), method="min-within", error=error)
        return result.n_groups, str(result)

    time, (n_groups, _) = seconds(run)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"groups": n_groups, "s": time, "process MB": peak}


if __name__ == "__main__":
    print(versions())
    rows = {name: cold(measure, *case) for name, case in CASES.items()}
    show("10,000 entries x 3 blocks", pd.DataFrame(rows).T, 2)

"""How often each grouping method finds too many groups, and how often the true ones."""

import numpy as np
import pandas as pd
from designs import BLOCKS, blocks, fitted, lattice, lose_plots, show

import specres as sr

TRIALS = 10_000


def unequal(size):
    """2 to 6 plots a treatment, without blocks."""
    return pd.DataFrame({"trt": np.repeat(np.arange(size), 2 + np.arange(size) % 5)})


DESIGNS = {
    "4 blocks": lambda size: fitted(BLOCKS, blocks(size, 4)),
    "10% missing": lambda size: fitted(BLOCKS, lose_plots(blocks(size, 4), 0.1)),
    "2 to 6 plots": lambda size: fitted("y ~ C(trt)", unequal(size)),
    "5 x 5 lattice": lambda size: fitted(BLOCKS, lattice(5)),
}
# design, means, true groups, and their distance in standard errors of a mean of 4 plots
CASES = [
    ("4 blocks", 10, 1, 0),
    ("4 blocks", 20, 1, 0),
    ("4 blocks", 21, 3, 6),
    ("4 blocks", 30, 5, 6),
    ("4 blocks", 21, 3, 3),
    ("10% missing", 20, 1, 0),
    ("10% missing", 21, 3, 6),
    ("2 to 6 plots", 20, 1, 0),
    ("2 to 6 plots", 21, 3, 6),
    ("5 x 5 lattice", 25, 1, 0),
    ("5 x 5 lattice", 25, 3, 6),
]

if __name__ == "__main__":
    rows = {}
    for design, size, groups, distance in CASES:
        means = np.arange(size) * groups // size * distance / 2
        rates = sr.simulate.grouping_rates(
            DESIGNS[design](size), means=means, sd=1, n_trials=TRIALS
        )
        rows[design, size, groups, distance] = rates.set_index(["measure", "method"])["rate"]
    table = pd.DataFrame(rows).T.rename_axis(["design", "means", "groups", "apart"])
    for measure in ("too many groups", "true groups", "too few groups"):
        show(f"{measure} (Monte Carlo error at most 0.005; 0.002 at 0.05)", table[measure])

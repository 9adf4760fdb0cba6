"""The data of the papers that specres follows.

Where a paper prints only summaries, so does this module.
"""

from __future__ import annotations

from collections.abc import Iterable
from importlib import resources
from typing import Any

import pandas as pd

__all__ = [
    "load_beet",
    "load_corn",
    "load_corn_blocks",
    "load_mice",
    "load_mutants",
    "load_potato",
    "load_sorghum",
    "load_tea",
]


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream)


def _by_number(values: Iterable[float], index: str, name: str) -> pd.Series:
    numbered = dict(enumerate(values, start=1))
    return pd.Series(numbered, name=name).rename_axis(index)


def _cultivars(means: list[float], nobs: int, mse: float, df_resid: int) -> dict[str, Any]:
    series = _by_number(means, "cultivar", "mean")
    return {"means": series, "nobs": nobs, "mse": mse, "df_resid": df_resid}


def load_potato() -> pd.DataFrame:
    """Yields (t/ha) of 8 potato varieties in 5 complete blocks: `variety`, `block`, `y`.

    From M. C. S. Nogueira, "Specific residue: application of orthogonal contrasts when
    heteroscedasticity is present", Table 6. Buena Vista in block 5 is 13.300, as the paper's
    totals require; it is printed as 13.000.
    """
    return _read("potato")


def load_tea() -> pd.DataFrame:
    """Folic acid in tea from 4 origins, unequally replicated, without blocks: `origin`, `y`.

    From the lecture slides "More on complete randomized block design".
    """
    return _read("tea")


def load_mutants() -> pd.DataFrame:
    """8 mutants in 3 complete blocks: `mutant`, `block`, `y`.

    The closing exercise of the lecture slides "More on complete randomized block design".
    """
    return _read("mutants")


def load_mice() -> pd.Series:
    """FDP activity of 8 mice, the Shapiro-Wilk example in the same slides as `load_tea`."""
    return _by_number([3.83, 3.16, 4.70, 3.97, 2.03, 2.87, 3.65, 5.09], "mouse", "y")


def load_sorghum() -> dict[str, Any]:
    """Sorghum dry matter (g per pot), as `means`, `nobs` and `variances`: 8 treatments, no blocks.

    Treatment 1 is unfertilized and 2 lacks only phosphorus; 3 to 5 have 50, 100 and 200 ppm of
    it located, and 6 to 8 the same incorporated. From the totals and sums of squares in Table 1
    of the paper behind `load_potato`, which takes them from Nogueira (1984). Pass it as
    ``SpecificResidueANOVA.from_summary(**load_sorghum(), contrasts=...)``.
    """
    totals = [2.68, 1.91, 181.13, 226.93, 236.98, 169.91, 195.85, 216.51]
    sums_of_squares = [0.083, 0.049, 52.141, 144.207, 37.045, 4.265, 45.030, 537.337]
    return {
        "means": _by_number(totals, "treatment", "mean") / 4,
        "nobs": 4,
        "variances": _by_number(sums_of_squares, "treatment", "variance") / 3,
    }


def load_corn() -> dict[str, Any]:
    """Yield (kg per plot) of 5 corn cultivars, as `means`, `nobs`, `mse` and `df_resid`.

    From Z. Laudański, D. R. Mańkowski, L. Sieczko and others, "The application of orthogonal
    contrasts to determine homogeneous groups", Example 2, which has no blocks. Pass it as
    ``HomogeneousGroups.from_summary(**load_corn())``.
    """
    return _cultivars([97.15, 105.65, 71.75, 87.05, 107.75], 6, 172.9751 / 25, 25)


def load_corn_blocks() -> dict[str, Any]:
    """8 corn cultivars in 3 blocks, in the form and from the paper of `load_corn` (Example 3)."""
    means = [104.87, 87.73, 82.83, 104.40, 73.60, 93.23, 87.30, 94.43]
    return _cultivars(means, 3, 663.291 / 14, 14)


def load_beet() -> dict[str, Any]:
    """Sugar yield (dt/ha) of 14 beet cultivars in 6 blocks, in the form of `load_corn`.

    Wagner's (1977) trial, from Example 4 of the same paper.
    """
    means = [98.36, 100.87, 107.58, 102.32, 105.11, 106.13, 102.03]
    means += [102.29, 100.58, 84.11, 95.52, 101.91, 96.44, 103.05]
    return _cultivars(means, 6, 1153.75 / 65, 65)

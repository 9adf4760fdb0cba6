"""Error rates and power by simulation, for Federer's designs or for your own.

Each function returns a tidy DataFrame in which `rate` is a share of the simulated trials and
`mc_error` its Monte Carlo standard error. All take `n_trials`, `rng` (a seed, a numpy Generator
or None) and `progress` (True, False, or None for a bar on long runs only).
"""

from ._checks import check_rates
from ._comparisons import contrast_rates, grouping_rates
from ._federer import federer_study

__all__ = ["check_rates", "contrast_rates", "federer_study", "grouping_rates"]

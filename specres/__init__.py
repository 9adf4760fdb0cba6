"""Contrasts, mean separation and assumption checks for designed experiments.

The names in ``__all__`` are the public interface; every other module is private.
"""

from . import datasets, distributions
from ._contrasts import Contrasts
from ._errors import SpecresError, SpecresWarning
from ._randomize import randomize
from ._reader import read_trial
from ._version import __version__
from .results.homogeneous_groups import HomogeneousGroups
from .results.method_table import compare_methods
from .results.pairwise import PairwiseComparisons
from .results.specific_residue import SpecificResidueANOVA

__all__ = [
    "Contrasts",
    "HomogeneousGroups",
    "PairwiseComparisons",
    "SpecificResidueANOVA",
    "SpecresError",
    "SpecresWarning",
    "__version__",
    "compare_methods",
    "datasets",
    "distributions",
    "randomize",
    "read_trial",
]

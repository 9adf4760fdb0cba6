"""Contrasts, mean separation and assumption checks for designed experiments.

The names in ``__all__`` are the public interface; every other module is private.
"""

from . import datasets, distributions, simulate
from ._contrasts import Contrasts
from ._errors import SpecresError, SpecresWarning
from ._reader import read_trial
from ._released import keep_old_paths as _keep_old_paths
from ._version import __version__
from .planning import plot_plan, randomize, replicates_needed, save_plan
from .results.absolute_residuals import AbsoluteResidualANOVA
from .results.dose_response import DoseResponse
from .results.homogeneous_groups import HomogeneousGroups
from .results.method_table import compare_methods
from .results.normality import normality_tests
from .results.pairwise import PairwiseComparisons
from .results.report import analyze
from .results.simple_effects import SimpleEffects
from .results.specific_residue import SpecificResidueANOVA
from .results.traits import compare_traits
from .results.transformation import suggest_transformation
from .results.trial_fit import fit_trial
from .results.variances import variance_tests

__all__ = [
    "AbsoluteResidualANOVA",
    "Contrasts",
    "DoseResponse",
    "HomogeneousGroups",
    "PairwiseComparisons",
    "SimpleEffects",
    "SpecificResidueANOVA",
    "SpecresError",
    "SpecresWarning",
    "__version__",
    "analyze",
    "compare_methods",
    "compare_traits",
    "datasets",
    "distributions",
    "fit_trial",
    "normality_tests",
    "plot_plan",
    "randomize",
    "read_trial",
    "replicates_needed",
    "save_plan",
    "simulate",
    "suggest_transformation",
    "variance_tests",
]

_keep_old_paths()

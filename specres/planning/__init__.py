"""Planning a trial: its layout, its workbook and its size."""

from .field import plot_plan
from .plans import randomize
from .replicates import replicates_needed
from .workbook import save_plan

__all__ = ["plot_plan", "randomize", "replicates_needed", "save_plan"]

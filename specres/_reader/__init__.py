"""Reading trial files: bytes -> grid of cells -> table with a header -> typed columns."""

from .read import load_table, read_trial
from .table import Table

__all__ = ["Table", "load_table", "read_trial"]

"""Plots. matplotlib is optional, so these modules are imported only when a plot is drawn."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("Plots need matplotlib: run 'pip install matplotlib'.") from error

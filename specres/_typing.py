"""Type aliases shared across the package."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:  # matplotlib is optional, and slow to import
    Axes = Figure = Any

__all__ = ["Array", "Axes", "Figure"]

Array = NDArray[Any]

"""From whatever the user passes as a fit to a `Fitted`."""

from __future__ import annotations

from typing import Any

from ..design.layout import Layout
from ..design.reading import is_statsmodels_object, read_layout
from .base import Fitted
from .least_squares import LeastSquaresFit


def fit_layout(layout: Layout) -> Fitted:
    if layout.random or layout.variance_by:
        raise NotImplementedError
    return LeastSquaresFit(layout)


class HoldsFit:
    """The base of the public TrialFit, which lies above this package."""

    _fitted: Fitted


def is_fit(source: Any) -> bool:
    return isinstance(source, Fitted | HoldsFit) or is_statsmodels_object(source)


def fitted_of(source: Any) -> Fitted:
    """Read a statsmodels fit; one that has been read passes through."""
    if isinstance(source, HoldsFit):
        return source._fitted
    return source if isinstance(source, Fitted) else fit_layout(read_layout(source))

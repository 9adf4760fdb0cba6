"""Contrasts, mean separation and assumption checks for designed experiments."""

from ._errors import SpecresError, SpecresWarning
from ._version import __version__

__all__ = ["SpecresError", "SpecresWarning", "__version__"]

"""Named contrasts, their builders, and the forms that ``contrasts=`` accepts."""

from .named import Contrasts

__all__ = ["Contrasts"]

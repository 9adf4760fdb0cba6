"""The whole analysis as one report."""

from .report import Report, analyze

__all__ = ["Report", "analyze"]

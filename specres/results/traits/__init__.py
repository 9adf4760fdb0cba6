"""Many responses on one design."""

from .comparison import TraitComparison, compare_traits

__all__ = ["TraitComparison", "compare_traits"]

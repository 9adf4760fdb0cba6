"""Old paths of the classes that released pickles name."""

from __future__ import annotations

import importlib
import sys

_MOVED = {
    "numerics.box_cox": "numerics.checks.box_cox",
    "numerics.merging": "numerics.comparisons.merging",
    "numerics.pair_tests": "numerics.comparisons.pair_tests",
    "numerics.specific": "numerics.linear.specific",
}


def keep_old_paths() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"specres.{old}"] = importlib.import_module(f"specres.{new}")

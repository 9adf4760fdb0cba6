"""Progress bars for long simulations."""

from __future__ import annotations

from typing import Any

from tqdm import tqdm


def progress_bar(total: int, unit: str, progress: bool | None = None) -> Any:
    """True shows the bar, False hides it, and None shows it once a run has proved long."""
    delay = 3 if progress is None else 0
    return tqdm(total=total, unit=f" {unit}", delay=delay, disable=progress is False, leave=False)

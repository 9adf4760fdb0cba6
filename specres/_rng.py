"""One meaning for every ``rng=`` argument."""

from __future__ import annotations

import numpy as np

from ._errors import SpecresError

Seed = int | np.random.Generator | None

DEFAULT_SEED = 0


def generator(rng: Seed) -> np.random.Generator:
    """An integer is a seed, a Generator is used as it is, and None draws fresh entropy."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise SpecresError(
            f"rng={rng!r} must be a non-negative whole number, a numpy Generator or None."
        ) from None

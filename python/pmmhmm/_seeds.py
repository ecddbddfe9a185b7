"""Random generators from users' seeds."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Seed
from pmmhmm.errors import InputError


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of 0 or more, a numpy Generator or None; got {seed!r}."
        ) from None

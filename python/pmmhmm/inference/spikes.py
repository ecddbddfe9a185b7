"""Frames of a continuous signal that lie so far out that they count as missing."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import float_chunks
from pmmhmm.errors import DataWarning, warn
from pmmhmm.trajectories import Trajectories


def count_spikes(data: Trajectories, bounds: Floats) -> int:
    """The frames with a value that is infinite or outside `bounds`, shape (d, 2)."""
    low, high = np.nan_to_num(bounds).T
    chunks = float_chunks(data, data.n_columns)
    return sum(int(((chunk < low) | (chunk > high)).any(axis=1).sum()) for chunk in chunks)


def warn_of_spikes(count: int, bounds: Floats) -> None:
    if count:
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in bounds[:4])
        warn(
            f"{count:,} frame(s) are spikes far outside the signal ({ranges}) and count as missing. "
            "If they are real, use bins with edges that hold them.",
            DataWarning,
        )

"""The scale of a signal, and where the spikes begin that count as missing."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.engine import Engine
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.inference.frames import Frames
from pmmhmm.trajectories import Trajectories

_LONGEST_SPIKE = 4  # frames; a longer excursion is part of the signal
_SPIKE_SHARE = 0.01  # and so is what holds more than this share of the frames on one side
_NARROWEST_WIDTH = 1e-3  # of a state, beside the spread of the signal


def range_and_bounds(sample: Floats, engine: Engine) -> tuple[Floats, Floats, Floats]:
    """The lowest and the highest values (d,) that the signal holds, and the bounds (d, 2) on its frames."""
    lowest, low_held, high_held, highest = np.stack(engine.map_signal(_extremes), axis=1)
    low, high = np.quantile(sample, [_SPIKE_SHARE, 1 - _SPIKE_SHARE], axis=0, method="nearest")
    low, high = np.minimum(low, low_held.min(axis=0)), np.maximum(high, high_held.max(axis=0))
    if (low == high).any():
        raise InputError(
            f"Column {np.argmax(low == high)} of the signal is constant, so it shows no states. Leave it out."
        )
    bounds = np.column_stack([2 * low - high, 2 * high - low])
    if (lowest < bounds[:, 0]).any() or (highest > bounds[:, 1]).any():
        warn_of_spikes(sum(engine.map_signal(lambda shard, _: count_spikes(Frames(shard), bounds))), bounds)
    return low, high, bounds


def spread_and_floor(sample: Floats, extents: Floats) -> tuple[Floats, Floats]:
    """For each column, a robust standard deviation and the narrowest width that a state may have."""
    spread, step = np.transpose([_spread_and_step(*column) for column in zip(sample.T, extents, strict=True)])
    # A signal in whole counts says nothing about widths below its rounding error.
    return spread, np.maximum(_NARROWEST_WIDTH * spread, np.minimum(step, spread) / np.sqrt(12))


def count_spikes(frames: Frames, bounds: Floats) -> int:
    """The frames with a value that is infinite or outside `bounds`, shape (d, 2)."""
    return frames.dataset.count_outside(bounds.tolist())


def warn_of_spikes(count: int, bounds: Floats) -> None:
    if count:
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in bounds[:4])
        warn(
            f"{count:,} frame(s) are spikes far outside the signal ({ranges}) and count as missing. "
            "If they are real, use bins with edges that hold them.",
            DataWarning,
        )


def _extremes(data: Trajectories, _offsets: Integers) -> Floats:
    """By column: the lowest value, the lowest and highest that are held, and the highest."""
    return Frames(data).dataset.extremes(data.n_columns, _LONGEST_SPIKE + 1)


def _spread_and_step(values: Floats, extent: float) -> tuple[float, float]:
    distinct = np.unique(values)
    low, high = np.quantile(values, [0.16, 0.84])
    if high == low:  # a plateau holds most frames
        low, high = np.quantile(distinct, [0.16, 0.84])
    return float(high - low or extent) / 2, float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0

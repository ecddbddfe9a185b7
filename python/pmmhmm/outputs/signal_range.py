"""The scale of a signal, and where the spikes begin that count as missing."""

from __future__ import annotations

import functools

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import float_chunks
from pmmhmm.engine import Engine
from pmmhmm.errors import DataWarning, InputError, warn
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
        warn_of_spikes(sum(engine.map_signal(functools.partial(_count_shard, bounds))), bounds)
    return low, high, bounds


def spread_and_floor(sample: Floats, extents: Floats) -> tuple[Floats, Floats]:
    """For each column, a robust standard deviation and the narrowest width that a state may have."""
    spread, step = np.transpose([_spread_and_step(*column) for column in zip(sample.T, extents, strict=True)])
    # A signal in whole counts says nothing about widths below its rounding error.
    return spread, np.maximum(_NARROWEST_WIDTH * spread, np.minimum(step, spread) / np.sqrt(12))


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


def _extremes(data: Trajectories, _offsets: Integers) -> Floats:
    """By column: the lowest value, the lowest and highest that are held, and the highest."""
    extremes = np.repeat([[np.inf], [np.inf], [-np.inf], [-np.inf]], data.n_columns, axis=1)
    for chunk in float_chunks(data, data.n_columns):
        for side, outer, inner in ((0, np.fmin, np.maximum), (3, np.fmax, np.minimum)):
            extremes[side] = outer(extremes[side], outer.reduce(chunk, axis=0))
            if len(chunk) > _LONGEST_SPIKE:
                shifts = (chunk[k : len(chunk) - _LONGEST_SPIKE + k] for k in range(_LONGEST_SPIKE + 1))
                held = functools.reduce(inner, shifts)
                held[np.isinf(held)] = np.nan
                extremes[side ^ 1] = outer(extremes[side ^ 1], outer.reduce(held, axis=0))
    return extremes


def _count_shard(bounds: Floats, data: Trajectories, _offsets: Integers) -> int:
    return count_spikes(data, bounds)


def _spread_and_step(values: Floats, extent: float) -> tuple[float, float]:
    distinct = np.unique(values)
    low, high = np.quantile(values, [0.16, 0.84])
    if high == low:  # a plateau holds most frames
        low, high = np.quantile(distinct, [0.16, 0.84])
    return float(high - low or extent) / 2, float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0

"""Which frames of many features may shape a projection and its clusters."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import float_chunks, frames_per_chunk
from pmmhmm.data.periods import Period
from pmmhmm.data.phrases import counted, listing
from pmmhmm.errors import DataWarning, warn
from pmmhmm.trajectories import Trajectories

_FEW = 0.01  # of the frames; more than that are part of the signal
_LONGEST_SPIKE = 4  # frames; a longer excursion may be a state
_MARGINS = (3.0, 100.0)  # in widths of a column's usual range; the second is for features with heavy tails
_MOST_NAMED = 5


def usable_frames(signal: Trajectories, periods: tuple[Period, ...]) -> np.ndarray:
    """A mask over all frames in order: False where one is missing, or is a spike. Wild frames are named."""
    low, high = _usual_range(signal)
    width = np.where((high > low) & [period is None for period in periods], high - low, np.inf)
    for margin in _MARGINS:
        usable, wild = _finite_and_outside(signal, low - margin * width, high + margin * width)
        if len(wild) <= _FEW * usable.sum():
            break
    else:
        return usable
    firsts = np.flatnonzero(np.diff(wild, prepend=-2) > 1)
    lengths = np.diff(firsts, append=len(wild))
    brief = np.repeat(lengths <= _LONGEST_SPIKE, lengths)
    usable[wild[brief]] = False
    _name(signal, wild[brief], "They are brief, so they take no part in finding components and clusters.")
    _name(signal, wild[~brief], "They last, so they are kept, and may take a component and a state.")
    return usable


def _usual_range(signal: Trajectories) -> Floats:
    """By column, the bounds of all but a few frames on either side, from a sample."""
    every = -(-signal.n_frames // max(2 * frames_per_chunk(signal.n_columns), 1000)) | 1
    offsets = (signal.lengths - signal.lengths.cumsum()).tolist()
    picked = (array[offset % every :: every] for array, offset in zip(signal, offsets, strict=True))
    sample = np.concatenate([np.empty((0, signal.n_columns)), *float_chunks(picked, signal.n_columns)])
    sample = np.sort(sample[np.isfinite(sample).all(axis=1)], axis=0)
    few = int(np.ceil(_FEW * len(sample)))
    return sample[[few, -1 - few]] if len(sample) > 2 * few else np.zeros((2, signal.n_columns))


def _finite_and_outside(signal: Trajectories, low: Floats, high: Floats) -> tuple[np.ndarray, Integers]:
    """A mask of the finite frames, and the positions of those among them that pass a bound."""
    finite, outside, start = np.ones(signal.n_frames, bool), [np.empty(0, np.int64)], 0
    for chunk in float_chunks(signal, signal.n_columns):
        inside = (chunk > low) & (chunk < high)
        if not inside.all():
            odd = np.flatnonzero(~inside.all(axis=1))
            finite[start + odd] = seen = np.isfinite(chunk[odd]).all(axis=1)
            outside.append(start + odd[seen])
        start += len(chunk)
    return finite, np.concatenate(outside)


def _name(signal: Trajectories, positions: Integers, fate: str) -> None:
    if not len(positions):
        return
    starts = signal.lengths.cumsum() - signal.lengths
    firsts = positions[np.diff(positions, prepend=-2) > 1]
    named = firsts[:_MOST_NAMED]
    runs = starts.searchsorted(named, side="right") - 1
    places = listing(
        f"frame {frame} of {signal.names[run]}" for run, frame in zip(runs, named - starts[runs], strict=True)
    )
    warn(
        f"The features have {counted(len(positions), 'wild frame')}, far outside the range of all others, "
        f"starting at {places}{' and elsewhere' if len(firsts) > len(named) else ''}. {fate} If they are "
        "faults, set them to NaN.",
        DataWarning,
    )

"""Puts rows on an even time axis: restarts, resets and gaps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import FRAMES, STEPS
from pmmhmm.errors import LimitError
from pmmhmm.io.reading import Reading, Step
from pmmhmm.io.stamps import Spacing, UnevenTimesError, spacing

# Gaps may add this many values, or this multiple of the rows if that is more.
_GAP_VALUES = 10_000_000
_GAP_MULTIPLE = 10


def arrange(
    stamps: np.ndarray, unit: str, values: np.ndarray, reading: Reading, starts: Sequence[int] = ()
) -> tuple[list[np.ndarray], Step | None]:
    """The rows of `values` as evenly spaced trajectories, and their time step.

    The rows at `starts` begin a trajectory, whatever their time.
    Raises `UnevenTimesError` if the stamps lie on no grid.
    """
    if stamps.dtype.kind != "f" and len(stamps) and stamps.max() > 2**53:
        stamps = stamps - stamps.min()  # nanoseconds since 1970 do not fit in a float
    times = np.asarray(stamps, dtype=np.float64)
    timed, firsts = np.isfinite(times), np.array(starts, dtype=np.int64)
    if len(times) and not timed.any():
        raise UnevenTimesError("none is a number")
    if not timed.all():
        lost = np.count_nonzero(~np.isnan(values[~timed].reshape(np.count_nonzero(~timed), -1)).all(axis=1))
        if lost:
            reading.warn(
                f"left out {counted(int(lost), 'row')} with no time. Fill in the times to keep them."
            )
        times, values = times[timed], values[timed]
        firsts = np.setdiff1d(np.cumsum(timed)[firsts - 1], [0, len(times)])
    if len(times) < 2:
        return [values], None
    with np.errstate(over="ignore", invalid="ignore"):  # an absurd stamp is refused below, as a gap
        found = spacing(times, firsts, exact=unit in (FRAMES, STEPS))
    if found.coarse:
        reading.warn(
            f"the times have too few digits to show each step, so the rows are taken as evenly spaced by "
            f"{found.step:.6g}. If rows were lost or repeated, write the times with more digits."
        )
    step = Step(found.step, unit, found.uncertainty)
    if not len(found.jumps):
        return np.split(values, firsts) if len(firsts) else [values], step
    return _trajectories(times, found, firsts, values, reading), step


def _trajectories(
    times: Floats, found: Spacing, starts: Integers, values: np.ndarray, reading: Reading
) -> list[np.ndarray]:
    """Lay out the stretches of rows between the jumps."""
    jumps = np.append(found.jumps, starts - 1)
    order = np.argsort(jumps)
    found = found._replace(
        jumps=jumps[order], advances=np.append(found.advances, np.ones_like(starts))[order]
    )
    rows = np.append(0, found.jumps + 1)
    lengths = np.diff(rows, append=len(times))
    is_start = np.isin(rows, starts)
    firsts, resets = (
        [0],
        [],
    )  # the stretches that start a trajectory, and those that do so by their time alone
    for stretch in (np.flatnonzero((found.advances < 0) | is_start[1:]) + 1).tolist():
        if is_start[stretch] or times[rows[stretch]] < times[rows[firsts[-1]]] + found.step / 2:
            firsts.append(stretch)
            resets += [] if is_start[stretch] else [stretch]
    if resets:
        reading.warn(
            f"the time starts again {counted(len(resets), 'time')} (first after "
            f"{times[rows[resets[0]] - 1]:.10g}), so the data is read as {len(firsts):,} trajectories. "
            "If a run was replaced, delete its rows."
        )
    runs = [slice(start, stop) for start, stop in pairwise([*firsts, len(rows)])]
    frames = np.append(0, np.cumsum(lengths[:-1] - 1 + found.advances))
    kept = lengths.copy()
    for run in runs:
        earliest = np.minimum.accumulate(frames[run][::-1])[::-1]
        kept[run][:-1] = np.clip(earliest[1:] - frames[run][:-1], 0, lengths[run][:-1])
        frames[run] -= earliest[0]
    if superseded := int((lengths - kept).sum()):
        first = (rows + kept)[(kept < lengths).argmax()]
        reading.warn(
            f"left out {counted(superseded, 'row')} that a restart wrote again (first at time "
            f"{times[first]:.10g}); the later rows are kept. Put independent runs in separate files."
        )
    if missing := sum(int(frames[run][-1] + kept[run][-1] - kept[run].sum()) for run in runs):
        _admit_gaps(missing, times, int(found.jumps[found.advances.argmax()]), values[0].size, reading)
    return [_on_grid(values, rows[run], kept[run], frames[run]) for run in runs]


def _admit_gaps(missing: int, times: Floats, widest: int, width: int, reading: Reading) -> None:
    where = f"the widest is from {times[widest]:.10g} to {times[widest + 1]:.10g}"
    if missing > max(_GAP_VALUES // width, _GAP_MULTIPLE * len(times)):
        raise LimitError(
            f"{reading.name}: gaps in the time would add {missing:,} missing frames to {len(times):,} "
            f"rows; {where}. Correct the time there, or split the data in two."
        )
    reading.budget.spend(8 * missing * width, f"Filling the gaps in {reading.name}")
    reading.warn(
        f"gaps in the time became {counted(missing, 'missing frame')}; {where}. If the recording was "
        "stopped there, split the data in two."
    )


def _on_grid(values: np.ndarray, rows: Integers, lengths: Integers, frames: Integers) -> np.ndarray:
    """One trajectory, from stretches that start at `rows` in `values` and at `frames` in the result."""
    if len(rows) == 1:
        return values[rows[0] : rows[0] + lengths[0]]
    shape = (frames[-1] + lengths[-1], *values.shape[1:])
    result = np.empty(shape, values.dtype) if shape[0] == lengths.sum() else np.full(shape, np.nan)
    for row, length, frame in zip(rows.tolist(), lengths.tolist(), frames.tolist(), strict=True):
        result[frame : frame + length] = values[row : row + length]
    return result

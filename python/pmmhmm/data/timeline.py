"""Puts rows on an even time axis: restarts, resets and gaps."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.reading import Reading, Step, counted
from pmmhmm.data.stamps import UnevenTimesError, spacing
from pmmhmm.data.units import FRAMES, STEPS
from pmmhmm.errors import LimitError

# Gaps may add this many values, or this multiple of the rows if that is more.
_GAP_VALUES = 10_000_000
_GAP_MULTIPLE = 10


def arrange(
    stamps: np.ndarray, unit: str, values: np.ndarray, reading: Reading
) -> tuple[list[np.ndarray], Step | None]:
    """The rows of `values` as evenly spaced trajectories, and their time step.

    Raises `UnevenTimesError` if the stamps lie on no grid.
    """
    if stamps.dtype.kind != "f" and len(stamps) and stamps.max() > 2**53:
        stamps = stamps - stamps.min()  # nanoseconds since 1970 do not fit in a float
    times = np.asarray(stamps, dtype=np.float64)
    timed = np.isfinite(times)
    if len(times) and not timed.any():
        raise UnevenTimesError("none is a number")
    if not timed.all():
        lost = np.count_nonzero(~np.isnan(values[~timed].reshape(np.count_nonzero(~timed), -1)).all(axis=1))
        if lost:
            reading.warn(
                f"left out {counted(int(lost), 'row')} with no time. Fill in the times to keep them."
            )
        times, values = times[timed], values[timed]
    if len(times) < 2:
        return [values], None
    with np.errstate(over="ignore", invalid="ignore"):  # an absurd stamp is refused below, as a gap
        found = spacing(times, exact=unit in (FRAMES, STEPS))
    if found.coarse:
        reading.warn(
            f"the times have too few digits to show each step, so the rows are taken as evenly spaced by "
            f"{found.step:.6g}. If rows were lost or repeated, write the times with more digits."
        )
    step = Step(found.step, unit, found.uncertainty)
    if found.advances is None:
        return [values], step
    _check_no_stray_stamp(times, found.advances)
    return _runs(times, found.advances, found.step, values, reading), step


def _check_no_stray_stamp(times: Floats, advances: Integers) -> None:
    """One wrong stamp would pass for a restart and a gap, and cost every row in between."""
    stray = (advances[:-1] + advances[1:] == 2) & (np.abs(advances[:-1] - 1) > 2)
    if stray.any():
        row = int(stray.argmax())
        before, wrong, after = times[row : row + 3]
        raise UnevenTimesError(f"{wrong:.10g} stands between {before:.10g} and {after:.10g}")


def _runs(
    times: Floats, advances: Integers, step: float, values: np.ndarray, reading: Reading
) -> list[np.ndarray]:
    starts = [0]
    for row in (np.flatnonzero(advances <= 0) + 1).tolist():
        if times[row] < times[starts[-1]] + step / 2 and advances[row - 1] < 0:
            starts.append(row)
    if len(starts) > 1:
        reading.warn(
            f"the time starts again {counted(len(starts) - 1, 'time')} (first after "
            f"{times[starts[1] - 1]:.10g}), so the data is read as {len(starts):,} trajectories. "
            "If a run was replaced, delete its rows."
        )
    runs = [
        _latest_rows(start, advances[start : stop - 1]) for start, stop in pairwise([*starts, len(times)])
    ]
    superseded = len(times) - sum(len(rows) for rows, _ in runs)
    if superseded:
        kept = np.zeros(len(times), dtype=bool)
        kept[np.concatenate([rows for rows, _ in runs])] = True
        reading.warn(
            f"left out {counted(superseded, 'row')} that a restart wrote again (first at time "
            f"{times[kept.argmin()]:.10g}); the later rows are kept. Put independent runs in separate files."
        )
    missing = sum(int(frames[-1]) + 1 - len(frames) for _, frames in runs)
    if missing:
        widest = int(advances.argmax())
        where = f"the widest is from {times[widest]:.10g} to {times[widest + 1]:.10g}"
        if missing > max(_GAP_VALUES // values[0].size, _GAP_MULTIPLE * len(times)):
            raise LimitError(
                f"{reading.name}: gaps in the time would add {missing:,} missing frames to {len(times):,} "
                f"rows; {where}. Correct the time there, or split the data in two."
            )
        reading.budget.spend(8 * missing * values[0].size, f"Filling the gaps in {reading.name}")
        reading.warn(
            f"gaps in the time became {counted(missing, 'missing frame')}; {where}. If the recording was "
            "stopped there, split the data in two."
        )
    return [_on_grid(values[rows], frames) for rows, frames in runs]


def _latest_rows(start: int, advances: Integers) -> tuple[Integers, Integers]:
    """The rows of one run that no later row supersedes, and the frame of each."""
    frames = np.concatenate([[0], np.cumsum(advances)])
    earliest_later = np.minimum.accumulate(frames[::-1])[::-1]
    rows = np.flatnonzero(np.append(frames[:-1] < earliest_later[1:], True))
    return start + rows, frames[rows] - frames[rows[0]]


def _on_grid(values: np.ndarray, frames: Integers) -> np.ndarray:
    if frames[-1] + 1 == len(frames):
        return values
    filled = np.full((frames[-1] + 1, *values.shape[1:]), np.nan)
    filled[frames] = values
    return filled

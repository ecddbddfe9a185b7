"""From time stamps, which may be rounded, to the time step and the number of frames between rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.io.digits import Digits, digits_used

_SAMPLE = 2000
_FINEST_ROWS = 200
_JITTER = 0.3  # of a step
_STRETCH = 1 << 15


class UnevenTimesError(Exception):
    """The stamps lie on no even grid. The message says why."""


class Spacing(NamedTuple):
    """The time step, and the jumps: the rows after which time does not advance by one frame."""

    step: float
    uncertainty: float  # relative
    jumps: Integers
    advances: Integers  # in frames, at each jump
    coarse: bool = False  # whether even the finest stamps are too coarse to tell rounding from lost rows


class _Stretch(NamedTuple):
    """The ordinary differences in a stretch of stamps."""

    size: int
    mean: float
    std: float
    least: float
    greatest: float


def rises_evenly(values: np.ndarray, starts: Sequence[int] | Integers = (), *, named: bool = False) -> bool:
    """Whether the first values look like time stamps, restarts and gaps allowed, and any jump at `starts`.

    Unless the column is `named` like a time, it takes more: labels that go round in a cycle rise too.
    """
    sample = np.asarray(values[:_SAMPLE], dtype=np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        known = np.isfinite(sample)
        steps = np.diff(sample[known])
        if len(starts):
            steps = steps[~np.isin(np.flatnonzero(known)[1:], starts[:_SAMPLE])]
        forward = steps[steps > 0]
        if len(forward) < (1 if named else 2):
            return False
        restarts = np.count_nonzero(sample[1:] == sample[0]) if len(steps) >= 10 * np.sum(steps < 0) else 0
        if not named and np.count_nonzero(steps < 0) > max(1, 0.01 * len(steps), restarts):
            return False
        tolerance = 0.4 if named or len(steps) >= 10 else 0.02
        even = np.abs(steps / _lower_median(forward) - 1) <= tolerance
    return bool(even.mean() >= (0.6 if len(steps) > 2 else 1))


def spacing(times: Floats, starts: Integers, *, exact: bool) -> Spacing:
    """Analyse two or more finite stamps, of which those at `starts` begin another trajectory.

    `exact` ones, such as step numbers, are never rounded.
    """
    head = np.diff(times[: _STRETCH + 1])
    spread = float(np.ptp(head))
    if len(head) == len(times) - 1 and 0 <= 1000 * spread < head[0]:
        none = np.empty(0, dtype=np.int64)
        return Spacing(*_simplest(times[-1] - times[0], len(head), spread), none, none)
    if head.max() <= 0 or np.count_nonzero(head > 0) < np.count_nonzero(head < 0):
        raise UnevenTimesError("they do not rise")
    digits = Digits() if exact else digits_used(times)
    if not exact and (blurred := _blurred_spacing(times, starts, digits)):
        return blurred
    resolution = digits.resolution(times[: _STRETCH + 1])
    finest = np.sort(resolution)[min(_FINEST_ROWS, len(head) - 1)]
    fine = head[(resolution <= finest) & (head >= 0)]
    step, coarse = _typical_step(fine if fine.any() else head[head >= 0], finest)

    stretches, jumps, off_grid = _scan(times, step, digits)
    n_stretches, jumps = 1 + len(jumps), np.setdiff1d(jumps, starts - 1, assume_unique=True)
    differences = times[jumps + 1] - times[jumps]
    count = sum(stretch.size for stretch in stretches)
    if not count or count < np.count_nonzero(differences > 0):
        raise UnevenTimesError(f"most steps differ from the typical one of {step:.6g}")
    spread = max(stretch.greatest for stretch in stretches) - min(stretch.least for stretch in stretches)
    span = sum(stretch.size * stretch.mean for stretch in stretches)
    step, uncertainty = _simplest(span, count, spread * n_stretches)
    _check_steady(stretches, step, spread)

    frames = np.clip(differences / step, -(2.0**40), 2.0**40)
    advances = np.rint(frames).astype(np.int64)
    off_grid += int(np.count_nonzero((np.abs(frames - advances) > _JITTER) & (np.abs(frames) < 10)))
    if off_grid > max(0.1 * (len(times) - 1), 1):
        raise UnevenTimesError(f"{off_grid:,} steps are no multiple of the typical one of {step:.6g}")
    _check_one_stride(times, jumps, advances, step)
    _check_no_stray_stamp(times, jumps, advances)
    return Spacing(step, uncertainty, jumps, advances, coarse)


def _blurred_spacing(times: Floats, starts: Integers, digits: Digits) -> Spacing | None:
    """The step from the whole span, if single precision blurs the stamps and they keep to straight lines.

    A stamp may have been rounded twice, before and after a change of unit.
    """
    blur, late = 2.0**-22 * np.abs(times[[0, -1]]).max(), np.diff(times[-_SAMPLE:])
    usual = np.abs(late - _lower_median(late))
    if np.mean((usual > 0.05 * _lower_median(late)) & (usual <= blur)) < 0.01:  # the stamps are sharp
        return None
    steps = np.diff(times)
    is_jump = (steps < 0) | (steps > _lower_median(late) + 1.5 * blur)
    is_jump[starts - 1] = True
    lines = [line for line in np.split(times, np.flatnonzero(is_jump) + 1) if len(line) > 1]
    span, count = sum(line[-1] - line[0] for line in lines), int(np.count_nonzero(~is_jump))
    if not 0 < span < 10 * blur * count < 2000 * span:
        return None
    step, spread = span / count, 0.0
    for line in lines:
        errors = line - step * np.arange(len(line))
        spread = max(spread, float(np.ptp(errors)))
        # Rounding averages out over a block of rows; a lost or repeated row shifts all that follow by a step.
        size = max(min(int(16 * (1 + spread / step) ** 2), len(line) // 4), 1)
        means = errors[: len(line) // size * size].reshape(-1, size).mean(axis=1)
        if spread > 2 * blur + digits.absolute or np.abs(np.diff(means)).max() > 0.45 * step:
            return None
    step, uncertainty = _simplest(span, count, 2 * spread * len(lines))
    jumps = np.setdiff1d(np.flatnonzero(is_jump), starts - 1)
    advances = np.rint(np.clip(steps[jumps] / step, -(2.0**40), 2.0**40)).astype(np.int64)
    _check_one_stride(times, jumps, advances, step)
    _check_no_stray_stamp(times, jumps, advances)
    return Spacing(step, uncertainty, jumps, advances, spread > 2 * step)


def _scan(times: Floats, step: float, digits: Digits) -> tuple[list[_Stretch], Integers, int]:
    """Sort the differences into ordinary ones and jumps, and count the ordinary ones that jitter much."""
    size = int(np.clip((len(times) + 6) // 8, 4, _STRETCH))
    stretches, jumps, off_grid = [], [np.empty(0, dtype=np.int64)], 0
    for start in range(0, len(times) - 1, size):
        stamps = times[start : start + size + 1]
        steps = np.diff(stamps)
        errors = np.abs(steps - step)
        if errors.max() > _JITTER * step:
            low, high = np.abs(stamps).min(), np.abs(stamps).max()
            ends = digits.resolution(np.array([low, low, high]))
            resolution = ends[:1] if ends[0] == ends[1] else digits.resolution(stamps)  # mostly one value
            # A step of just one unit in the last place is printed exactly, so 0 or 2 units are a jump.
            slack = np.where(np.abs(step - resolution) < 1e-3 * step, 0, 1.001 * resolution)
            rounded = (errors <= slack) & (steps >= 0)
            ordinary = rounded | (errors < 0.5 * step)
            off_grid += int(np.count_nonzero(ordinary & ~rounded & (errors > _JITTER * step)))
            jumps.append(start + np.flatnonzero(~ordinary))
            steps = steps[ordinary]
        if len(steps):
            stretches.append(_Stretch(len(steps), steps.mean(), steps.std(), steps.min(), steps.max()))
    return stretches, np.concatenate(jumps), off_grid


def _lower_median(values: Floats) -> float:
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


def _simplest(span: float, count: int, doubt: float) -> tuple[float, float]:
    """The step or rate with the fewest digits that `count` steps over `span` ± `doubt` allow."""
    step, uncertainty = float(span / count), float(doubt / span)
    for digits in range(12):
        for candidate in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}")):
            if abs(candidate / step - 1) <= 0.6 * uncertainty + 1e-11:
                return candidate, uncertainty
    return step, uncertainty


def _typical_step(steps: Floats, resolution: float) -> tuple[float, bool]:
    """The step behind differences that are not negative, and whether only their mean shows it."""
    median = _lower_median(steps)
    if median < 2.5 * resolution:
        # Rounding mixes two neighbouring differences as evenly as can be; lost or repeated rows do not.
        units, usual = np.rint(steps / resolution), round(median / resolution)
        for other in (usual + 1, usual - 1):
            mixed = units[(units == usual) | (units == other)]
            others = np.count_nonzero(mixed == other)
            if others < (2 if usual == 0 else max(8, 0.1 * len(mixed))):
                continue
            start = mixed[: max(_FINEST_ROWS, 4 * len(mixed) // others)]
            if np.ptp(np.cumsum(start - mixed.mean())) <= 1.5:
                _check_not_interleaved(units)
                return float(mixed.mean() * resolution), min(usual, other) < 2
    if median == 0:
        _check_not_interleaved(steps)
    return _lower_median(steps[steps > 0]), False


def _check_not_interleaved(steps: Floats) -> None:
    sizes = np.diff(np.flatnonzero(steps > 0), prepend=-1)
    if len(sizes) > 1 and sizes.min() == sizes.max() > 1:
        raise UnevenTimesError(f"each is on {sizes[0]} rows, as when several walkers or molecules take turns")


def _check_steady(stretches: list[_Stretch], step: float, spread: float) -> None:
    """Refuse a change of rate that is too small to look like a gap."""
    for stretch in stretches:
        allowed = max(0.02 * step, spread / stretch.size) + 4 * stretch.std / np.sqrt(stretch.size)
        if stretch.size >= 4 and abs(stretch.mean - step) > allowed:
            raise UnevenTimesError(
                f"the step is {step:.6g} on average, but {stretch.mean:.6g} in one stretch"
            )


def _check_one_stride(times: Floats, jumps: Integers, advances: Integers, step: float) -> None:
    """Refuse a long series of equal gaps, which is another output stride and not lost frames."""
    starts = np.append(0, np.flatnonzero((np.diff(jumps) != 1) | (np.diff(advances) != 0)) + 1)
    changed = starts[np.diff(starts, append=len(jumps)) >= np.clip(len(times) // 4, 4, 12)]
    if len(changed):
        before, after = times[jumps[changed[0]] :][:2]
        raise UnevenTimesError(
            f"the step is {step:.6g} in part of the data, but {after - before:.6g} from time {before:.10g} on"
        )


def _check_no_stray_stamp(times: Floats, jumps: Integers, advances: Integers) -> None:
    """One wrong stamp would pass for a restart and a gap, and cost every row in between."""
    stray = (np.diff(jumps) == 1) & (advances[:-1] + advances[1:] == 2) & (np.abs(advances[:-1] - 1) > 2)
    if stray.any():
        before, wrong, after = times[jumps[stray.argmax()] :][:3]
        raise UnevenTimesError(f"{wrong:.10g} stands between {before:.10g} and {after:.10g}")

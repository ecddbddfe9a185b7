"""From time stamps, which may be rounded, to the time step and the number of frames between rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmmhmm._types import Floats, Integers

_SAMPLE = 2000
_FINEST_ROWS = 200
_JITTER = 0.3  # of a step
_STEADY_STRETCHES = 8


class UnevenTimesError(Exception):
    """The stamps lie on no even grid. The message says why."""


class Spacing(NamedTuple):
    step: float
    uncertainty: float  # relative
    advances: Integers | None  # frames from each row to the next; None if all are 1
    coarse: bool = False  # whether even the finest stamps are too coarse to tell rounding from lost rows


def rises_evenly(values: np.ndarray, least: int) -> bool:
    """Whether the first values look like time stamps, restarts and gaps allowed."""
    sample = np.asarray(values[:_SAMPLE], dtype=np.float64)
    steps = np.diff(sample[np.isfinite(sample)])
    forward = steps[steps > 0]
    if len(forward) < least - 1:
        return False
    typical = _lower_median(forward)
    return bool(np.mean(np.abs(steps - typical) <= 0.4 * typical) >= (0.6 if len(steps) > 2 else 1))


def spacing(times: Floats, *, exact: bool) -> Spacing:
    """Analyse two or more finite stamps. `exact` ones, such as step numbers, are never rounded."""
    steps = np.diff(times)
    least, greatest = float(steps.min()), float(steps.max())
    if least > 0 and greatest - least <= 1e-3 * least:
        return Spacing(*_simplest(times[-1] - times[0], len(steps), greatest - least), None)
    if np.count_nonzero(steps > 0) < max(np.count_nonzero(steps < 0), 1):
        raise UnevenTimesError("they do not rise")
    resolution = np.zeros(len(steps)) if exact else _resolution(times)
    finest = np.partition(resolution, min(_FINEST_ROWS, len(steps) - 1))[min(_FINEST_ROWS, len(steps) - 1)]
    fine_steps = steps[(resolution <= finest) & (steps >= 0)]
    step, coarse = _typical_step(fine_steps if fine_steps.any() else steps[steps >= 0], finest)

    rounded = _explained_by_rounding(steps, step, resolution)
    ordinary = rounded | (np.abs(steps - step) < 0.5 * step)
    regular = steps[ordinary]
    if len(regular) < 0.5 * np.count_nonzero(steps > 0):
        raise UnevenTimesError(f"most steps differ from the typical one of {step:.6g}")
    stretches = 1 + np.count_nonzero(ordinary[1:] & ~ordinary[:-1])
    step, uncertainty = _simplest(regular.sum(), len(regular), np.ptp(regular) * stretches)
    _check_steady(regular, step)

    frames = np.clip(steps / step, -(2.0**40), 2.0**40)
    advances = np.where(ordinary, 1, np.rint(frames)).astype(np.int64)
    off_grid = np.count_nonzero(~rounded & (np.abs(frames - advances) > _JITTER) & (np.abs(frames) < 10))
    if off_grid > max(0.1 * len(steps), 1):
        raise UnevenTimesError(f"{off_grid:,} steps are no multiple of the typical one of {step:.6g}")
    _check_one_stride(times, advances, step)
    return Spacing(step, uncertainty, None if ordinary.all() else advances, coarse)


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


def _resolution(times: Floats) -> Floats:
    """For each step, the unit in the last place of its stamps, judged by the digits that they use."""
    picks = np.random.default_rng(0).integers(len(times), size=_SAMPLE)
    sample = np.abs(np.concatenate([times[:_SAMPLE], times[picks], times[-_SAMPLE:]]))
    sample = sample[sample > 0]

    def is_multiple(unit: float | Floats) -> bool:
        return bool((np.abs(sample - np.rint(sample / unit) * unit) <= 1e-15 * sample).all())

    def decade(values: Floats) -> Floats:
        return 10.0 ** np.floor(np.log10(np.maximum(values, 1e-300)))

    size = np.maximum(np.abs(times[1:]), np.abs(times[:-1]))
    decimals = next((10.0**-places for places in range(16) if is_multiple(10.0**-places)), 0.0)
    resolution = np.full(len(size), decimals)
    digits = next(
        (10.0**-places for places in range(2, 10) if is_multiple(decade(sample) * 10.0**-places)), 0.0
    )
    if digits * decade(sample).max() > decimals:
        resolution = np.maximum(resolution, decade(size) * digits)
    if size.max() < 1e38 and (np.abs(sample - sample.astype(np.float32)) <= decimals / 2).all():
        resolution = np.maximum(resolution, np.spacing(size.astype(np.float32)))
    return resolution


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


def _explained_by_rounding(steps: Floats, step: float, resolution: Floats) -> np.ndarray:
    """Which differences are one step, once the rounding of their stamps is allowed for."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # A step of just one unit in the last place is printed exactly, so 0 or 2 units mean an event.
        slack = np.where(np.abs(step / resolution - 1) < 1e-3, 0, 1.001 * resolution)
    return (np.abs(steps - step) <= slack) & (steps >= 0)


def _check_steady(steps: Floats, step: float) -> None:
    """Refuse a change of rate that is too small to look like a gap."""
    for stretch in np.array_split(steps, max(min(_STEADY_STRETCHES, len(steps) // 4), 1)):
        noise = 4 * stretch.std() / np.sqrt(len(stretch))
        if (
            len(steps) >= 20
            and abs(stretch.mean() - step) > max(0.02 * step, np.ptp(steps) / len(stretch)) + noise
        ):
            raise UnevenTimesError(
                f"the step is {step:.6g} on average, but {stretch.mean():.6g} in one stretch"
            )


def _check_one_stride(times: Floats, advances: Integers, step: float) -> None:
    """Refuse a long stretch of equal gaps, which is another output stride and not lost frames."""
    starts = np.flatnonzero(np.diff(advances, prepend=advances[0] - 1))
    lengths = np.diff(starts, append=len(advances))
    changed = (advances[starts] != 1) & (lengths >= np.clip(len(advances) // 4, 4, 12))
    if changed.any():
        row = starts[changed][0]
        raise UnevenTimesError(
            f"the step is {step:.6g} in part of the data, but {times[row + 1] - times[row]:.6g} from "
            f"time {times[row]:.10g} on"
        )

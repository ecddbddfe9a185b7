"""Times with units: the frame spacing `dt`, lags, and times for display."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError

Time = float | str | tuple[float, str] | datetime.timedelta | np.timedelta64

FRAMES = "frames"
STEPS = "steps"
UNSTATED = "time units"

_FEMTOSECONDS = {
    "fs": 1,
    "ps": 10**3,
    "ns": 10**6,
    "us": 10**9,
    "ms": 10**12,
    "s": 10**15,
    "min": 60 * 10**15,
    "h": 3600 * 10**15,
}
_SPELLINGS = {
    "fs": ("fsec", "femtosecond"),
    "ps": ("psec", "picosecond"),
    "ns": ("nsec", "nanosecond"),
    "us": ("μs", "usec", "μsec", "microsecond"),
    "ms": ("msec", "millisecond"),
    "s": ("sec", "second"),
    "min": ("minute",),
    "h": ("hr", "hour"),
    FRAMES: ("frame",),
    STEPS: ("step",),
    UNSTATED: ("time unit",),
}
_UNITS = {
    spelling: unit
    for unit, words in _SPELLINGS.items()
    for spelling in (unit, *words, *(word + "s" for word in words if not word.endswith("s")))
} | {"mins": "min"}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)


def time_unit_named(word: str) -> str | None:
    """Our spelling of a time unit, or None if `word` is not one."""
    return _UNITS.get(word.strip().casefold())  # casefold turns the micro sign into mu


def is_physical(unit: str) -> bool:
    """Whether `unit` converts to seconds."""
    return unit in _FEMTOSECONDS


def conversion_factor(unit: str, target: str) -> float | None:
    """How many `target` make one `unit`, or None if they do not convert."""
    if unit == target:
        return 1.0
    if is_physical(unit) and is_physical(target):
        return _FEMTOSECONDS[unit] / _FEMTOSECONDS[target]
    return None


def parse_time(value: Time) -> tuple[float, str]:
    """Split a time into its number and its unit. A bare number has the unit "time units".

    Examples
    --------
    >>> parse_time("0.7 µs")
    (0.7, 'us')
    """
    number: Any
    if isinstance(value, datetime.timedelta | np.timedelta64):
        number, word = _seconds(value), "s"
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip())):
        number, word = float(match[1]), match[2]
    elif isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[1], str):
        number, word = value
    else:
        number, word = value[()] if isinstance(value, np.ndarray) else value, ""
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not math.isfinite(number):
        raise InputError(f'{value!r} is not a time. Write a finite number and a unit, such as "10 ns".')
    unit = time_unit_named(word) if word else UNSTATED
    if unit is None:
        raise InputError(
            f"{word!r} in {value!r} is not a unit of time. Use one of {', '.join(_FEMTOSECONDS)}, "
            'as in "0.5 ns".'
        )
    return float(number), unit


def _seconds(span: Any) -> float:
    if hasattr(span, "to_timedelta64"):  # pandas keeps nanoseconds that total_seconds drops
        span = span.to_timedelta64()
    return float(np.timedelta64(span) / np.timedelta64(1, "s"))


def parse_dt(dt: Time | None) -> tuple[float, str]:
    """The time between frames and its unit; without one, time is counted in frames.

    Examples
    --------
    >>> parse_dt("10 ns"), parse_dt(None)
    ((10.0, 'ns'), (1.0, 'frames'))
    """
    if dt is None:
        return 1.0, FRAMES
    value, unit = parse_time(dt)
    if value <= 0:
        raise InputError(f'dt is the time between frames and must be positive, such as "10 ns"; got {dt!r}.')
    if unit == UNSTATED and value == 1 and not isinstance(dt, tuple | list):
        return 1.0, FRAMES
    if unit == FRAMES and value != 1:
        raise InputError(f'dt is the time between frames, such as "10 ns"; it cannot be {dt!r}.')
    return value, unit


def lag_in_frames(lag: Time, dt: float, time_unit: str) -> int:
    """A lag, given as a whole number of frames or as a time with a unit, in frames.

    Examples
    --------
    >>> lag_in_frames("0.7 us", 10.0, "ns")
    70
    """
    try:
        value, unit = parse_time(lag)
    except InputError as error:
        raise InputError(f"The lag must be a whole number of frames or a time. {error}") from None
    if value <= 0:
        raise InputError(f"The lag must be at least one frame; got {lag!r}.")
    if unit in (FRAMES, UNSTATED):
        if not value.is_integer():
            raise InputError(
                f"A lag without a unit counts frames and must be whole; got {lag!r}. "
                'For a time, add its unit, as in "0.5 ns".'
            )
        return int(value)
    frames = _converted(value, unit, time_unit) / dt
    nearest = round(frames) if math.isfinite(frames) else 0
    # The slack is for a dt that came from rounded time stamps.
    if nearest < 1 or abs(frames - nearest) > min(1e-3 * nearest, 0.05):
        below = max(nearest - (nearest > frames), 1)
        raise InputError(
            f"The lag {lag!r} is {frames:.6g} frames of {dt:g} {time_unit}, and must be a whole number of "
            f"them. Take {below} or {below + 1} frames ({below * dt:g} or {(below + 1) * dt:g} {time_unit})."
        )
    return nearest


def _converted(value: float, unit: str, time_unit: str) -> float:
    factor = 1.0 if unit == UNSTATED else conversion_factor(unit, time_unit)
    if factor is not None:
        return value * factor
    if is_physical(time_unit):
        raise InputError(f"A time in {unit} cannot be used here. Give it in a unit such as {time_unit}.")
    raise InputError(
        f"A time in {unit} needs the time between frames, but time is counted in {time_unit} here. "
        'Give the data a dt with a unit, such as dt="10 ns" (--dt "10 ns"), or use a plain number.'
    )


def to_time_unit(times: Any, time_unit: str) -> Floats:
    """Times as numbers in `time_unit`, in the shape given. Plain numbers are in that unit already.

    Examples
    --------
    >>> to_time_unit([5, "3 us"], "ns").tolist()
    [5.0, 3000.0]
    """
    array = np.asarray(times)
    if array.dtype.kind in "iuf":
        return array.astype(np.float64)
    converted = [_converted(*parse_time(_plain(time)), time_unit) for time in array.flat]
    return np.array(converted, dtype=np.float64).reshape(array.shape)


def _plain(item: Any) -> Any:
    return str(item) if isinstance(item, np.str_) else item


def readable_unit(value: float, time_unit: str) -> str:
    """The unit from fs to s in which `value` lies between 1 and 1000, if `time_unit` converts."""
    if not is_physical(time_unit) or time_unit in ("min", "h") or not math.isfinite(value) or value == 0:
        return time_unit
    femtoseconds = abs(value) * _FEMTOSECONDS[time_unit]
    fitting = (unit for unit in ("s", "ms", "us", "ns", "ps") if femtoseconds >= 0.9995 * _FEMTOSECONDS[unit])
    return next(fitting, "fs")


def unit_symbol(unit: str) -> str:
    """A unit as it is shown to a reader."""
    return "µs" if unit == "us" else unit


def singular_symbol(unit: str) -> str:
    """The same for one of it, as in "1 frame" and "1/frame"."""
    return unit.removesuffix("s") if unit in (FRAMES, STEPS, UNSTATED) else unit_symbol(unit)


def format_time(value: float, time_unit: str) -> str:
    """A time to three digits, in the unit that reads best.

    Examples
    --------
    >>> format_time(43600, "ns")
    '43.6 µs'
    """
    unit = readable_unit(value, time_unit)
    scaled = _converted(value, time_unit, unit)
    digits = f"{scaled:.0f}" if 999.5 <= abs(scaled) < 1e7 else f"{scaled:.3g}"
    return f"{digits} {singular_symbol(unit) if digits == '1' else unit_symbol(unit)}"

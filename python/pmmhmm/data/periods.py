"""The bounds of columns that wrap round, as angles do."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm.errors import InputError

Period = tuple[float, float] | None


def checked_periods(periods: Any, width: int) -> tuple[Period, ...]:
    """A period or None for each of `width` columns. One (low, high) pair stands for all."""
    if periods is None:
        return (None,) * width
    try:
        if len(periods) == 2 and all(isinstance(bound, int | float | np.number) for bound in periods):
            periods = [periods] * width
        checked = tuple(None if pair is None else _period(*pair) for pair in periods)
    except (TypeError, ValueError):
        checked = ()
    if len(checked) != width:
        raise InputError(
            f"A period is a pair (low, high) with low < high. Give one pair, or a pair or None for each of "
            f"the {width} columns; got {periods!r}."
        )
    return checked


def _period(low: float, high: float) -> Period:
    if not -np.inf < low < high < np.inf:
        raise ValueError
    return float(low), float(high)

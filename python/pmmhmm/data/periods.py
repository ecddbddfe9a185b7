"""The bounds of columns that wrap round, as angles do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmmhmm.data.arrays import sample_of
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


def values_outside_periods(arrays: Sequence[np.ndarray], periods: Sequence[Period]) -> str | None:
    """A warning, if the values do not keep to their periods, as when degrees are taken for radians."""
    if not any(periods):
        return None
    for index, (values, period) in enumerate(zip(sample_of(arrays).T, periods, strict=True)):
        if period is None or not len(values := values[np.isfinite(values)]):
            continue
        low, high = period
        share = np.mean(np.abs(values - (low + high) / 2) > 0.52 * (high - low))
        if share > 0.01:
            return (
                f"{share:.0%} of the values{f' in column {index}' * (len(periods) > 1)} lie outside their "
                f"period of {low:.4g} to {high:.4g}, and are wrapped into it. They run from "
                f"{values.min():.4g} to {values.max():.4g}: check that the period is in their unit, degrees "
                "or radians."
            )
    return None

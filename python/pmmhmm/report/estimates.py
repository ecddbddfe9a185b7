"""The numbers that a report states, each with its interval."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import collect_warnings
from pmmhmm.kinetics.frozen import Frozen

if TYPE_CHECKING:
    from pmmhmm.error_bars.uncertainty import Uncertainty
    from pmmhmm.models.hmm import HMM


@dataclass(frozen=True, eq=False)
class Estimate(Frozen):
    """A value with its 95% interval, all of one shape. The ends are NaN where there is no interval."""

    value: Floats
    low: Floats
    high: Floats


def estimates_of(model: HMM, errors: Uncertainty | None) -> dict[str, Estimate]:
    quantities: dict[str, Callable[[HMM], Floats | None]] = {
        "stationary_distribution": lambda each: each.stationary_distribution,
        "lifetimes": lambda each: each.lifetimes,
        "timescales": lambda each: each.timescales,
        "rate_matrix": lambda each: each.rate_matrix,
        "means": lambda each: each._means_of_signal(),
        "stds": lambda each: getattr(each.outputs, "stds", None),
    }
    found = {}
    for name, quantity in quantities.items():
        if (value := quantity(model)) is None:
            continue
        low = high = np.full_like(value, np.nan)
        if errors is not None:
            with collect_warnings():  # what is repaired in a sample says nothing of the model
                low, high = errors.interval(quantity)
        found[name] = Estimate(np.array(value), np.array(low), np.array(high))
    return found

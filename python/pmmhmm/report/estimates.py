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

_UNSEEN_JUMPS = 0.5
_RULE_OF_THREE = 3.0  # events that go unseen one time in twenty


@dataclass(frozen=True, eq=False)
class Estimate(Frozen):
    """A value with its 95% interval, all of one shape. The ends are NaN where there is no interval."""

    value: Floats
    low: Floats
    high: Floats


def estimates_of(model: HMM, errors: Uncertainty | None, bounds: Floats | None = None) -> dict[str, Estimate]:
    """`bounds` holds upper bounds for the links that the search of a scheme has dropped, and else NaN."""
    quantities: dict[str, Callable[[HMM], Floats | None]] = {
        "stationary_distribution": lambda each: each.stationary_distribution,
        "lifetimes": lambda each: each.lifetimes,
        "timescales": lambda each: each.timescales,
        "rate_matrix": lambda each: each.rate_matrix,
        "means": lambda each: each._means_of_signal(),
        "stds": lambda each: each.outputs._widths(),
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
    if "means" not in found and (angles := model.outputs._centres(model.discretisation)) is not None:
        unknown = np.full_like(angles, np.nan)  # an interval would break at the seam
        found["means"] = Estimate(np.array(angles), unknown, unknown)
    found["rate_matrix"] = _with_upper_bounds(found["rate_matrix"], model, bounds)
    return found


def time_in_states(model: HMM) -> Floats:
    """How long the fitted data stays in each state, in all."""
    info = model.fit_info
    if info is None:
        return np.full(model.n_states, np.nan)
    if info.transition_counts is None:
        return model.stationary_distribution * info.n_frames * model.dt
    return info.transition_counts.sum(axis=1) * model.dt


def unseen_rates(model: HMM, rates: Floats) -> np.ndarray:
    """Which jumps the data does not show, shape (m, m)."""
    return (rates * time_in_states(model)[:, None] < _UNSEEN_JUMPS) & ~np.eye(len(rates), dtype=bool)


def _with_upper_bounds(rates: Estimate, model: HMM, bounds: Floats | None) -> Estimate:
    """A jump that was never seen may still happen, at up to three in the time that its state was watched."""
    allowed = True if model.scheme is None else model.scheme.links
    unseen = unseen_rates(model, rates.value) & allowed
    with np.errstate(divide="ignore"):
        high = np.where(
            unseen, np.fmax(rates.high, _RULE_OF_THREE / time_in_states(model)[:, None]), rates.high
        )
    if bounds is not None:
        unseen, high = unseen | ~np.isnan(bounds), np.where(np.isnan(bounds), high, bounds)
    return Estimate(rates.value, np.where(unseen, 0.0, rates.low), high)

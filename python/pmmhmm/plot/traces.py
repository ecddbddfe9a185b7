"""A trajectory, coloured by its most likely hidden path."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pmmhmm._types import Floats
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import FRAMES, to_time_unit
from pmmhmm.errors import InputError
from pmmhmm.models.hmm import HMM
from pmmhmm.plot import style
from pmmhmm.plot.readouts import readout

_SLICES = 1000  # about one for each pixel across
_MOST_DOTS = 2500


class _Slices(NamedTuple):
    """Each state's range in each slice of time, and that within a standard deviation; (slices, states)."""

    low: Floats
    high: Floats
    core_low: Floats
    core_high: Floats


def trace(
    model: HMM,
    data: Any,
    trajectory: int = 0,
    ax: Axes | None = None,
    *,
    window: Any = None,
    column: int = 0,
    unit: str | None = None,
    threads: int | None = None,
) -> Axes:
    """One trajectory, with each frame in the colour of its state on the most likely path.

    A long one is drawn in a thousand slices of time: each state's whole range pale, and its mean ± standard
    deviation solid. No frame is skipped, so a visit of a single frame among 10⁸ leaves a mark.

    Parameters
    ----------
    model : HMM
    data : Trajectories, array or list of arrays
    trajectory : int
    ax : Axes, optional
    window : (start, stop), optional
        The times to draw, in `time_unit` or with a unit.
    column : int
        The dimension to draw, of Gaussian outputs that have several.
    unit : str, optional
        The unit of the time axis.
    threads : int, optional

    Examples
    --------
    >>> model = HMM([[0.9, 0.1], [0.1, 0.9]], [[0.8, 0.2], [0.1, 0.9]], dt="2 ms")
    >>> trace(model, model.simulate(200, seed=0).observations).get_xlabel()
    'time (ms)'
    """
    style.expect(model, HMM, "a hidden Markov model")
    seen = readout(model, data, column)
    index = whole_number(trajectory, "trajectory", -len(seen.data), len(seen.data) - 1) % len(seen.data)
    one = seen.data[index : index + 1]
    clock: Any = one if model.time_unit == FRAMES else model
    scale = style.TimeScale.of(clock.time_unit, unit)
    start, stop = _frames_in(window, clock.dt, clock.time_unit, one.n_frames)
    path = model.viterbi(one, [np.empty(one.n_frames, np.uint8)], threads=threads)[0][start:stop]
    frames, step = one[0][start:stop], clock.dt * scale.factor

    ax = style.axes_or_new(ax, (8.0, 3.0))
    if len(path) <= _MOST_DOTS:
        _draw_frames(ax, np.arange(start, stop) * step, seen.heights(frames), path)
    else:
        edges = np.linspace(0, len(path), _SLICES + 1).astype(np.int64)
        times = (start + (edges[:-1] + edges[1:] - 1) / 2) * step
        _draw_slices(ax, times, _slices(frames, seen.heights, path, edges, model.n_states))
    ax.margins(x=0.004)
    style.label_axes(ax, f"time ({scale.name})", seen.title)
    style.legend(ax, [], range(model.n_states), names=model.state_names)
    return ax


def _frames_in(window: Any, dt: float, time_unit: str, length: int) -> tuple[int, int]:
    if not length:
        raise InputError("This trajectory has no frames. Choose another.")
    if window is None:
        return 0, length
    times = to_time_unit(window, time_unit)
    if times.shape != (2,) or not 0 <= times[0] < times[1] or times[0] > (length - 1) * dt:
        raise InputError(
            f"window must be two rising times, the first from 0 to {(length - 1) * dt:g} {time_unit}; "
            f"got {window!r}."
        )
    return round(times[0] / dt), math.floor(min(times[1] / dt + 1, length))


def _draw_frames(ax: Axes, times: Floats, heights: np.ndarray, path: np.ndarray) -> None:
    ax.plot(times, heights, color=style.GREY, alpha=0.45, linewidth=0.4)
    for state in np.unique(path):
        size = 2.0 if len(path) > 300 else 3.5
        points = times[path == state], heights[path == state]
        ax.plot(*points, "o", color=style.state_colour(state), markersize=size, markeredgewidth=0)


def _slices(
    frames: np.ndarray,
    heights: Callable[[np.ndarray], np.ndarray],
    path: np.ndarray,
    edges: np.ndarray,
    n_states: int,
) -> _Slices:
    low, high, mean, spread = np.full((4, len(edges) - 1, n_states), np.nan)
    for index, (begin, end) in enumerate(pairwise(edges)):
        states, values = (
            path[begin:end],
            heights(np.asarray(frames[begin:end])).astype(np.float64, copy=False),
        )
        if (missing := np.isnan(values)).any():
            states, values = states[~missing], values[~missing]
        if not len(values):
            continue
        # Reducing over whole visits first is many times faster than a scatter of single frames.
        visits = np.concatenate([[0], np.flatnonzero(states[1:] != states[:-1]) + 1])
        owners, offsets = states[visits], values - values[0]
        for extreme, found in ((np.fmin, low), (np.fmax, high)):
            extreme.at(found[index], owners, extreme.reduceat(values, visits))
        counts = np.bincount(owners, np.diff(visits, append=len(values)), n_states)
        first, second = (
            np.bincount(owners, np.add.reduceat(power, visits), n_states) / np.where(counts, counts, np.nan)
            for power in (offsets, offsets**2)
        )
        mean[index], spread[index] = values[0] + first, np.sqrt(np.maximum(second - first**2, 0))
    return _Slices(low, high, np.maximum(mean - spread, low), np.minimum(mean + spread, high))


def _draw_slices(ax: Axes, times: Floats, slices: _Slices) -> None:
    span = np.fmax.reduce(slices.high, axis=None) - np.fmin.reduce(slices.low, axis=None)
    least = np.nan_to_num(span) / 100 or 1e-3
    layers = ((slices.low, slices.high, 0.3), (slices.core_low, slices.core_high, 1.0))
    for low, high, alpha in layers:
        padding = np.maximum(least - (high - low), 0) / 2  # a single frame must still have a height
        low, high = low - padding, high + padding
        for state in np.argsort(-np.nansum(high - low, axis=0), kind="stable"):  # the smaller lie on top
            shown = ~np.isnan(low[:, state])
            ends = np.column_stack([low[:, state], high[:, state], times * np.nan])[shown].ravel()
            look: dict[str, Any] = {
                "color": style.state_colour(state),
                "alpha": alpha,
                "solid_capstyle": "projecting",
            }
            ax.plot(times[shown].repeat(3), ends, linewidth=0.9, **look)

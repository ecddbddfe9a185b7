"""A trace before and after its corrections."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pmmhmm._types import Floats
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError
from pmmhmm.plot import style
from pmmhmm.preparation.fret import Fret, colours_of, fret_step
from pmmhmm.trajectories import Trajectories, as_signal

_MOST_FRAMES = 20_000
_AFTER = "#0072b2"


def corrections(
    raw: Any,
    corrected: Trajectories,
    trajectory: int | None = None,
    ax: Axes | None = None,
    *,
    unit: str | None = None,
) -> Axes:
    """One trace before and after `fret` and `correct`. Two colours are drawn as their efficiency.

    Frames that became missing are shaded, and a baseline that was subtracted is drawn as a line.

    Parameters
    ----------
    raw : Trajectories, array or list of arrays
    corrected : Trajectories
    trajectory : int, optional
        By default, the one that was changed most. Of a very long one, evenly spaced frames are drawn.
    ax : Axes, optional
    unit : str, optional
        The unit of the time axis.

    Examples
    --------
    >>> from pmmhmm import correct, systems
    >>> raw = systems.ion_channel(length=40_000, drift=2.0).trajectories
    >>> corrections(raw, correct(raw)).get_ylabel()
    'current (pA)'
    """
    style.expect(corrected, Trajectories, "the result of pmmhmm.correct or pmmhmm.fret")
    raw, corrected = as_signal(raw), as_signal(corrected)
    if not np.array_equal(raw.lengths, corrected.lengths):
        raise InputError(
            "The raw and the corrected data differ in their lengths. Pass the data that was corrected."
        )
    index = _most_changed(corrected) if trajectory is None else trajectory
    index = whole_number(index, "trajectory", -len(raw), len(raw) - 1) % len(raw)
    stride = len(raw[index]) // _MOST_FRAMES + 1
    fret = fret_step(corrected)
    before, after = (_signal(data, data[index][::stride], fret) for data in (raw, corrected))
    scale = style.TimeScale.of(corrected.time_unit, unit)
    times = np.arange(len(before)) * stride * corrected.dt * scale.factor

    ax, width = style.axes_or_new(ax, (8.0, 3.0)), 0.8 if len(times) < 2000 else 0.3
    ax.plot(times, before, color=style.GREY, alpha=0.6, linewidth=width)
    ax.plot(times, after, color=_AFTER, alpha=0.8, linewidth=width)
    handles = [Line2D([], [], color=style.GREY, label="before"), Line2D([], [], color=_AFTER, label="after")]
    record, marks = corrected.corrections, []
    if record is not None and record.drift_range.any():
        shift = before - after
        anchor = np.nanmedian(after) if np.isfinite(after).any() else 0.0
        handles += ax.plot(times, anchor + shift, color=style.INK, linewidth=1.2, label="baseline")
    if record is not None and record.dark_frames[index]:
        ax.fill_between(
            times, 0, 1, np.isnan(after), transform=ax.get_xaxis_transform(), color=style.PALE, lw=0
        )
        marks.append(Patch(color=style.PALE, label="dark"))
    lit = np.concatenate([before[np.isfinite(after)], after[np.isfinite(after)]])
    is_efficiency = raw.n_columns > 1 or fret.record is not None
    if is_efficiency:
        ax.set_ylim(-0.25, 1.25)
    elif len(lit) and np.ptp(lit):
        shown = np.r_[lit, np.nanquantile(before, [0.05, 0.95])]
        ax.set_ylim(shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.05 * np.ptp(shown))
    ax.margins(x=0.004)
    name = "FRET efficiency" if is_efficiency else (corrected.columns or ("signal",))[0]
    has_unit = corrected.signal_unit and not is_efficiency
    style.label_axes(ax, f"time ({scale.name})", f"{name} ({corrected.signal_unit})" if has_unit else name)
    style.legend(ax, [*handles, *marks])
    return ax


def _most_changed(corrected: Trajectories) -> int:
    """The trace that shows the corrections best. One that is nearly all dark shows little."""
    if (record := corrected.corrections) is None:
        return 0
    dark = record.dark_frames / np.maximum(corrected.lengths, 1)
    sizes = (dark * (1 - dark), record.drift_range, np.abs(record.level_shifts).sum(axis=1))
    return int(np.argmax(np.sum([size / (size.max() or 1.0) for size in sizes], axis=0) * (dark < 0.7)))


def _signal(data: Trajectories, frames: np.ndarray, fret: Fret) -> Floats:
    values = np.where(np.isfinite(frames), frames, np.nan).astype(float)
    return values if values.ndim == 1 else fret.efficiency(*values[:, list(colours_of(data, fret.columns))].T)

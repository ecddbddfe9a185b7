"""Timescales against the lag, and the evidence for a number of states."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from pmmhmm._types import Floats
from pmmhmm.data.units import to_time_unit
from pmmhmm.plot import style
from pmmhmm.validation.results import LagScan, Suggestion

_CURVES: dict[str, dict[str, Any]] = {
    "hmm": {"color": style.INK, "marker": "o", "markersize": 3.5, "linewidth": 1.6, "zorder": 4},
    "msm": {"color": style.GREY, "linestyle": "--", "marker": "s", "markersize": 2.5, "linewidth": 1.1},
    "pmm": {"color": style.VIOLET, "linestyle": ":", "marker": "^", "markersize": 3, "linewidth": 1.2},
}
_MOST_COMPARED = 4  # beyond so many processes, the other estimators' curves would only tangle


def implied_timescales(
    scan: LagScan,
    ax: Axes | None = None,
    *,
    lag: Any = None,
    exact: ArrayLike | None = None,
    unit: str | None = None,
) -> Axes:
    """The timescales of the HMM, the MSM and the direct PMM against the lag, with intervals if there are any.

    In the grey region the lag exceeds the timescale, which then cannot be measured. The MSM and the PMM show
    their four slowest processes.

    Parameters
    ----------
    scan : LagScan
        From `pmmhmm.implied_timescales`.
    ax : Axes, optional
    lag : float or str, optional
        A lag to mark, in `time_unit` (as `model.lag_time`) or with a unit.
    exact : array_like, optional
        Known timescales, drawn as level lines.
    unit : str, optional
        The unit of both axes.

    Examples
    --------
    >>> import pmmhmm
    >>> data = pmmhmm.systems.workload("short_trace").trajectories
    >>> implied_timescales(pmmhmm.implied_timescales(data, 2, [1, 5, 20]), lag=5).get_xlabel()
    'lag (frames)'
    """
    style.expect(scan, LagScan, "the result of pmmhmm.implied_timescales")
    scale, order = style.TimeScale.of(scan.time_unit, unit), np.argsort(scan.lags)
    lags = scan.lag_times[order] * scale.factor
    ax = style.axes_or_new(ax)
    handles: list[Artist] = []
    drawn: list[Floats] = []
    for name, look in _CURVES.items():
        table = measurable(getattr(scan, name)[order] * scale.factor)
        table = table if name == "hmm" else table[:, :_MOST_COMPARED]
        if not np.isnan(table).all():
            label = name.upper() + ", any start" * (name == "pmm" and not scan.equilibrium)
            handles.append(ax.plot(lags, table, label=label, **look)[0])
            # One wild direct estimate must not flatten the other curves.
            reach = 3 * np.nanmax(np.concatenate(drawn)) if name == "pmm" and drawn else np.inf
            drawn.append(np.minimum(table.ravel(), reach))
    if scan.hmm_low is not None and scan.hmm_high is not None:
        draw_intervals(ax, lags, scan.hmm_low[order] * scale.factor, scan.hmm_high[order] * scale.factor)
    if exact is not None:
        drawn.append(measurable(to_time_unit(exact, scan.time_unit).ravel() * scale.factor))
        levels = [ax.axhline(value, color="#cc3311", linewidth=1, label="exact") for value in drawn[-1]]
        handles += levels[:1]
    if lag is not None:
        marked = float(to_time_unit(lag, scan.time_unit)) * scale.factor
        handles.append(ax.axvline(marked, color=style.INK, linewidth=0.8, linestyle="-.", label="chosen lag"))
        lags = np.append(lags, marked)
    timescale_frame(ax, lags, np.concatenate([[np.nan], *drawn]))
    style.label_axes(ax, f"lag ({scale.name})", f"timescale ({scale.name})")
    if handles:
        style.legend(ax, handles)
    else:
        style.note(ax, "no timescale could be estimated")
    return ax


def suggestion(suggestion: Suggestion, ax: Axes | None = None, *, unit: str | None = None) -> Axes:
    """The timescales for each number of states that `pmmhmm.suggest` tried, beside the data's own spectrum.

    A further state is worth having if it adds a slow process and leaves the others where they were. Hollow
    marks belong to models that fail the Chapman-Kolmogorov test. For the choice of the lag, draw
    `implied_timescales(suggestion.scan, lag=suggestion.lag_time)`.

    Parameters
    ----------
    suggestion : Suggestion
    ax : Axes, optional
    unit : str, optional
        The unit of the timescales.
    """
    style.expect(suggestion, Suggestion, "the result of pmmhmm.suggest")
    scale = style.TimeScale.of(suggestion.time_unit, unit)
    ax = style.axes_or_new(ax)
    spectrum = measurable(suggestion.spectrum * scale.factor)
    levels = [ax.axhline(value, color=style.VIOLET, linestyle=":", label="spectrum") for value in spectrum]
    drawn = [np.full(1, np.nan), spectrum]
    for candidate in suggestion.candidates:
        row = measurable(candidate.scan.hmm[candidate.scan.lags == candidate.lag].ravel() * scale.factor)
        ax.plot(np.full(len(row), candidate.n_states), row, **_mark(candidate.passed))
        drawn.append(row)
    counts = sorted({suggestion.n_states, *(candidate.n_states for candidate in suggestion.candidates)})
    middle = suggestion.n_states
    chosen = ax.axvspan(middle - 0.3, middle + 0.3, color=style.PALE, linewidth=0, label="chosen", zorder=0)
    ax.set(xticks=counts, xlim=(counts[0] - 1.2, counts[-1] + 1.2), yscale="log")
    values = np.concatenate(drawn)
    if np.isnan(values).all():
        ax.set_yticks([])
        style.note(ax, "no slow process")
    else:
        ax.set_ylim(np.nanmin(values) / 1.6, np.nanmax(values) * 1.6)
        style.plain_log_ticks(ax.yaxis)
    style.label_axes(ax, "number of states", f"timescale ({scale.name})")
    marks = [Line2D([], [], **_mark(True), label="passes"), Line2D([], [], **_mark(False), label="fails")]
    style.legend(ax, [*marks, *levels[:1], chosen])
    return ax


def _mark(passed: bool) -> dict[str, Any]:
    face = style.INK if passed else "white"
    return {"marker": "o", "linestyle": "", "color": style.INK, "markerfacecolor": face, "markersize": 6}


def measurable(times: Floats) -> Floats:
    """NaN for what a logarithmic axis cannot show."""
    return np.where(np.isfinite(times) & (times > 0), times, np.nan)


def draw_intervals(ax: Axes, x: Floats, low: Floats, high: Floats) -> None:
    """A bar for each entry, those of a row slightly apart. One with an open end runs off the axes."""
    shifts = 1 + 0.015 * (np.arange(low.shape[1]) % 3 - (low.shape[1] > 1))
    bottoms, tops = (end.clip(1e-30, 1e30).ravel() for end in (low, high))
    ax.vlines(np.outer(x, shifts).ravel(), bottoms, tops, color=style.INK, alpha=0.45, linewidth=1.2)


def timescale_frame(ax: Axes, lags: Floats, timescales: Floats) -> None:
    """Logarithmic axes round the timescales, and the grey region in which they are below the lag."""
    left, right = lags.min() / 1.15, lags.max() * 1.15
    seen = lags if np.isnan(timescales).all() else timescales
    # Go down far enough for a corner of the grey region to show, but not far into it.
    bottom = min(max(np.nanmin(seen) / 1.5, left / 5), right / 2, np.nanmax(seen) / 2)
    ax.set(xscale="log", yscale="log", xlim=(left, right), ylim=(bottom, np.nanmax(seen) * 1.8))
    diagonal = np.geomspace(left, right, 50)
    ax.fill_between(diagonal, min(bottom, left), diagonal, color=style.PALE, linewidth=0, zorder=0)
    style.plain_log_ticks(ax.xaxis)
    style.plain_log_ticks(ax.yaxis)

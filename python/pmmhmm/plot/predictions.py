"""The panels of the Chapman-Kolmogorov test."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pmmhmm.errors import InputError
from pmmhmm.plot import style
from pmmhmm.plot.scans import draw_intervals, measurable, timescale_frame
from pmmhmm.validation.results import ChapmanKolmogorov

_PREDICTED: dict[str, Any] = {"linewidth": 1.5}
_OBSERVED: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 4, "markerfacecolor": "white"}
_MOST_PROCESSES = 6


def chapman_kolmogorov(
    test: ChapmanKolmogorov,
    ax: Any = None,
    *,
    panel: Literal["timescales", "sets", "norm"] | None = None,
    unit: str | None = None,
) -> Any:
    """A model's predictions beside the data and its 95% bands.

    Parameters
    ----------
    test : ChapmanKolmogorov
        From `pmmhmm.chapman_kolmogorov`.
    ax : Axes, or up to three of them, optional
        One gets `panel`; several get the panels in the order below. With neither `ax` nor `panel`, a new
        figure gets all three, and its first axes are returned.
    panel : {"timescales", "sets", "norm"}, optional
        The six slowest timescales on the labels (the default); the probability to be in the same metastable
        set after a time; or the size of the difference in correlation matrices.
    unit : str, optional
        The unit of the times.

    Examples
    --------
    >>> import pmmhmm
    >>> data = pmmhmm.systems.workload("short_trace").trajectories
    >>> test = pmmhmm.chapman_kolmogorov(pmmhmm.fit(data, 2, 5), data)
    >>> len(chapman_kolmogorov(test).figure.axes)
    3
    """
    style.expect(test, ChapmanKolmogorov, "the result of pmmhmm.chapman_kolmogorov")
    scale = style.TimeScale.of(test.time_unit, unit)
    if panel not in (None, *_PANELS):
        raise InputError(f"panel must be one of {', '.join(_PANELS)}; got {panel!r}.")
    if ax is None and panel is None:
        from matplotlib import pyplot

        row = pyplot.subplots(1, len(_PANELS), figsize=(12.5, 4.0), layout="constrained")[1]
        return chapman_kolmogorov(test, row, unit=unit)[0]
    axes = [style.axes_or_new(each) for each in np.ravel(ax)]
    names = [panel] if panel else list(_PANELS)
    if not 0 < len(axes) <= len(names):
        raise InputError(f"There are {len(axes)} axes for {len(names)} panel(s). Pass one for each.")
    for each, name in zip(axes, names, strict=False):
        _PANELS[name](each, test, scale)
    verdict = "test passed" if test.passed else "test FAILED"
    box = {"facecolor": "white", "linewidth": 0, "alpha": 0.85, "pad": 1.5}
    axes[0].text(
        0.98, 0.99, verdict, transform=axes[0].transAxes, ha="right", va="top", weight="bold", bbox=box
    )
    return axes[0] if ax is None else ax


def _keys() -> list[Line2D]:
    return [
        Line2D([], [], color=style.INK, label="model", **_PREDICTED),
        Line2D([], [], color=style.INK, label="data", **_OBSERVED),
    ]


def _timescales(ax: Axes, test: ChapmanKolmogorov, scale: style.TimeScale) -> None:
    times, both = test.times * scale.factor, test.timescales
    predicted, observed, low, high = (
        table[:, :_MOST_PROCESSES] * scale.factor
        for table in (both.predicted, both.observed, both.low, both.high)
    )
    draw_intervals(ax, times, low, high)
    if predicted.size:
        ax.plot(times, measurable(predicted), color=style.INK, **_PREDICTED)
        ax.plot(times, measurable(observed), color=style.INK, **_OBSERVED)
    else:
        style.note(ax, "no relaxation process")
    timescale_frame(ax, times, measurable(np.append(predicted, observed)))
    style.label_axes(ax, f"lag ({scale.name})", f"timescale on the labels ({scale.name})")
    style.legend(ax, _keys())


def _sets(ax: Axes, test: ChapmanKolmogorov, scale: style.TimeScale) -> None:
    times, sets = test.times * scale.factor, test.sets
    states = range(sets.predicted.shape[1])
    for state in states:
        colour, own = style.state_colour(state), np.s_[:, state, state]
        ax.fill_between(times, sets.low[own], sets.high[own], color=colour, alpha=0.2, linewidth=0)
        ax.plot(times, sets.predicted[own], color=colour, **_PREDICTED)
        ax.plot(times, sets.observed[own], color=colour, **_OBSERVED)
    ax.set(xscale="log", ylim=(0, 1.1), yticks=np.linspace(0, 1, 6))
    style.plain_log_ticks(ax.xaxis)
    style.label_axes(ax, f"time ({scale.name})", "probability to be in the same set")
    style.legend(ax, _keys(), states, test.set_names)


def _norm(ax: Axes, test: ChapmanKolmogorov, scale: style.TimeScale) -> None:
    times = test.times * scale.factor
    noise = ax.fill_between(times, 0, test.norm_noise, color=style.PALE, linewidth=0, label="noise (95%)")
    curve = ax.plot(times, test.norm, "o-", color=style.INK, markersize=3.5, label="model − data")
    ax.margins(y=0.12)
    ax.set(xscale="log", ylim=(0, None))
    style.plain_log_ticks(ax.xaxis)
    style.label_axes(ax, f"time ({scale.name})", "difference in correlation matrices")
    style.legend(ax, [*curve, noise])


_PANELS: dict[str, Callable[[Axes, ChapmanKolmogorov, style.TimeScale], None]] = {
    "timescales": _timescales,
    "sets": _sets,
    "norm": _norm,
}

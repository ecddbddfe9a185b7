"""Distributions of dwell times, beside what the model predicts."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pmmhmm._types import Floats
from pmmhmm.errors import InputError
from pmmhmm.kinetics.dwells import DwellTimes
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.plot import style
from pmmhmm.validation.dwell_fit import predicted_dwell_times

_MOST_CURVES = 16
_MOST_STEPS = 400
_WIDE_RANGE = 20  # lifetimes that differ by more need a logarithmic time axis
_BINS_PER_DECADE = 6


def dwell_times(
    model: HMM | MSM,
    data: Any,
    ax: Axes | None = None,
    *,
    unit: str | None = None,
    kind: Literal["histogram", "survival"] | None = None,
    by: Literal["level", "state"] = "level",
) -> Axes:
    """How long the visits last, beside what the model predicts.

    Of more than 16 states, the most populated are drawn.

    Parameters
    ----------
    model : HMM or MSM
    data : Trajectories, array or list of arrays
    ax : Axes, optional
    unit : str, optional
        The unit of the time axis.
    kind : {"histogram", "survival"}, optional
        "histogram" counts the complete visits on a logarithmic time axis and a square-root axis of counts,
        where each exponential is a hump that peaks at its lifetime. "survival" is the share of visits that
        last longer than a time; those that are cut off count for as long as they were seen (Kaplan-Meier).
        The default is the histogram for a model with a scheme.
    by : {"level", "state"}
        Whether states that share a level count as one. A level has the colour of its first state.

    Notes
    -----
    The prediction is what decoding finds in a simulation of the model with the data's lengths and gaps, so it
    lacks the same brief visits. The survival curve of a model without a scheme has the plain exponentials.

    Examples
    --------
    >>> model = MSM([[0.9, 0.1], [0.2, 0.8]], dt="1 ms")
    >>> dwell_times(model, model.simulate(500, seed=0).observations, kind="histogram").get_xlabel()
    'dwell time (ms)'
    """
    style.expect(model, HMM | MSM, "an HMM or an MSM")
    if kind not in (None, "histogram", "survival") or by not in ("level", "state"):
        raise InputError(
            f'kind is "histogram" or "survival", and by is "level" or "state"; got {kind!r}, {by!r}.'
        )
    has_scheme = getattr(model, "scheme", None) is not None
    kind = kind or ("histogram" if has_scheme else "survival")
    scale, seen = style.TimeScale.of(model.time_unit, unit), model._observations(data)
    visits = model.dwell_times(seen)
    predicted, excess = (
        predicted_dwell_times(model, seen) if has_scheme or kind == "histogram" else (None, 1.0)
    )
    names = (visits.state_levels if by == "level" else visits.state_names) or range(model.n_states)
    _, firsts, groups = np.unique(names, return_index=True, return_inverse=True)
    shown = np.sort(
        firsts[np.argsort(-np.bincount(groups, model.stationary_distribution), kind="stable")[:_MOST_CURVES]]
    )
    colours = dict(zip(np.sort(firsts).searchsorted(shown), map(style.state_colour, shown), strict=True))
    if by == "level":
        visits, predicted = visits.by_level(), predicted and predicted.by_level()
    ax = style.axes_or_new(ax)
    if predicted is not None and kind == "histogram":
        _draw_histograms(ax, visits, predicted, excess, colours, scale.factor)
    else:
        _draw_survival(ax, visits, predicted, model.lifetimes * scale.factor, colours, scale.factor)
    style.label_axes(ax, f"dwell time ({scale.name})", ax.get_ylabel())
    dashes = Line2D([], [], color=style.INK, linestyle="--", linewidth=0.9, label="model")
    style.legend(ax, [dashes], shown, names=list(map(str, names)))
    return ax


def _draw_histograms(
    ax: Axes, visits: DwellTimes, predicted: DwellTimes, excess: float, colours: dict[int, str], factor: float
) -> None:
    longest = 2 * visits.durations[~visits.censored].max(initial=5 * visits.dt) / visits.dt
    # Bins hold whole numbers of frames, so their widths differ. Counts are scaled to the usual width.
    edges = (
        np.unique(np.rint(10 ** (np.arange(np.log10(longest) * _BINS_PER_DECADE + 1) / _BINS_PER_DECADE)))
        - 0.5
    )
    scaling, times = 1 / (_BINS_PER_DECADE * np.diff(np.log10(edges))), edges * visits.dt * factor
    for state, colour in colours.items():
        counts, expected = (
            np.histogram(each.of(state) / each.dt, edges)[0] * scaling for each in (visits, predicted)
        )
        ax.stairs(counts, times, color=colour, linewidth=1.5)
        ax.plot(np.sqrt(times[1:] * times[:-1]), expected / excess, "--", color=colour, linewidth=1.0)
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    ax.set(xscale="log", xlim=times[[0, -1]], ylim=(0, 1.08 * max(ax.dataLim.y1, 1)))
    roots = np.asarray(MaxNLocator(6, integer=True).tick_values(0, np.sqrt(ax.get_ylim()[1])))
    ax.set_yticks(roots[roots**2 <= ax.get_ylim()[1]] ** 2)
    ax.set_ylabel("visits (square-root scale)")
    style.plain_log_ticks(ax.xaxis)


def _draw_survival(
    ax: Axes,
    visits: DwellTimes,
    predicted: DwellTimes | None,
    lifetimes: Floats,
    colours: dict[int, str],
    factor: float,
) -> None:
    lowest = 0.5 / max(np.bincount(visits.states, minlength=1).max(), 5)
    for state, colour in colours.items():
        if state not in visits.states:
            continue
        times, surviving = _survival(visits, state, factor)
        ax.plot(
            times, np.maximum(surviving, lowest / 10), drawstyle="steps-post", color=colour, linewidth=1.5
        )
        if predicted is None and lifetimes[state] > 0:
            smooth = np.geomspace(times[1] / 100, 1.2 * times[-1], 120)
            ax.plot(smooth, np.exp(-smooth / lifetimes[state]), "--", color=colour, linewidth=0.9)
        elif predicted is not None and state in predicted.states:
            smooth, expected = _survival(predicted, state, factor)
            ax.plot(smooth[expected > lowest], expected[expected > lowest], "--", color=colour, linewidth=0.9)
    ax.set(yscale="log", ylim=(lowest, 1.15), ylabel="share of visits that last longer")
    style.plain_log_ticks(ax.yaxis)
    finite = lifetimes if predicted is not None else lifetimes[list(colours)]
    finite = finite[np.isfinite(finite) & (finite > 0)]
    if len(finite) and len(visits.durations) and finite.max() > _WIDE_RANGE * finite.min():
        ax.set(xscale="log", xlim=(min(finite.min() / 5, visits.durations.min() * factor), None))
        style.plain_log_ticks(ax.xaxis)
    else:
        ax.set_xlim(left=0)


def _survival(visits: DwellTimes, state: int, factor: float) -> tuple[Floats, Floats]:
    own = visits.states == state
    times, groups, counts = np.unique(visits.durations[own] * factor, return_inverse=True, return_counts=True)
    at_risk = counts[::-1].cumsum()[::-1]
    surviving = np.cumprod(1 - np.bincount(groups, ~visits.censored[own]) / at_risk)
    # Steps are thinned where they are dense; the first and the sparse tail stay.
    spaced = np.geomspace(1, len(times), _MOST_STEPS // 2).round().astype(int)
    kept = np.unique([*(spaced - 1), *(len(times) - spaced)])
    return np.append(0, times[kept]), np.append(1, surviving[kept])

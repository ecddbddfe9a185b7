"""Fingerprints, dwell-time distributions, and the convergence of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pmmhmm._types import Floats
from pmmhmm.errors import InputError
from pmmhmm.kinetics.observables import Fingerprint
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.plot import style

_MOST_CURVES = 16
_MOST_STEPS = 400
_WIDE_RANGE = 20  # lifetimes that differ by more need a logarithmic time axis
_MARKERS = "osD^vP"


def fingerprint(fingerprint: Fingerprint, ax: Axes | None = None, *, unit: str | None = None) -> Axes:
    """The amplitude of each relaxation process at its timescale, without the equilibrium value.

    Parameters
    ----------
    fingerprint : Fingerprint
        From `model.fingerprint` or `model.relaxation_fingerprint`. Complex amplitudes show their real part,
        and a vector observable has a marker for each component.
    ax : Axes, optional
    unit : str, optional
        The unit of the time axis.

    Examples
    --------
    >>> fingerprint(MSM([[0.9, 0.1], [0.2, 0.8]], dt="1 ns").fingerprint([0, 1])).get_xlabel()
    'timescale (ns)'
    """
    style.expect(fingerprint, Fingerprint, "the result of model.fingerprint(observable)")
    scale = style.TimeScale.of(fingerprint.time_unit, unit)
    shown = np.isfinite(fingerprint.timescales) & (fingerprint.timescales > 0)
    times = fingerprint.timescales[shown] * scale.factor
    amplitudes = fingerprint.amplitudes.reshape(len(shown), -1)[shown]
    ax = style.axes_or_new(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    tips = []
    for index, heights in enumerate(amplitudes.real.T):
        ax.vlines(times, 0, heights, color=style.INK, linewidth=1.4)
        marker = _MARKERS[index % len(_MARKERS)]
        tips += ax.plot(times, heights, marker, color=style.INK, markersize=5, label=f"component {index}")
    if 1 < len(tips) <= len(_MARKERS):
        style.legend(ax, tips)
    if len(times):
        ax.set(xscale="log", xlim=(times.min() / 3, times.max() * 3))
        style.plain_log_ticks(ax.xaxis)
    else:
        style.note(ax, "no relaxation process")
    title = "amplitude" + ", real part" * bool(np.iscomplex(amplitudes).any())
    style.label_axes(ax, f"timescale ({scale.name})", title)
    return ax


def dwell_times(model: HMM | MSM, data: Any, ax: Axes | None = None, *, unit: str | None = None) -> Axes:
    """For each state, the share of visits that last longer than a time, beside the model's exponential.

    Visits that the end of a trajectory cuts off count for as long as they were seen (the Kaplan-Meier
    estimate). Of more than 16 states, the most populated are drawn.

    Parameters
    ----------
    model : HMM or MSM
    data : Trajectories, array or list of arrays
    ax : Axes, optional
    unit : str, optional
        The unit of the time axis.

    Examples
    --------
    >>> model = MSM([[0.9, 0.1], [0.2, 0.8]], dt="1 ms")
    >>> dwell_times(model, model.simulate(500, seed=0).observations).get_xlabel()
    'dwell time (ms)'
    """
    style.expect(model, HMM | MSM, "an HMM or an MSM")
    scale, visits = style.TimeScale.of(model.time_unit, unit), model.dwell_times(data)
    states = np.sort(np.argsort(-model.stationary_distribution, kind="stable")[:_MOST_CURVES])
    durations, lifetimes = visits.durations * scale.factor, model.lifetimes * scale.factor
    lowest = 0.5 / max(np.bincount(visits.states, minlength=1).max(), 5)
    ax = style.axes_or_new(ax)
    for state in states:
        own, colour = visits.states == state, style.state_colour(state)
        if not own.any():
            continue
        times, surviving = _survival(durations[own], visits.censored[own])
        ax.plot(
            times, np.maximum(surviving, lowest / 10), drawstyle="steps-post", color=colour, linewidth=1.5
        )
        if lifetimes[state] > 0:
            smooth = np.geomspace(times[1] / 100, 1.2 * times[-1], 120)
            ax.plot(smooth, np.exp(-smooth / lifetimes[state]), "--", color=colour, linewidth=0.9)
    ax.set(yscale="log", ylim=(lowest, 1.15))
    style.plain_log_ticks(ax.yaxis)
    finite = lifetimes[states][np.isfinite(lifetimes[states]) & (lifetimes[states] > 0)]
    if len(finite) and len(durations) and finite.max() > _WIDE_RANGE * finite.min():
        ax.set(xscale="log", xlim=(min(finite.min() / 5, durations.min()), None))
        style.plain_log_ticks(ax.xaxis)
    else:
        ax.set_xlim(left=0)
    style.label_axes(ax, f"dwell time ({scale.name})", "share of visits that last longer")
    style.legend(ax, [Line2D([], [], color=style.INK, linestyle="--", linewidth=0.9, label="model")], states)
    return ax


def _survival(durations: Floats, censored: np.ndarray) -> tuple[Floats, Floats]:
    times, groups, counts = np.unique(durations, return_inverse=True, return_counts=True)
    at_risk = counts[::-1].cumsum()[::-1]
    surviving = np.cumprod(1 - np.bincount(groups, ~censored) / at_risk)
    # Steps are thinned where they are dense; the first and the sparse tail stay.
    spaced = np.geomspace(1, len(times), _MOST_STEPS // 2).round().astype(int)
    kept = np.unique([*(spaced - 1), *(len(times) - spaced)])
    return np.append(0, times[kept]), np.append(1, surviving[kept])


def convergence(model: HMM, ax: Axes | None = None) -> Axes:
    """How far the objective of the fit was below its last value, at each iteration.

    Examples
    --------
    >>> from pmmhmm import fit, systems
    >>> convergence(fit(systems.workload("short_trace").trajectories, 2, 1)).get_xlabel()
    'iteration'
    """
    info = getattr(model, "fit_info", None)
    if info is None:
        raise InputError("This model has no record of a fit. Pass the result of pmmhmm.fit.")
    ax = style.axes_or_new(ax)
    gaps = info.history[-1:] - info.history
    below = np.flatnonzero(gaps > 0)
    ax.plot(below + 1, gaps[below], "o-", color=style.INK, markersize=3, linewidth=1.2)
    if len(below):
        ax.set_yscale("log")
    else:
        style.note(ax, "the objective did not change")
    ax.set_xlim(0, len(gaps) + 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    outcome = f"{'converged' if info.converged else 'NOT converged'} after {info.iterations:,} iterations"
    ax.text(1, 1, outcome, transform=ax.transAxes, ha="right", va="top", size=style.SMALL)
    style.label_axes(ax, "iteration", "objective below its last value")
    return ax

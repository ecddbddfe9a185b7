"""Fingerprints, and the convergence of a fit."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pmmhmm.errors import InputError
from pmmhmm.kinetics.observables import Fingerprint
from pmmhmm.models.hmm import HMM
from pmmhmm.plot import style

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
    >>> from pmmhmm import MSM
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

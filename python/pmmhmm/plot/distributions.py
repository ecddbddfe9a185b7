"""What is seen in each hidden state, over the histogram of the data."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch
from matplotlib.ticker import MaxNLocator

from pmmhmm._types import Floats
from pmmhmm.data.arrays import float_chunks
from pmmhmm.inference.frames import LabelFrames
from pmmhmm.models.hmm import HMM
from pmmhmm.plot import style
from pmmhmm.plot.readouts import checked_column, label_axis, readout, signal_title

_FAINTEST = 1e-4  # of a curve's peak; longer tails would hide each other's colour
_HISTOGRAM_BINS = 80
_MOST_STEPS = 1000
_DATA: dict[str, Any] = {"fill": True, "color": style.PALE, "linewidth": 0, "label": "data"}
_SUM: dict[str, Any] = {"color": style.INK, "linewidth": 0.8, "linestyle": "--", "label": "sum"}


def outputs(model: HMM, data: Any = None, ax: Axes | None = None, *, column: int = 0) -> Axes:
    """Each state's output distribution, weighted by its population, over the histogram of the data.

    A signal is drawn in its own unit. Labels whose numbers say nothing of their
    state, as those of clusters, are sorted by state.

    Parameters
    ----------
    model : HMM
    data : Trajectories, array or list of arrays, optional
    ax : Axes, optional
    column : int
        The dimension to draw, of outputs that have several.

    Examples
    --------
    >>> from pmmhmm import Gaussian
    >>> outputs(HMM([[0.9, 0.1], [0.1, 0.9]], Gaussian([0, 3], 1), signal_unit="nm")).get_xlabel()
    'signal (nm)'
    """
    style.expect(model, HMM, "a hidden Markov model")
    column = checked_column(model, column)
    ax = style.axes_or_new(ax)
    curves = model.outputs._curves(column)
    handles = (
        _tables(ax, model, data)
        if curves is None
        else _densities(ax, model, curves[0], curves[1], data, column)
    )
    ax.set_ylim(bottom=0)
    ax.margins(x=0.01)
    style.legend(ax, handles, range(model.n_states), model.state_names)
    return ax


def _densities(ax: Axes, model: HMM, x: Floats, densities: Floats, data: Any, column: int) -> list[Artist]:
    curves = densities * model.stationary_distribution[:, None]
    handles: list[Artist] = []
    signal = None
    if data is not None:
        seen, counts, total = readout(model, data, column), np.zeros(_HISTOGRAM_BINS), 0
        signal, edges = seen.data, np.linspace(x[0], x[-1], _HISTOGRAM_BINS + 1)
        for chunk in float_chunks(signal, signal.n_columns):
            values = seen.heights(chunk)
            counts += np.histogram(values, _HISTOGRAM_BINS, (x[0], x[-1]))[0]
            total += int(np.isfinite(values).sum())
        counts, edges = _without_comb(counts, edges)
        handles.append(_stairs(ax, counts / max(total, 1) / np.diff(edges), edges, **_DATA))
    for state, curve in enumerate(curves):
        near = slice(*np.flatnonzero(curve >= _FAINTEST * curve.max())[[0, -1]] + (0, 1))
        ax.fill_between(x[near], curve[near], color=style.state_colour(state), alpha=0.22, linewidth=0)
        ax.plot(x[near], curve[near], color=style.state_colour(state), linewidth=1.5)
    style.label_axes(ax, signal_title(model, signal, column), _density_title(model))
    return [*handles, *ax.plot(x, curves.sum(axis=0), **_SUM)]


def _without_comb(counts: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Wider cells, where the signal takes so few values that the histogram would be a row of spikes."""
    while len(counts) > _HISTOGRAM_BINS / 8 and np.abs(np.diff(counts, 2)).sum() > counts.sum():
        counts, edges = counts.reshape(-1, 2).sum(axis=1), edges[::2]
    return counts, edges


def _tables(ax: Axes, model: HMM, data: Any) -> list[Artist]:
    axis = label_axis(model)
    n_cells = len(axis.edges) - 1
    firsts = np.arange(0, n_cells, -(-n_cells // _MOST_STEPS))

    def steps(probabilities: Floats) -> tuple[Floats, Floats]:
        """Heights and edges, with cells merged where there are more than can be seen."""
        heights = np.add.reduceat(axis.heights(probabilities), firsts) / np.diff([*firsts, n_cells])
        return heights, axis.edges[[*firsts, n_cells]]

    handles: list[Artist] = []
    if data is not None:
        frames = LabelFrames(model._observations(data), np.sort(model.labels))
        counts = frames.label_counts[frames.labels.searchsorted(model.labels)]
        handles.append(_stairs(ax, *steps(counts / max(counts.sum() + frames.unknown_frames, 1)), **_DATA))
    width = 1.4 if n_cells <= 120 else 0.7
    for state, row in enumerate(model.output_probabilities * model.stationary_distribution[:, None]):
        heights, edges = steps(row)
        shown = np.flatnonzero(heights >= 1e-3 * heights.max())  # long tails would hide each other's colour
        part = heights[shown[0] : shown[-1] + 1], edges[shown[0] : shown[-1] + 2]
        _stairs(ax, *part, fill=True, color=style.state_colour(state), alpha=0.22, linewidth=0)
        _stairs(ax, *part, color=style.state_colour(state), linewidth=width)
    handles.append(_stairs(ax, *steps(model.label_distribution), **_SUM, zorder=0.9 if data is None else 1))
    if model._edges is not None:
        style.label_axes(ax, axis.title, _density_title(model))
    else:
        style.label_axes(ax, axis.title, "probability")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins="auto", min_n_ticks=1))
    return handles


def _stairs(ax: Axes, heights: Floats, edges: Floats, fill: bool = False, **look: Any) -> Artist:
    """As `ax.stairs`, which takes far longer as it seeks the extremes of each segment."""
    patch = StepPatch(heights, edges, fill=fill, **look)
    patch.sticky_edges.y.append(0)
    ax.update_datalim([(edges[0], 0), (edges[-1], heights.max())])
    ax.autoscale_view()
    return ax.add_artist(patch)


def _density_title(model: HMM) -> str:
    return f"probability density (1/{model.signal_unit})" if model.signal_unit else "probability density"

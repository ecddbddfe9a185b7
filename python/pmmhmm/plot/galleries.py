"""Several molecules, one above the other, each with its most likely path."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pmmhmm.models.hmm import HMM
from pmmhmm.plot import style
from pmmhmm.plot.readouts import readout
from pmmhmm.trajectories import Trajectories

_LONGEST = 200_000  # frames of a trajectory that its corrections get to see
_ROW = 1.25  # times the range of the signal


def gallery(
    model: HMM, data: Trajectories, titles: Mapping[int, str], ax: Axes, most_frames: int, unit: str
) -> Axes:
    """The first frames of the trajectories that `titles` names. The model must be of one signal."""
    chosen = data._with_arrays([data[index][:_LONGEST] for index in titles], names=None)
    seen, scale = readout(model, chosen, 0), style.TimeScale.of(model.time_unit, unit)
    centres = model.outputs._centres(model.discretisation).reshape(model.n_states, -1)[:, 0]
    shown = seen.data._with_arrays([frames[:most_frames] for frames in seen.data], names=None)
    heights, step = [seen.heights(frames) for frames in shown], model.dt * scale.factor
    low, high = np.nanquantile(np.concatenate([*heights, centres]), [0.002, 0.998])
    ax = style.axes_or_new(ax)
    segments, colours = [], []
    for row, (values, path, title) in enumerate(
        zip(heights, model.viterbi(shown), titles.values(), strict=True)
    ):
        base = -row * _ROW * (high - low)
        ax.plot(np.arange(len(values)) * step, base + values.clip(low, high), color=style.GREY, linewidth=0.4)
        path = np.where(_near_light(values), path.astype(int), -1)
        edges = np.flatnonzero(np.diff(path, prepend=-2, append=-2))
        for start, stop in pairwise(edges):
            if (state := path[start]) >= 0:
                segments.append([((edge - 0.5) * step, base + centres[state]) for edge in (start, stop)])
                colours.append(style.state_colour(int(state)))
        ax.text(0, base + high, title, size="x-small", color=style.INK, va="bottom", parse_math=False)
    ax.add_collection(LineCollection(segments, colors=colours, linewidths=2.2, zorder=3))
    ax.set(yticks=[], ylim=(low - (len(titles) - 0.9) * _ROW * (high - low), high + 0.3 * (high - low)))
    ax.margins(x=0.004)
    ax.spines["left"].set_visible(False)
    style.label_axes(ax, f"time ({scale.name})", f"{seen.title}, {low:.3g} to {high:.3g} in each row")
    style.legend(ax, [], range(model.n_states), model.state_names)
    return ax


def _near_light(values: np.ndarray) -> np.ndarray:
    """Frames that are seen, or next to one that is. The path through a gap is only a guess."""
    return np.convolve(np.pad(~np.isnan(values), 1), np.ones(3), "valid")[: len(values)] > 0

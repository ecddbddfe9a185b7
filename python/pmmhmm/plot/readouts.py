"""Where on an axis an observation is drawn: at its signal, its label, or its place among sorted labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import whole_number
from pmmhmm.models.hmm import HMM
from pmmhmm.models.signal_names import signal_names
from pmmhmm.models.visits import LabelIndex
from pmmhmm.preparation.base import repeated_on
from pmmhmm.preparation.bins import one_column_signal
from pmmhmm.trajectories import Trajectories

_MOST_SPREAD = 4  # labels that span more times their number than this are drawn side by side
_LARGEST_TABLE = 1 << 22


@dataclass(frozen=True)
class LabelAxis:
    """A model's labels as cells on an axis: column i of the outputs lies in the cell `cells[i]`."""

    title: str
    edges: Floats
    cells: Integers

    @property
    def positions(self) -> Floats:
        return (self.edges[:-1] / 2 + self.edges[1:] / 2)[self.cells]

    def heights(self, probabilities: Floats) -> Floats:
        """Probabilities of the labels, as a density on the cells."""
        return np.bincount(self.cells, probabilities, len(self.edges) - 1) / np.diff(self.edges)


def label_axis(model: HMM) -> LabelAxis:
    labels, n = model.labels, len(model.labels)
    if model._edges is not None:
        return LabelAxis(signal_title(model), model._edges, labels)
    ranks, title = np.linspace(-0.5, n - 0.5, n + 1), "labels, in rising order"
    order = np.argsort(labels)
    home = model.memberships.argmax(axis=1)
    common = order[model.label_distribution[order] > 0.1 / n]
    if np.count_nonzero(np.diff(home[common])) > 3 * model.n_states:  # numbered by chance, as clusters are
        order, title = np.lexsort((-model.label_distribution, home)), "labels, sorted by state"
    elif np.ptp(labels) <= _MOST_SPREAD * n and labels.max() < 2**50:
        return LabelAxis("label", np.arange(labels.min(), labels.max() + 2) - 0.5, labels - labels.min())
    return LabelAxis(title, ranks, np.argsort(order))


def signal_title(model: HMM, data: Trajectories | None = None, column: int = 0) -> str:
    names = signal_names(model, None if data is None else data.columns)
    unit = model.signal_unit or (data.signal_unit if data is not None else None)
    return f"{names[column]} ({unit})" if unit else names[column]


def checked_column(model: HMM, column: int) -> int:
    return whole_number(column, "column", 0, len(signal_names(model)) - 1)


@dataclass(frozen=True)
class Readout:
    """Data as a model takes it. `heights` turns a stretch of it into values to draw, with NaN for none."""

    title: str
    data: Trajectories
    heights: Callable[[np.ndarray], np.ndarray]


def readout(model: HMM, data: Any, column: int) -> Readout:
    column = checked_column(model, column)
    outputs, bins = model.outputs, model.discretisation
    if getattr(data, "discretisation", None) is None and (curves := outputs._curves(column)) is not None:
        signal = outputs._observations(
            repeated_on(data, model.preparation), None, model.columns, model.signal_unit
        )
        model._check_dt(signal)
        low, high = curves[0][[0, -1]]
        within = _within(2 * low - high, 2 * high - low)

        def heights(frames: np.ndarray) -> np.ndarray:
            return within(outputs._plotted(np.reshape(frames, (len(frames), signal.n_columns)))[:, column])

        return Readout(signal_title(model, signal, column), signal, heights)
    if getattr(data, "discretisation", None) is None and bins and bins._edges is not None:
        signal, low, high = one_column_signal(repeated_on(data, model.preparation)), *bins._edges[[0, -1]]
        title, margin = signal_title(model, signal), (high - low) / 4
        if bins._period:
            return Readout(title, signal, lambda frames: low + (np.ravel(frames) - low) % (high - low))
        return Readout(title, signal, _within(low - margin, high + margin))
    axis = label_axis(model)
    return Readout(axis.title, model._observations(data), _placing(model.labels, axis.positions))


def _within(low: float, high: float) -> Callable[[np.ndarray], np.ndarray]:
    """Spikes are left out: one would flatten the rest of the plot."""
    return lambda values: np.where((values > low) & (values < high), values, np.nan).ravel()


def _placing(labels: Integers, positions: Floats) -> Callable[[np.ndarray], np.ndarray]:
    index, places = LabelIndex(labels), np.append(positions, np.nan)
    table = places[index.find(np.arange(min(labels.max(), _LARGEST_TABLE) + 2))]

    def heights(frames: np.ndarray) -> np.ndarray:
        if frames.dtype.kind == "f" or labels.max() > _LARGEST_TABLE:
            return places[index.find(frames)]
        return table[np.minimum(frames, len(table) - 1, dtype=np.int64, casting="unsafe")]  # -1 is NaN too

    return heights

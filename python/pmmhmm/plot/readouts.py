"""Where on an axis an observation is drawn: at its signal, its label, or its place among sorted labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import whole_number
from pmmhmm.models.hmm import HMM
from pmmhmm.models.outputs import Gaussian
from pmmhmm.models.visits import LabelIndex
from pmmhmm.preparation.bins import Bins, one_column_signal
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
    if isinstance(model.discretisation, Bins):
        return LabelAxis(signal_title(model), model.discretisation.edges, labels)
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
    several = isinstance(model.outputs, Gaussian) and model.outputs.n_dimensions > 1
    name = f"signal {column}" if several else model.signal_name or "signal"
    if data is not None and data.columns and (several or not model.signal_name):
        name = data.columns[column]
    unit = model.signal_unit or (data.signal_unit if data is not None else None)
    return f"{name} ({unit})" if unit else name


def checked_column(model: HMM, column: int) -> int:
    width = model.outputs.n_dimensions if isinstance(model.outputs, Gaussian) else 1
    return whole_number(column, "column", 0, width - 1)


@dataclass(frozen=True)
class Readout:
    """Data as a model takes it. `heights` turns a stretch of it into values to draw, with NaN for none."""

    title: str
    data: Trajectories
    heights: Callable[[np.ndarray], np.ndarray]


def readout(model: HMM, data: Any, column: int) -> Readout:
    column = checked_column(model, column)
    if isinstance(model.outputs, Gaussian):
        signal, bounds = model._observations(data), model.outputs.bounds[column]
        return Readout(signal_title(model, signal, column), signal, _within(column, *bounds))
    if isinstance(bins := model.discretisation, Bins) and getattr(data, "discretisation", None) is None:
        signal, low, high = one_column_signal(data), bins.edges[0], bins.edges[-1]
        title, margin = signal_title(model, signal), (high - low) / 4
        if bins.periodic:
            return Readout(title, signal, lambda frames: low + (frames - low) % (high - low))
        return Readout(title, signal, _within(0, low - margin, high + margin))
    axis = label_axis(model)
    return Readout(axis.title, model._observations(data), _placing(model.labels, axis.positions))


def _within(column: int, low: float, high: float) -> Callable[[np.ndarray], np.ndarray]:
    """Spikes are left out: one would flatten the rest of the plot."""

    def heights(frames: np.ndarray) -> np.ndarray:
        values = frames if frames.ndim == 1 else frames[:, column]
        return np.where((values > low) & (values < high), values, np.nan)

    return heights


def _placing(labels: Integers, positions: Floats) -> Callable[[np.ndarray], np.ndarray]:
    index, places = LabelIndex(labels), np.append(positions, np.nan)
    table = places[index.find(np.arange(min(labels.max(), _LARGEST_TABLE) + 2))]

    def heights(frames: np.ndarray) -> np.ndarray:
        if frames.dtype.kind == "f" or labels.max() > _LARGEST_TABLE:
            return places[index.find(frames)]
        return table[np.minimum(frames, len(table) - 1, dtype=np.int64, casting="unsafe")]  # -1 is NaN too

    return heights

"""What the families share that describe a continuous signal itself."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import float_chunks
from pmmhmm.engine import Engine
from pmmhmm.errors import InputError, LimitError, ModelWarning, collect_warnings, warn
from pmmhmm.inference.frames import Frames
from pmmhmm.limits import MAX_GAUSSIAN_DIMENSIONS
from pmmhmm.outputs.base import DataSummary, Outputs, Rule, SignalSample
from pmmhmm.outputs.labelling import scanned_labels
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.preparation.kmeans import k_means, nearest
from pmmhmm.preparation.signal_summary import every_nth_frame
from pmmhmm.trajectories import Trajectories, as_signal, as_trajectories, matched_columns

_SAMPLE_FRAMES, _TRAINING_FRAMES = 100_000, 20_000
_INTEGRATION_POINTS = 1 << 17


class SignalOutputs(Outputs):
    """A family with a density. Its Rust file has the same name as its Python file."""

    @classmethod
    @abstractmethod
    def _sample_of(cls, frames: Floats, engine: Engine) -> SignalSample:
        """Check the signal, given finite `frames` (k, d) from all through it, and lay cells over it."""

    @classmethod
    @abstractmethod
    def _of_weighted(cls, weights: Floats, data: DataSummary) -> Self:
        """The best outputs for the sample's frames, with `weights` (m, k) whose rows sum to 1."""

    @classmethod
    def _positions(cls, signal: SignalSample) -> Floats:
        """The sample's frames as points between which the plain distance makes sense."""
        return signal.frames

    def _kernel_arrays(self) -> tuple[Floats, Floats]:
        """A row of parameters for each state, and the constants, as the Rust file takes them."""
        raise NotImplementedError

    def _kernel(self, transitions: Floats, initial: Floats, frames: Any) -> _core.Model:
        return _core.Model.family(self._NAME, transitions, initial, *self._kernel_arrays())

    def _frames(self, data: Trajectories, threads: int | None) -> Frames:
        return Frames(data, threads)

    @classmethod
    def _columns(cls, bins: Any) -> str:
        if bins is not None:
            raise InputError(f"{cls._TITLE} describe the signal itself. Leave out bins, or outputs.")
        return "any"

    def _check_discretisation(self, rule: Rule) -> None:
        if rule is not None:
            raise InputError(f"{self._TITLE} describe the raw signal; leave out the discretisation")

    @classmethod
    def _summarise(cls, engine: Engine, bins: Any, labels: Integers | None = None) -> DataSummary:
        if (n_columns := engine.description.n_columns) > MAX_GAUSSIAN_DIMENSIONS:
            raise LimitError(
                f"{cls._TITLE} take at most {MAX_GAUSSIAN_DIMENSIONS} columns, but the data has "
                f"{n_columns}. Frames go along the first axis; reduce many features with pmmhmm.tica or "
                "pmmhmm.cluster."
            )
        every = -(-int(engine.lengths.sum()) // _SAMPLE_FRAMES) | 1
        frames = np.concatenate(engine.map_signal(functools.partial(_sample_of_shard, every)))
        frames = frames[np.isfinite(frames).all(axis=1)]
        if len(frames) < 2:
            raise InputError("The signal has next to no finite frames. Check the file and the column.")
        # Sorted, so that the order of the trajectories does not matter.
        frames = np.sort(frames, axis=0) if n_columns == 1 else frames[np.lexsort(frames.T[::-1])]
        signal = cls._sample_of(frames, engine)
        with collect_warnings():  # the family reports the frames that it takes for missing
            engine.discretise(signal.cells)
        return DataSummary(*scanned_labels(engine), signal=signal)

    def _observations(self, data: Any, rule: Rule, columns: Any, unit: str | None) -> Trajectories:
        signal = matched_columns(as_signal(data, self.n_dimensions), columns)
        if signal.discretisation is not None:
            raise InputError(f"these data are labels, but the model has {self._TITLE}. Pass the raw signal")
        if signal.n_columns != self.n_dimensions:
            raise InputError(
                f"the data has {signal.n_columns} values a frame and the model {self.n_dimensions}. "
                "Pass the columns that the model was fitted to"
            )
        if unit and signal.signal_unit and unit != signal.signal_unit:
            raise InputError(
                f"the model is in {unit}, but this signal is in {signal.signal_unit}. Convert the signal"
            )
        return signal

    @classmethod
    def _guess(cls, memberships: Floats, data: DataSummary) -> Self:
        # Squaring sharpens them: a little weight on a distant state would widen a state a lot.
        weights = memberships[_sample_cells(data)].T ** 2
        return cls._of_weighted(weights / weights.sum(axis=1, keepdims=True), data)

    @classmethod
    def _other_memberships(cls, n_states: int, data: DataSummary) -> list[Floats]:
        """The signal split by its value alone, for states that are not metastable."""
        points = cls._positions(sample_in(data))
        points = (points - points.mean(axis=0)) / points.std(axis=0).clip(1e-300)
        states = nearest(points, k_means(points[:: 1 + len(points) // 10_000], n_states))
        votes = np.bincount(_sample_cells(data) * n_states + states, minlength=len(data.labels) * n_states)
        shares = votes.reshape(-1, n_states) + 1e-3
        return [shares / shares.sum(axis=1, keepdims=True)]

    def _carried_to(self, data: DataSummary) -> Self:
        if sample_in(data).frames.shape[1] != self.n_dimensions:
            raise InputError(
                f"init has {self._TITLE} in {self.n_dimensions} dimension(s). "
                "Fit a signal with that many columns."
            )
        return self

    def _cell_probabilities(self, data: DataSummary) -> tuple[Integers, Floats]:
        cells, rows = sample_in(data).cells, []
        for state in range(self.n_states):
            frames = self._emit(np.full(_INTEGRATION_POINTS, state), np.random.default_rng(0))
            labels = cells._labels(frames.reshape(len(frames), -1), Counter())
            rows.append(np.bincount(labels[labels >= 0], minlength=cells.n_labels) + 1e-300)
        return np.arange(cells.n_labels), rows / np.sum(rows, axis=1, keepdims=True)

    def _record(self) -> Mapping[str, Any]:
        return {"outputs": self._NAME, "stds": self._widths()}


def sample_in(data: DataSummary) -> SignalSample:
    if data.signal is None:
        raise TypeError("these outputs need a signal")
    return data.signal


def warn_of_floor(at_floor: np.ndarray) -> None:
    if states := np.flatnonzero(at_floor).tolist():
        warn(
            f"The width of state(s) {', '.join(map(str, states))} is held at the variance floor: the "
            "signal sits on one value there, as when a detector saturates. Set such frames to NaN, or use "
            "bins.",
            ModelWarning,
        )


def _sample_cells(data: DataSummary) -> Integers:
    """The index among the labels of each frame of the sample."""
    signal = sample_in(data)
    return np.searchsorted(data.labels, signal.cells._labels(signal.frames, Counter()))


def _sample_of_shard(every: int, data: Trajectories, offsets: Integers) -> Floats:
    picked = every_nth_frame(data, every, offsets)
    return np.concatenate([np.empty((0, data.n_columns)), *float_chunks(picked, data.n_columns)])


@dataclass(frozen=True, eq=False)
class NearestCentre(Discretisation):
    """Cells about centres among the `positions` of frames. A frame whose position is NaN is missing."""

    centres: Floats
    positions: Callable[[Floats], Floats]

    @classmethod
    def of(cls, frames: Floats, positions: Callable[[Floats], Floats], count: int) -> NearestCentre:
        # Checkpoints know their data by its counts in these cells, so no shortcut may move them.
        points = positions(frames[:: -(-len(frames) // _TRAINING_FRAMES)])
        return cls(k_means(points, count, quick=False), positions)

    @property
    def n_labels(self) -> int:
        return len(self.centres)

    def _to_arrays(self) -> dict[str, np.ndarray]:
        return {"centres": self.centres}

    def _signal(self, data: Any) -> Trajectories:
        return as_trajectories(data, signal=True)

    def _labels(self, frames: Floats, doubts: Counter[str]) -> np.ndarray:
        points = self.positions(frames)
        return np.where(np.isnan(points).any(axis=1), -1, nearest(np.nan_to_num(points), self.centres))

"""What bins and clusterings share: a rule that turns each frame of a signal into a label."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import float_chunks, split_by_lengths
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.inference.frames import LabelFrames
from pmmhmm.preparation.base import Preparation, flat_room_for
from pmmhmm.trajectories import Trajectories

MAX_CELLS = 32_767  # labels then fit in two bytes
INFINITE = "are infinite and count as missing. Set them to NaN if that is meant."


class Discretisation(Preparation):
    """A rule that gives each frame of a signal a label from 0 to `n_labels` - 1."""

    _CITATION: ClassVar[str | None] = None  # of its method

    @property
    @abstractmethod
    def n_labels(self) -> int:
        """The number of labels."""

    @abstractmethod
    def _signal(self, data: Any) -> Trajectories:
        """`data`, checked to be the kind of signal that this rule is for."""

    @abstractmethod
    def _labels(self, frames: Floats, doubts: Counter[str]) -> np.ndarray:
        """Labels of finite frames (frames, columns). `doubts` counts frames by what the user must be told."""

    @property
    def _edges(self) -> Floats | None:
        """The borders of the labels, if those lie in a row along one signal."""
        return None

    @property
    def _period(self) -> tuple[float, float] | None:
        """The range into which that signal is wrapped, if it is."""
        return None

    def _places(self) -> tuple[Floats, str] | None:
        """A row of coordinates for each label, and what they are called."""
        return None

    def _method(self) -> str:
        """A sentence for a paper's methods. {cite} stands for `_CITATION`."""
        return ""

    def _levels_signal(self, sample: Trajectories) -> list[np.ndarray]:
        """One value for each frame, or for each few, in which levels show."""
        return list(sample)

    def _apply(self, data: Any) -> Trajectories:
        return self.assign(data)

    def assign(self, data: Any) -> Trajectories:
        """Label every frame.

        Parameters
        ----------
        data : Trajectories, array or list of arrays
            The raw signal.

        Returns
        -------
        Trajectories
            Labels of shape (frames,), with -1 for a missing frame, and the `dt` of `data`.
        """
        if isinstance(data, Trajectories) and data.discretisation is not None:
            if data.discretisation == self:
                return data
            raise InputError("These data are labels from other bins or clusters. Pass the raw signal.")
        signal = self._signal(data)
        labels = flat_room_for((signal.n_frames,), np.int8 if self.n_labels <= 127 else np.int16)
        self._write_labels(signal, labels)
        arrays = split_by_lengths(labels, signal.lengths)
        return signal._with_arrays(arrays, columns=None, signal_unit=None, periods=None, discretisation=self)

    def _scanner(self, data: Trajectories) -> Callable[[Integers | None], LabelFrames] | None:
        """What lends raw data to the kernel, on all its labels or some, if the kernel can apply this rule."""
        return None

    def _write_labels(self, signal: Trajectories, labels: np.ndarray) -> None:
        doubts: Counter[str] = Counter()
        start = 0
        for chunk in float_chunks(signal, signal.n_columns):
            target = labels[start : start + len(chunk)]
            start += len(chunk)
            if np.isfinite(chunk).all():
                target[:] = self._labels(chunk, doubts)
                continue
            seen = np.isfinite(chunk).all(axis=1)
            target[seen], target[~seen] = self._labels(chunk[seen], doubts), -1
            doubts[INFINITE] += int(np.isinf(chunk).any(axis=1).sum())
        warn_of_frames(doubts, len(labels))


def warn_of_frames(doubts: Mapping[str, int], n_frames: int) -> None:
    for doubt, count in doubts.items():
        if count:
            warn(f"{count:,} of {n_frames:,} frames {doubt}", DataWarning)

"""What bins and clusterings share: a rule that turns each frame of a signal into a label."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import float_chunks, split_by_lengths
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.preparation.base import Preparation
from pmmhmm.trajectories import Trajectories

MAX_CELLS = 32_767  # labels then fit in two bytes


class Discretisation(Preparation):
    """A rule that gives each frame of a signal a label from 0 to `n_labels` - 1."""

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
        labels = np.full(signal.n_frames, -1, dtype=np.int8 if self.n_labels <= 127 else np.int16)
        doubts: Counter[str] = Counter()
        start = 0
        for chunk in float_chunks(signal, signal.n_columns):
            target = labels[start : start + len(chunk)]
            start += len(chunk)
            if np.isfinite(chunk).all():
                target[:] = self._labels(chunk, doubts)
                continue
            seen = np.isfinite(chunk).all(axis=1)
            target[seen] = self._labels(chunk[seen], doubts)
            doubts[_INFINITE] += int(np.isinf(chunk).any(axis=1).sum())
        for doubt, count in (+doubts).items():
            warn(f"{count:,} of {len(labels):,} frames {doubt}", DataWarning)
        arrays = split_by_lengths(labels, signal.lengths)
        return signal._with_arrays(arrays, columns=None, signal_unit=None, periods=None, discretisation=self)


_INFINITE = "are infinite and count as missing. Set them to NaN if that is meant."

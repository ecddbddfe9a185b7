"""The interface of a step that prepares frames for a fit."""

from __future__ import annotations

import math
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.arrays import split_by_lengths
from pmmhmm.trajectories import Trajectories

_BYTES_IN_MEMORY = 1 << 28


class Preparation(ABC):
    """A step from the user's frames towards what is fitted. It keeps the number of frames.

    Data lists the steps that it has been through in `Trajectories.preparation`, all but the last step to
    labels, which is its `discretisation`. A model takes both over, and repeats them on other data.
    """

    @abstractmethod
    def _apply(self, data: Any) -> Trajectories:
        """`data` after this step. Data that is past it already comes back as it is."""

    @abstractmethod
    def _to_arrays(self) -> dict[str, np.ndarray]:
        """The step as plain arrays, for a model file. "kind" is its name in `kinds.py`."""

    @property
    def _n_columns(self) -> int | None:
        """The columns that the step reads, if it fixes their number."""
        return None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Preparation):
            return NotImplemented
        ours, theirs = self._to_arrays(), other._to_arrays()
        return ours.keys() == theirs.keys() and all(
            np.array_equal(array, theirs[key], equal_nan=array.dtype.kind == "f")
            for key, array in ours.items()
        )

    def __hash__(self) -> int:
        return hash(type(self))


def repeated_on(data: Any, steps: Iterable[Preparation]) -> Any:
    """`data` after those of the `steps` that it has not been through."""
    if getattr(data, "discretisation", None) is None:
        for step in steps:
            data = step._apply(data)
    return data


def room_for(
    lengths: Integers, frame_shape: tuple[int, ...] = (), dtype: type = np.float64
) -> list[np.ndarray]:
    """An empty array for each trajectory. Large ones are maps of a temporary file that has no name."""
    return split_by_lengths(flat_room_for((int(lengths.sum()), *frame_shape), dtype), lengths)


def flat_room_for(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    if math.prod(shape) * np.dtype(dtype).itemsize <= _BYTES_IN_MEMORY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)

"""The named arrays of a .npz, HDF5 or MATLAB file, and the small ones that describe the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmmhmm.data.arrays import numeric_array, split_by_lengths
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import UNSTATED, time_unit_named
from pmmhmm.io.columns import Column
from pmmhmm.io.headings import Clock, clock_of, name_and_unit, plain
from pmmhmm.io.reading import Reading, Step


@dataclass(frozen=True)
class Entry:
    """A named array of numbers, not yet read."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    step: Step | None = None
    unit: str | None = None
    is_list: bool = False  # of arrays, as a MATLAB cell array is

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def described_entries(entries: Sequence[Entry]) -> str:
    return listing(f'"{entry.name}" ({" × ".join(map(str, entry.shape))})' for entry in entries)


class Companions:
    """The arrays that describe their neighbours: `lengths`, a time axis, and a single number `dt`."""

    def __init__(self, entries: Sequence[Entry], reading: Reading) -> None:
        self._reading = reading
        self._found = {(entry.group, role): entry for entry in entries if (role := self._role(entry))}

    @staticmethod
    def _role(entry: Entry) -> str | None:
        if entry.is_list or sum(length != 1 for length in entry.shape) > 1:
            return None
        name = name_and_unit(entry.leaf)[0]
        if entry.size == 1 and plain(name) in ("dt", "timestep"):
            return "dt"
        if entry.size > 1 and (clock_of(entry.leaf)[0] == Clock.NAMED or name in ("t", "times")):
            return "time"
        return "lengths" if entry.leaf == "lengths" else None

    def includes(self, entry: Entry) -> bool:
        return self._role(entry) is not None

    def step(self, entry: Entry) -> Step | None:
        source = self._found.get((entry.group, "dt")) or self._found.get(("", "dt"))
        if entry.step or source is None:
            return entry.step
        value = float(numeric_array(source.read(), source.name).flat[0])
        if not 0 < value < math.inf:
            raise self._reading.error(
                f'"{source.name}" is {value:g}, but a time step must be positive. Correct it.'
            )
        step = Step(value, time_unit_named(name_and_unit(source.leaf)[1] or source.unit or "") or UNSTATED)
        self._reading.note(f'frames of {value:.6g} {step.unit}, from "{source.name}".')
        return step

    def time(self, entry: Entry, frames: int) -> Column | None:
        source = self._found.get((entry.group, "time")) or self._found.get(("", "time"))
        if source is None or source.size != frames:
            return None
        column = Column.headed(numeric_array(source.read(), source.name).ravel(), source.leaf)
        column.clock, column.time_unit = Clock.NAMED, time_unit_named(source.unit or "") or column.time_unit
        return column

    def split(self, entry: Entry, array: np.ndarray) -> list[np.ndarray] | None:
        source = self._found.get((entry.group, "lengths"))
        if source is None or entry.is_list:
            return None
        lengths = numeric_array(source.read(), source.name).ravel()
        if len(lengths) and (lengths >= 0).all() and (lengths == np.rint(lengths)).all():
            flat = array[0] if array.ndim == 2 and len(array) == 1 else array
            self._reading.note(f'split into {len(lengths):,} trajectories by "{source.name}".')
            if lengths.sum(dtype=np.float64) == len(flat):
                return split_by_lengths(flat, lengths.astype(np.int64))
            if array.ndim > 1 and len(lengths) == len(array) and lengths.max() <= array.shape[1]:
                return [row[: int(length)] for row, length in zip(array, lengths, strict=True)]
        raise self._reading.error(
            f'"{source.name}" adds up to {lengths.sum():g}, which does not fit {described_entries([entry])}. '
            "Correct it, or choose another array."
        )

"""The named arrays of a .npz, HDF5, MATLAB or JSON file, and those among them that describe the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmmhmm.data.arrays import numeric_array, split_by_lengths
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import UNSTATED, time_unit_named
from pmmhmm.io.columns import ROWS_TO_GUESS_FROM, Column
from pmmhmm.io.headings import Clock, clock_of, identity_of, name_and_unit, plain
from pmmhmm.io.identifiers import identifiers
from pmmhmm.io.readers.dataframes import column_of
from pmmhmm.io.reading import Reading, Step
from pmmhmm.io.stamps import rises_evenly

_MOST_SEARCHED = 4


@dataclass(frozen=True)
class Entry:
    """A named array of numbers, which is read when it is first needed."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    step: Step | None = None
    unit: str | None = None
    is_list: bool = False  # of arrays, as a MATLAB cell array is
    headings: tuple[str, ...] = ()  # of its columns, if the format fixes them

    @staticmethod
    def of_list(name: str, items: Sequence[np.ndarray], headings: tuple[str, ...] = ()) -> Entry:
        return Entry(name, (len(items),), lambda: as_list(items), is_list=True, headings=headings)

    @cached_property
    def array(self) -> np.ndarray:
        return self.read()

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return not self.is_list and sum(length != 1 for length in self.shape) <= 1


def as_list(items: Sequence[np.ndarray]) -> np.ndarray:
    """An object array with one of `items` in each place, whatever their shapes."""
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def described_entries(entries: Sequence[Entry]) -> str:
    return listing(f'"{entry.name}" ({" × ".join(map(str, entry.shape))})' for entry in entries)


class Companions:
    """The arrays that describe their neighbours: `lengths`, times, molecule numbers and a single `dt`."""

    def __init__(self, entries: Sequence[Entry], reading: Reading) -> None:
        self._reading = reading
        roles = [(entry, _role(entry)) for entry in entries]
        if all(
            role or (entry.size == 1 and not entry.is_list) for entry, role in roles
        ):  # then a "trace" or a "frame" is the signal
            roles = [
                (entry, role)
                for entry, role in roles
                if entry.is_list or role not in ("identifier", "counter")
            ]
        if not (
            reading.options.column or reading.options.dataset or any(role == "time" for _, role in roles)
        ):
            guess = _unnamed_times([entry for entry, role in roles if not role and entry.size > 1], reading)
            roles = [(entry, "time" if entry is guess else role) for entry, role in roles]
        self.names = {entry.name for entry, role in roles if role}
        self.unused = {entry.name for entry, role in roles if role}
        self._found = {(entry.group, role): entry for entry, role in roles if role}

    def _nearest(self, entry: Entry, role: str) -> Entry | None:
        """The companion in the entry's own group, or else in the closest group above."""
        groups = entry.name.split("/")[:-1]
        above = ("/".join(groups[:depth]) for depth in range(len(groups), -1, -1))
        return next(filter(None, (self._found.get((group, role)) for group in above)), None)

    def step(self, entry: Entry) -> Step | None:
        source = self._nearest(entry, "dt")
        if entry.step or source is None:
            return entry.step
        value = float(numeric_array(source.array, source.name).flat[0])
        if not 0 < value < math.inf:
            raise self._reading.error(
                f'"{source.name}" is {value:g}, but a time step must be positive. Correct it.'
            )
        step = Step(value, time_unit_named(name_and_unit(source.leaf)[1] or source.unit or "") or UNSTATED)
        self._reading.note(f'frames of {value:.6g} {step.unit}, from "{source.name}".')
        self.unused.discard(source.name)
        return step

    def n_times(self, entry: Entry) -> int | None:
        """The length of the time vector beside `entry`, which shows along which axis its frames run."""
        source = self._nearest(entry, "time") or self._nearest(entry, "counter")
        return source.size if source and source.is_vector else None

    def beside(self, entry: Entry, lengths: Sequence[int]) -> list[list[Column]]:
        """For each trajectory of `entry`, the columns that tell its times and its molecules."""
        columns: list[list[Column]] = [[] for _ in lengths]
        for role in ("time", "counter", "identifier"):
            source = self._nearest(entry, role)
            if source is None or (role == "identifier" and list(lengths) != [source.size]):
                continue
            parts = _aligned(source, lengths)
            if parts is None and role == "time":
                self._reading.warn(
                    f"the times in {described_entries([source])} do not fit {described_entries([entry])} and "
                    "are not used. Give dt= (--dt)."
                )
            for own, part in zip(columns, parts or (), strict=False):
                own.append(column_of(part, source.leaf))
                if role != "identifier":
                    own[-1].clock = Clock.NAMED
                    own[-1].time_unit = time_unit_named(source.unit or "") or own[-1].time_unit
                self.unused.discard(source.name)
        return columns

    def split(self, entry: Entry) -> list[np.ndarray] | None:
        source = self._found.get((entry.group, "lengths"))
        if source is None or entry.is_list:
            return None
        array, lengths = entry.array, numeric_array(source.array, source.name).ravel()
        if len(lengths) and (lengths >= 0).all() and (lengths == np.rint(lengths)).all():
            flat = array[0] if array.ndim == 2 and len(array) == 1 else array
            self._reading.note(f'split into {len(lengths):,} trajectories by "{source.name}".')
            self.unused.discard(source.name)
            if lengths.sum(dtype=np.float64) == len(flat):
                return split_by_lengths(flat, lengths.astype(np.int64))
            if array.ndim > 1 and len(lengths) == len(array) and lengths.max() <= array.shape[1]:
                return [row[: int(length)] for row, length in zip(array, lengths, strict=True)]
        raise self._reading.error(
            f'"{source.name}" adds up to {lengths.sum():g}, which does not fit {described_entries([entry])}. '
            "Correct it, or choose another array."
        )


def _role(entry: Entry) -> str | None:
    name, clock = name_and_unit(entry.leaf)[0], clock_of(entry.leaf)[0]
    if entry.size == 1 and not entry.is_list:
        return "dt" if plain(name) in ("dt", "timestep") else "lengths" if name == "lengths" else None
    if clock == Clock.NAMED or name in ("t", "times"):
        return "time"
    if entry.is_list:
        return "counter" if name == "index" else None
    if not entry.is_vector:
        return None
    if entry.leaf == "lengths":
        return "lengths"
    if identity_of(name) and identifiers(
        [column_of(entry.array.ravel(), name), Column(None)], (), may_guess=False
    ):
        return "identifier"
    if clock and entry.array.dtype.kind in "iuf" and rises_evenly(entry.array.ravel(), named=True):
        return "counter" if clock == Clock.COUNTER else "time"
    return None


def _unnamed_times(entries: Sequence[Entry], reading: Reading) -> Entry | None:
    """Among a few arrays, the one vector that rises evenly and is as long as all the others."""
    if not 1 < len(entries) <= _MOST_SEARCHED:
        return None
    fitting = [
        each for each in entries if each.is_vector and all(each.size in other.shape for other in entries)
    ]
    rising = [
        each
        for each in fitting
        if each.size >= ROWS_TO_GUESS_FROM
        and each.array.dtype.kind in "iuf"
        and rises_evenly(each.array.ravel())
    ]
    if len(rising) != 1:
        return None
    reading.warn(
        f'"{rising[0].name}" rises evenly, so it is taken for the time. If it is a signal, choose it with '
        "column= (--column)."
    )
    return rising[0]


def _aligned(source: Entry, lengths: Sequence[int]) -> list[np.ndarray] | None:
    """The values of `source` for each trajectory: its own, a stretch of them all, or the same for each."""
    array = source.array
    if array.dtype.names:
        return None
    if source.is_list:
        choices = [[numeric_array(item, source.name).ravel() for item in array.ravel(order="F")]]
    elif not source.is_vector:
        choices = [list(each) for each in (array, array.T) if array.ndim == 2]
    else:
        vector = array.ravel()
        if len(vector) == sum(lengths):
            return split_by_lengths(vector, np.array(lengths))
        choices = [[vector] * len(lengths)]
    for parts in choices:
        spare = [len(part) - length for part, length in zip(parts, lengths, strict=False)]
        if len(parts) == len(lengths) and min(spare) == 0:  # shorter trajectories may share padded times
            return [part[:length] for part, length in zip(parts, lengths, strict=True)]
    return None

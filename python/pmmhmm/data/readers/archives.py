"""Files that hold several named arrays (.npz, HDF5, MATLAB): which of them are the data."""

from __future__ import annotations

import dataclasses
import fnmatch
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmmhmm.data.arrays import numeric_array, split_by_lengths
from pmmhmm.data.columns import ALL, Column
from pmmhmm.data.headings import Clock, clock_of, name_and_unit, plain
from pmmhmm.data.paths import natural_key
from pmmhmm.data.readers.matrices import recordings_of_array
from pmmhmm.data.reading import Reading, Recording, Step, listing, numbered
from pmmhmm.data.tables import Table, recording_of
from pmmhmm.data.units import UNSTATED, time_unit_named
from pmmhmm.errors import InputError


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


def read_entries(
    entries: Sequence[Entry], reading: Reading, *, pool_numbered: bool = True
) -> list[Recording]:
    """Read the chosen arrays; with no choice, the only one, or a numbered series if `pool_numbered`."""
    entries = sorted(entries, key=lambda entry: natural_key(entry.name))
    helpers = _Helpers(entries, reading)
    arrays = [
        entry
        for entry in entries
        if not helpers.is_helper(entry) and (entry.size != 1 or entry.is_list or _is_numbered(entry))
    ]
    if not arrays:
        raise reading.error(
            "it holds no array of numbers with more than one value. Save the frames as a plain array."
        )
    wanted, datasets = reading.options.column, reading.options.dataset
    named = [_matching(arrays, item) if isinstance(item, str) else [] for item in wanted]
    if datasets:
        chosen = [
            entry for pattern in datasets for entry in _dataset(arrays, pattern, reading, pool_numbered)
        ]
    elif len(named) > 1 and all(len(each) == 1 for each in named):
        chosen = [each[0] for each in named]
    elif len(named) == 1 and named[0]:
        chosen, wanted = _one_kind(named[0], reading, pool_numbered), ()
    elif wanted == ALL and len(arrays) > 1 and not any(map(_is_numbered, arrays)):
        chosen, named = arrays, [[entry] for entry in arrays]
    else:
        chosen = _one_kind(arrays, reading, pool_numbered)
    read = {entry.name for entry in chosen}
    unused = [f'"{entry.name}"' for entry in arrays if entry.name not in read]
    reading.note(f"read {_described(chosen)}" + (f"; not used: {listing(unused)}." if unused else "."))
    if not datasets and len(named) > 1 and all(len(each) == 1 for each in named):
        return _side_by_side(chosen, helpers, reading)
    several = len(chosen) > 1
    return [
        recording for entry in chosen for recording in _recordings(entry, wanted, several, helpers, reading)
    ]


def _is_numbered(entry: Entry) -> bool:
    return re.fullmatch(r"(arr_)?\d+", entry.leaf) is not None


def _described(entries: Sequence[Entry]) -> str:
    return listing(f'"{entry.name}" ({" × ".join(map(str, entry.shape))})' for entry in entries)


def _matching(entries: Sequence[Entry], pattern: str) -> list[Entry]:
    """Entries by their path, their group, the end of their path, or a glob."""
    path = pattern.strip("/")
    tests: tuple[Callable[[str], bool], ...] = (
        lambda name: path in (name, name.replace("/", ".")),
        lambda name: name.startswith(f"{path}/"),
        lambda name: name.endswith(f"/{path}"),
        lambda name: fnmatch.fnmatchcase(name, path),
        lambda name: plain(name_and_unit(name.rpartition("/")[2])[0]) == plain(path) != "",
    )
    return next(filter(None, ([entry for entry in entries if test(entry.name)] for test in tests)), [])


def _dataset(entries: Sequence[Entry], pattern: str, reading: Reading, pool_numbered: bool) -> list[Entry]:
    found = _matching(entries, pattern)
    if not found:
        raise InputError(
            f"{reading.name}: there is no array {pattern!r}. Choose with dataset= (--dataset) among: "
            f"{_described(entries)}."
        )
    return found if re.search(r"[*?\[]", pattern) else _one_kind(found, reading, pool_numbered)


def _one_kind(entries: Sequence[Entry], reading: Reading, pool_numbered: bool) -> list[Entry]:
    """The entries, if they are one array or a numbered series; else the user must choose."""
    unnamed = [entry for entry in entries if re.fullmatch(r"arr_\d+", entry.name)]
    candidates = unnamed or [entry for entry in entries if entry.size or _is_numbered(entry)] or list(entries)
    if len(candidates) == 1 or (
        pool_numbered and len({re.sub(r"\d+", "0", each.name) for each in candidates}) == 1
    ):
        return candidates
    asked = [
        item
        for item in reading.options.column
        if isinstance(item, str) and not item.isdigit() and item != "all"
    ]
    raise InputError(
        f"{reading.name}: it holds several arrays{f', none named {asked[0]!r}' if len(asked) == 1 else ''}: "
        f"{_described(candidates)}. Choose one with column= or dataset= (--column, --dataset); "
        'dataset="*" takes each as a trajectory.'
    )


class _Helpers:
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

    def is_helper(self, entry: Entry) -> bool:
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
            f'"{source.name}" adds up to {lengths.sum():g}, which does not fit {_described([entry])}. '
            "Correct it, "
            "or choose another array."
        )


def _recordings(
    entry: Entry, wanted: Sequence[str | int], is_one_of_several: bool, helpers: _Helpers, reading: Reading
) -> list[Recording]:
    array, step = entry.read(), helpers.step(entry)
    name = f"{reading.name}:{entry.name}"
    parts = helpers.split(entry, array)
    is_vector = array.dtype.kind in "iufb" and array.size in array.shape
    if parts is None and is_vector and (time := helpers.time(entry, array.size)):
        signal = Column(numeric_array(array, name).ravel(), entry.leaf)
        recordings = [recording_of(Table(name, [signal, time], step=step), wanted, reading)]
    else:
        is_one = is_one_of_several or parts is not None
        recordings = [
            recording
            for part, part_name in zip(parts or [array], numbered(name, len(parts or [array])), strict=True)
            for recording in recordings_of_array(
                part, part_name, wanted, reading, step=step, is_one_trajectory=is_one
            )
        ]
    label, unit = name_and_unit(entry.leaf)
    if is_one_of_several or _is_numbered(entry) or any(each.arrays[0].ndim > 1 for each in recordings):
        return recordings
    return [
        dataclasses.replace(each, columns=(label,), unit=entry.unit or unit)
        if each.columns in (None, ("Value",))
        else each
        for each in recordings
    ]


def _side_by_side(entries: Sequence[Entry], helpers: _Helpers, reading: Reading) -> list[Recording]:
    """Several arrays as the columns of the same trajectories."""
    sources = [_recordings(entry, ALL, False, helpers, reading) for entry in entries]
    arrays = [[array for recording in source for array in recording.arrays] for source in sources]
    if (
        len({(tuple(map(len, each)), source[0].step) for each, source in zip(arrays, sources, strict=True)})
        > 1
    ):
        raise InputError(
            f"{reading.name}: {_described(entries)} differ in their frames, so they cannot be columns of the "
            "same data. To read each as a trajectory, use dataset= (--dataset)."
        )
    columns = [
        entry.leaf if each[0].ndim == 1 else f"{entry.leaf}[{index}]"
        for entry, each in zip(entries, arrays, strict=True)
        for index in range(math.prod(each[0].shape[1:]))
    ]
    stacked = [np.column_stack(parts) for parts in zip(*arrays, strict=True)]
    return [Recording(stacked, numbered(reading.name, len(stacked)), sources[0][0].step, tuple(columns))]

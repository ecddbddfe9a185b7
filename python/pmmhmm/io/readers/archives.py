"""Files that hold several named arrays (.npz, HDF5, MATLAB): which of them are the data."""

from __future__ import annotations

import dataclasses
import fnmatch
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from pmmhmm.data.arrays import numeric_array
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ALL, Column
from pmmhmm.io.headings import name_and_unit, plain
from pmmhmm.io.paths import natural_key
from pmmhmm.io.readers.entries import Companions, Entry, described_entries
from pmmhmm.io.readers.matrices import recordings_of_array
from pmmhmm.io.reading import Reading, Recording, numbered
from pmmhmm.io.tables import Table, recording_of


def read_entries(
    entries: Sequence[Entry], reading: Reading, *, pool_numbered: bool = True
) -> list[Recording]:
    """Read the chosen arrays; with no choice, the only one, or a numbered series if `pool_numbered`."""
    entries = sorted(entries, key=lambda entry: natural_key(entry.name))
    companions = Companions(entries, reading)
    arrays = [
        entry
        for entry in entries
        if not companions.includes(entry) and (entry.size != 1 or entry.is_list or _is_numbered(entry))
    ]
    if not arrays:
        raise reading.error(
            "it holds no array of numbers with more than one value. Save the frames as a plain array."
        )
    chosen, wanted = _choice(arrays, reading, pool_numbered)
    read = {entry.name for entry in chosen}
    unused = [f'"{entry.name}"' for entry in arrays if entry.name not in read]
    reading.note(f"read {described_entries(chosen)}" + (f"; not used: {listing(unused)}." if unused else "."))
    if wanted is None:
        return _side_by_side(chosen, companions, reading)
    several = len(chosen) > 1
    return [
        recording
        for entry in chosen
        for recording in _recordings(entry, wanted, several, companions, reading)
    ]


def _choice(
    arrays: list[Entry], reading: Reading, pool_numbered: bool
) -> tuple[list[Entry], Sequence[str | int] | None]:
    """The arrays to read, and the columns wanted of each; or None, if the arrays are the columns."""
    wanted, datasets = reading.options.column, reading.options.dataset
    if datasets:
        return [
            entry for pattern in datasets for entry in _dataset(arrays, pattern, reading, pool_numbered)
        ], wanted
    names = [item for item in wanted if isinstance(item, str)]
    if len(names) == 1 and not _matching(arrays, names[0]):
        names = names[0].split(",")
    named = [_matching(arrays, name.strip()) for name in names]
    if len(named) > 1 and len(named) >= len(wanted) and all(len(each) == 1 for each in named):
        return [each[0] for each in named], None
    if len(named) == len(wanted) == 1 and named[0]:
        return _one_kind(named[0], reading, pool_numbered), ()
    if (
        wanted == ALL
        and not (pool_numbered and _is_series(arrays))
        and not any(map(_is_numbered, arrays))
        and len(arrays) > 1
    ):
        return arrays, None
    return _one_kind(arrays, reading, pool_numbered), wanted


def _is_series(entries: Sequence[Entry]) -> bool:
    return len({re.sub(r"\d+", "0", entry.name) for entry in entries}) == 1


def _is_numbered(entry: Entry) -> bool:
    return re.fullmatch(r"(arr_)?\d+", entry.leaf) is not None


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
            f"{described_entries(entries)}."
        )
    return found if re.search(r"[*?\[]", pattern) else _one_kind(found, reading, pool_numbered)


def _one_kind(entries: Sequence[Entry], reading: Reading, pool_numbered: bool) -> list[Entry]:
    """The entries, if they are one array or a numbered series; else the user must choose."""
    unnamed = [entry for entry in entries if re.fullmatch(r"arr_\d+", entry.name)]
    candidates = unnamed or [entry for entry in entries if entry.size or _is_numbered(entry)] or list(entries)
    if len(candidates) == 1 or (pool_numbered and _is_series(candidates)):
        return candidates
    asked = [
        item
        for item in reading.options.column
        if isinstance(item, str) and not item.isdigit() and item != "all"
    ]
    raise InputError(
        f"{reading.name}: it holds several arrays{f', none named {asked[0]!r}' if len(asked) == 1 else ''}: "
        f"{described_entries(candidates)}. Choose one with column= or dataset= (--column, --dataset); "
        'dataset="*" takes each as a trajectory.'
    )


def _recordings(
    entry: Entry,
    wanted: Sequence[str | int],
    is_one_of_several: bool,
    companions: Companions,
    reading: Reading,
) -> list[Recording]:
    array, step = entry.read(), companions.step(entry)
    name = f"{reading.name}:{entry.name}"
    parts = companions.split(entry, array)
    is_vector = array.dtype.kind in "iufb" and array.size in array.shape
    if parts is None and is_vector and (time := companions.time(entry, array.size)):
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


def _side_by_side(entries: Sequence[Entry], companions: Companions, reading: Reading) -> list[Recording]:
    """Several arrays as the columns of the same trajectories."""
    sources = [_recordings(entry, ALL, False, companions, reading) for entry in entries]
    arrays = [[array for recording in source for array in recording.arrays] for source in sources]
    if (
        len({(tuple(map(len, each)), source[0].step) for each, source in zip(arrays, sources, strict=True)})
        > 1
    ):
        raise InputError(
            f"{reading.name}: {described_entries(entries)} differ in their frames, so they cannot be columns "
            "of the same data. To read each as a trajectory, use dataset= (--dataset)."
        )
    columns = [
        entry.leaf if each[0].ndim == 1 else f"{entry.leaf}[{index}]"
        for entry, each in zip(entries, arrays, strict=True)
        for index in range(math.prod(each[0].shape[1:]))
    ]
    stacked = [np.column_stack(parts) for parts in zip(*arrays, strict=True)]
    return [Recording(stacked, numbered(reading.name, len(stacked)), sources[0][0].step, tuple(columns))]

"""Files that hold several named arrays (.npz, HDF5, MATLAB, JSON): which of them are the data."""

from __future__ import annotations

import dataclasses
import fnmatch
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from pmmhmm.data.arrays import numeric_array
from pmmhmm.data.orientation import FEW, axis_with_memory, rows_are_runs
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ALL, Column
from pmmhmm.io.headings import colour_columns, is_colour, name_and_unit, plain
from pmmhmm.io.paths import natural_key
from pmmhmm.io.readers.entries import Companions, Entry, described_entries
from pmmhmm.io.readers.matrices import oriented, recordings_of_runs, runs_in
from pmmhmm.io.reading import Reading, Recording, numbered

_CHANNEL = re.compile(r"(ch|chan|channel|colou?r|cy)[ _]?\d+", re.IGNORECASE)
_MANY = ("traces", "trajectories", "sweeps", "runs", "molecules")
_SMD = re.compile(r"(.*/)?data/(index|values(/[^/]+)?)")


def read_entries(
    entries: Sequence[Entry], reading: Reading, *, pool_numbered: bool = True, traces: Sequence[Entry] = ()
) -> list[Recording]:
    """Read the chosen arrays; with no choice, the only one, or a numbered series if `pool_numbered`.

    If the format marks some entries as its `traces`, the others are read only when they are asked for.
    """
    options = reading.options
    if not options.dataset and not any(isinstance(item, str) and "/" in item for item in options.column):
        entries = traces or _smd_traces(entries) or entries
    entries = sorted(entries, key=lambda entry: natural_key(entry.name))
    companions = Companions(entries, reading)
    arrays = [
        entry
        for entry in entries
        if entry.name not in companions.names and (entry.size != 1 or entry.is_list or _is_numbered(entry))
    ]
    if not arrays:
        raise reading.error(
            "it holds no array of numbers with more than one value. Save the frames as a plain array."
        )
    columns, wanted = _choice(arrays, reading, pool_numbered)
    if len(columns) > 1:
        rows = zip(*columns, strict=True)
        recordings = [each for row in rows for each in _side_by_side(row, companions, reading)]
    else:
        recordings = _one_after_another(columns[0], wanted, companions, reading)
    chosen = [entry for column in columns for entry in column]
    read = {entry.name for entry in chosen} | (companions.names - companions.unused)
    unused = [f'"{entry.name}"' for entry in entries if entry.name not in read and entry.size != 1]
    reading.note(f"read {described_entries(chosen)}" + (f"; not used: {listing(unused)}." if unused else "."))
    return recordings


def _smd_traces(entries: Sequence[Entry]) -> list[Entry]:
    found = [entry for entry in entries if _SMD.fullmatch(entry.name)]
    return found if len(found) > 1 and any(entry.leaf == "index" for entry in found) else []


def _choice(
    arrays: list[Entry], reading: Reading, pool_numbered: bool
) -> tuple[list[list[Entry]], Sequence[str | int]]:
    """The arrays to read, as a list for each quantity that goes side by side; and the columns wanted."""
    wanted, datasets = reading.options.column, reading.options.dataset
    if datasets:
        return [
            [each for pattern in datasets for each in _dataset(arrays, pattern, reading, pool_numbered)]
        ], wanted
    names = [item for item in wanted if isinstance(item, str)]
    if len(names) == 1 and not _matching(arrays, names[0]):
        names = names[0].split(",")
    if not wanted and reading.options.takes_several:
        leaves = list(dict.fromkeys(name_and_unit(entry.leaf)[0] for entry in arrays))
        names = [leaves[index] for index in colour_columns(leaves) or ()]
    named = [_matching(arrays, name.strip()) for name in names]
    if len(named) > 1 and len(named) >= len(wanted) and len(set(map(len, named))) == 1 and named[0]:
        return [_one_kind(each, reading, pool_numbered) for each in named], ALL
    if len(named) == len(wanted) == 1 and named[0]:
        return [_one_kind(named[0], reading, pool_numbered)], ()
    is_one_kind = (pool_numbered and _is_series(arrays)) or any(map(_is_numbered, arrays))
    fit_together = len({entry.shape[:1] for entry in arrays}) == 1
    if not is_one_kind and (wanted == ALL or (not wanted and reading.options.takes_several and fit_together)):
        return [[entry] for entry in arrays], wanted
    return [_one_kind(arrays, reading, pool_numbered)], wanted


def _is_series(entries: Sequence[Entry]) -> bool:
    are_channels = len({entry.leaf for entry in entries if _CHANNEL.fullmatch(entry.leaf)}) > 1
    return not are_channels and len({re.sub(r"\d+", "0", entry.name) for entry in entries}) == 1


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


def _one_after_another(
    entries: Sequence[Entry], wanted: Sequence[str | int], companions: Companions, reading: Reading
) -> list[Recording]:
    """Arrays that hold trajectories of the same quantity."""
    parts = [_runs([entry], wanted, len(entries) > 1, companions, reading)[0] for entry in entries]
    if len(entries) > 1:
        turned = iter(oriented([run for runs in parts for run in runs], reading.name, wanted, reading))
        parts = [[next(turned) for _ in runs] for runs in parts]
    recordings = []
    for entry, runs in zip(entries, parts, strict=True):
        headings = [Column.headed(None, heading) for heading in entry.headings]
        is_vector = all(run.ndim == 1 or not run.size for run in runs)
        if is_vector and len(entries) == 1 and not _is_numbered(entry):
            headings = [_heading(entry)]
        names = numbered(f"{reading.name}:{entry.name}", len(runs))
        beside = companions.beside(entry, [len(run) for run in runs])
        step = companions.step(entry)
        recordings += recordings_of_runs(runs, names, wanted, reading, step, headings=headings, beside=beside)
    if len(entries) == 1 and all(each.columns == ("Value",) for each in recordings):  # of Bluelake
        heading = _heading(entries[0])
        return [
            dataclasses.replace(each, columns=(heading.name or "",), unit=heading.unit) for each in recordings
        ]
    return recordings


def _heading(entry: Entry) -> Column:
    name, unit = name_and_unit(entry.leaf)
    return Column(None, entry.leaf, name, entry.unit or unit)


def _runs(
    entries: Sequence[Entry],
    wanted: Sequence[str | int],
    is_one_of_several: bool,
    companions: Companions,
    reading: Reading,
) -> list[list[np.ndarray]]:
    """The trajectories in each of `entries`, which go side by side and so share one orientation."""
    first = entries[0]
    if not all(entry.size for entry in entries):
        return [[np.empty(0)] for _ in entries]
    split = [companions.split(entry) for entry in entries]
    if all(split):
        return [
            [run if run.dtype.names else numeric_array(run, first.name) for run in runs or ()]
            for runs in split
        ]
    if first.headings:
        return [list(entry.array) for entry in entries]
    n_times = companions.n_times(first)
    if is_one_of_several and len(first.shape) < 3 and not first.is_list and n_times not in first.shape:
        return [[first.array]]
    if all(len(entry.shape) == 2 and not (entry.is_list or entry.is_vector) for entry in entries):
        matrices = [numeric_array(entry.array, entry.name) for entry in entries]
        rows, columns = first.shape
        is_timed = rows != columns and n_times in (rows, columns)
        is_one_quantity = all(is_colour(entry.leaf) or plain(entry.leaf) in _MANY for entry in entries)
        is_one_quantity &= len(entries) > 1 or not wanted
        if len(entries) > 1 or is_timed or is_one_quantity:
            axis = (
                first.shape.index(n_times or 0) if is_timed else _axis_of_frames(matrices[0], is_one_quantity)
            )
            is_by_trajectory = is_one_quantity or (axis == 1 and (len(entries) > 1 or not wanted))
            _tell_orientation(entries, axis, is_by_trajectory, is_timed, reading)
            matrices = [matrix.T if axis else matrix for matrix in matrices]
            return [list(matrix.T) if is_by_trajectory else [matrix] for matrix in matrices]
    return [runs_in(entry.array, f"{reading.name}:{entry.name}", wanted, reading) for entry in entries]


def _axis_of_frames(matrix: np.ndarray, is_one_quantity: bool) -> int:
    axis = axis_with_memory(matrix) if is_one_quantity else None
    return int(rows_are_runs(matrix)) if axis is None else axis


def _tell_orientation(
    entries: Sequence[Entry], axis: int, is_by_trajectory: bool, is_timed: bool, reading: Reading
) -> None:
    n_frames, count = entries[0].shape[axis], entries[0].shape[1 - axis]
    read = f"{count:,} {'trajectories' if is_by_trajectory else 'columns'} of {n_frames:,} frames"
    is_doubtful = not is_timed and count > (n_frames if is_by_trajectory else FEW)
    (reading.warn if is_doubtful else reading.note)(
        f"{described_entries(entries)}: each is read as {read}. If that is wrong, save a row for each "
        "trajectory, or trajectories × frames × columns, with the times beside them."
    )


def _side_by_side(entries: Sequence[Entry], companions: Companions, reading: Reading) -> list[Recording]:
    """Several arrays as the columns of the same trajectories."""
    if any(entry.array.dtype.names for entry in entries):  # they bring their own times
        sources = [_one_after_another([entry], ALL, companions, reading) for entry in entries]
        parts = [[array for recording in source for array in recording.arrays] for source in sources]
        steps = [source[0].step for source in sources]
    else:
        parts = _runs(entries, ALL, False, companions, reading)
        steps = [companions.step(entry) for entry in entries]
    if len({(tuple(map(len, runs)), step) for runs, step in zip(parts, steps, strict=True)}) > 1:
        raise InputError(
            f"{reading.name}: {described_entries(entries)} differ in their frames, so they cannot be columns "
            "of the same data. Choose with column= (--column), or read each as a trajectory with dataset= "
            "(--dataset)."
        )
    headings = [
        Column(
            None,
            name=(entry.leaf if reading.options.column else _heading(entry).name)
            if run.ndim == 1
            else f"{entry.leaf}[{index}]",
            unit=_heading(entry).unit,
        )
        for entry, run in zip(entries, (max(runs, key=len) for runs in parts), strict=True)
        for index in range(math.prod(run.shape[1:]))
    ]
    runs = [np.column_stack(columns) for columns in zip(*parts, strict=True)]
    names = numbered(f"{reading.name}:{entries[0].group}".removesuffix(":"), len(runs))
    beside = companions.beside(entries[0], [len(run) for run in runs])
    return recordings_of_runs(runs, names, ALL, reading, steps[0], headings=headings, beside=beside)

"""The one road from whatever a user holds to recordings: paths, arrays, tables, and collections of them."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pmmhmm.data.arrays import is_scalar, numeric_array, trajectory_array
from pmmhmm.data.orientation import rows_are_runs
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ROWS_TO_GUESS_FROM
from pmmhmm.io.files import read_paths
from pmmhmm.io.headings import Clock, Identity, clock_of, colour_columns, identity_of, name_and_unit, plain
from pmmhmm.io.joining import Joined, join
from pmmhmm.io.readers.dataframes import pandas_table
from pmmhmm.io.readers.matrices import oriented, recordings_of_array, recordings_of_runs
from pmmhmm.io.readers.nested import read_nested
from pmmhmm.io.reading import Options, Reading, Recording
from pmmhmm.io.stamps import rises_evenly
from pmmhmm.io.tables import recordings_of

LONE = "the data"


def read_data(data: Any, options: Options, dt: Time | None, progress: bool | None = False) -> Joined:
    """`data` read with the user's `options`."""
    is_sequence = isinstance(data, set | frozenset) or getattr(data, "ndim", 0) == 1
    if is_sequence and len(data) and all(map(_is_path, data)):
        data = list(data)
    reading = Reading(LONE, options)
    return joined(recordings_in(paired(unwrapped(data)), reading, options, progress), dt, reading)


def joined(recordings: Sequence[Recording], dt: Time | None, reading: Reading) -> Joined:
    """Trajectories from a lone table in memory are named by their molecule, or by their number."""

    def named(name: str) -> str:
        label = name.removeprefix(LONE).removeprefix("[").removesuffix("]") or "0"
        return f"trajectory {label}" if label.isdigit() else label

    result = join(recordings, dt, reading.notes)
    names = result.description["names"]
    names[:] = [named(name) if re.fullmatch(rf"{LONE}(\[.*\])?", name) else name for name in names]
    return result


def _is_path(item: Any) -> bool:
    return isinstance(item, str | bytes | os.PathLike)


def _describes_itself(item: Any) -> bool:
    """Whether `item` may bring a time step or column names."""
    if isinstance(item, np.ndarray):
        return item.dtype.names is not None
    return (
        _is_path(item)
        or isinstance(item, Mapping)
        or any(hasattr(item, mark) for mark in ("iloc", "_as_recording"))
    )


def _holds_arrays(values: Any) -> bool:
    """Whether a pandas Series has a whole trajectory in each place."""
    first = values.iloc[0] if values.dtype == object and len(values) else None
    return isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0


def unwrapped(data: Any) -> Any:
    """A collection of trajectories as a list or a dict; anything else as it is."""
    if hasattr(data, "ngroups"):  # a pandas groupby
        keys = [
            key for key in (data.keys if isinstance(data.keys, list) else [data.keys]) if isinstance(key, str)
        ]
        return {
            key: group.drop(columns=keys, errors="ignore") if group.ndim > 1 else group for key, group in data
        }
    if hasattr(data, "iloc") and data.ndim == 1 and _holds_arrays(data):
        return dict(data.items()) if data.index.is_unique else list(data)
    if _describes_itself(data):
        return data
    if hasattr(data, "__array__") and getattr(data, "dtype", None) != np.dtype(object):
        return numeric_array(data, "The data")
    if not isinstance(data, Iterable) or isinstance(data, set | frozenset) or is_scalar(data):
        raise InputError(
            f"Data of type {type(data).__name__} cannot be used. Pass one array, a list with an array per "
            "trajectory, a table or the path of a file."
        )
    if isinstance(data, np.ndarray) and data.shape[1:] == (1,):
        data = data[:, 0]
    items = list(data)
    if items and is_scalar(items[0]):
        return trajectory_array(items, "The data")
    if items and all(
        isinstance(item, tuple) and len(item) == 2 and hasattr(item[1], "iloc") for item in items
    ):
        return [item[1] for item in items]  # the pairs of a groupby
    return items


def paired(data: Any) -> Any:
    """A vector of times and one of values as one table; anything else as it is."""
    if not isinstance(data, list) or [type(each) is np.ndarray and each.ndim for each in data[:3]] != [1, 1]:
        return data
    times, values = data
    is_pair = times.dtype.kind in "iuf" and values.dtype.kind == "f" and len(times) == len(values)
    is_timed = (
        is_pair and len(times) >= ROWS_TO_GUESS_FROM and rises_evenly(times) and not rises_evenly(values)
    )
    return np.column_stack(data) if is_timed else data


def bare_numbers(data: Any) -> np.ndarray | list[np.ndarray] | None:
    """The numbers in `data`, if it holds nothing else."""
    if isinstance(data, Mapping) and not _names_quantities(data, ()):
        data = list(data.values())
    if isinstance(data, list) and not any(map(_describes_itself, data)):
        return [numeric_array(item, f"Trajectory {index}") for index, item in enumerate(data)]
    return data if isinstance(data, np.ndarray) and not data.dtype.names else None


def _names_quantities(fields: Mapping[Any, Any], options_asked: Sequence[str | int]) -> bool:
    """Whether the keys of a dict name quantities, as in a .npz file, and not trajectories."""
    keys = [key for key in fields if isinstance(key, str)]
    if len(keys) < len(fields) or any(
        getattr(value, "ndim", 0) == 2 and hasattr(value, "iloc") for value in fields.values()
    ):
        return False
    names = [name_and_unit(key)[0] for key in keys]
    asked = {plain(part) for item in options_asked for part in re.split("[,/.]", str(item))}
    return (
        bool(colour_columns(names) or asked & set(map(plain, names)))
        or (
            "all" in asked and all(np.ndim(value) == 1 for value in fields.values() if hasattr(value, "ndim"))
        )
        or any(clock_of(key)[0] == Clock.NAMED or identity_of(key) == Identity.CERTAIN for key in keys)
        or bool({"t", "times", "dt", "lengths", "frame", "data"} & set(names) and len(keys) > 1)
    )


def recordings_in(
    data: Any, reading: Reading, for_files: Options, progress: bool | None = False
) -> list[Recording]:
    options = reading.options
    if _is_path(data) or (isinstance(data, list) and data and all(map(_is_path, data))):
        return read_paths(data, for_files, reading.notes, progress)
    if isinstance(data, Mapping) and _names_quantities(data, (*options.column, *options.dataset)):
        return read_nested(data, reading)
    if isinstance(data, Mapping | list):
        return _collection(data, reading, for_files)
    if options.dataset:
        raise reading.error("dataset= chooses among named arrays, and there are none. Use column=.")
    if hasattr(data, "_as_recording"):
        return [data._as_recording(reading)]
    if not hasattr(data, "iloc"):
        return recordings_of_array(data, reading.name, reading)
    if data.ndim == 2 and any(_holds_arrays(values) for _, values in data.items()):
        fields = {
            str(label): list(values) if _holds_arrays(values) else values.iloc[0]
            for label, values in data.items()
            if _holds_arrays(values) or values.nunique() == 1
        }
        return read_nested(fields, reading)
    is_matrix = data.ndim == 2 and type(data.columns).__name__ == type(data.index).__name__ == "RangeIndex"
    if is_matrix and all(kind.kind in "iuf" for kind in data.dtypes) and rows_are_runs(data.to_numpy()):
        return recordings_of_array(data.to_numpy(), reading.name, reading)
    return recordings_of(pandas_table(data, reading), options.column, reading)


def _collection(data: Mapping[Any, Any] | list[Any], reading: Reading, for_files: Options) -> list[Recording]:
    """Several sources. Those without names of their own are numbered throughout."""
    if not data:
        raise InputError("There is no data. Pass one array, or a list with an array per trajectory.")
    items = list(data.values()) if isinstance(data, Mapping) else data
    names = (
        list(map(str, data)) if isinstance(data, Mapping) else [f"trajectory {i}" for i in range(len(items))]
    )
    if (bare := bare_numbers(items)) is not None:
        runs = oriented(list(bare), reading.name, reading.options.column, reading)
        return recordings_of_runs(runs, names, reading.options.column, reading)
    recordings: list[Recording] = []
    count = 0
    for name, item in zip(names, items, strict=True):
        own = dataclasses.replace(reading, name=name)
        if _describes_itself(item):
            found = recordings_in(unwrapped(item), own, for_files)
        else:
            found = recordings_of_runs(
                [trajectory_array(item, name.capitalize())], [name], own.options.column, own
            )
        for recording in found:
            is_unnamed = len(items) > 1 and all(
                re.fullmatch(r"trajectory \d+", each) for each in recording.names
            )
            numbers = [f"trajectory {count + index}" for index in range(len(recording.names))]
            recordings.append(dataclasses.replace(recording, names=numbers) if is_unnamed else recording)
            count += len(recording.names)
    return recordings

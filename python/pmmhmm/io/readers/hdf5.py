"""HDF5 files, with the layouts of MSMBuilder, enspara, Lumicks Bluelake and SMD."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm._extras import require
from pmmhmm.data.units import UNSTATED, parse_dt, time_unit_named
from pmmhmm.errors import InputError
from pmmhmm.io.readers.archives import read_entries
from pmmhmm.io.readers.entries import Entry, as_list
from pmmhmm.io.reading import Reading, Recording, Step

_RATE = "Sample rate (Hz)"
_BLUELAKE_UNITS = {"Force HF": "pN", "Force LF": "pN", "Distance": "µm"}


@contextmanager
def opened(path: Path, reading: Reading) -> Iterator[Any]:
    """An HDF5 file, with h5py's errors for a damaged one turned into ours."""
    h5py = require("h5py", "h5py", "Reading HDF5")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except BlockingIOError as error:
        raise reading.error(
            "another program has it open for writing. Close it there, or load a copy."
        ) from error
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        raise reading.error(f"its HDF5 structure is damaged ({error}). Copy or write it again.") from error


def datasets(file: Any) -> list[tuple[str, Any]]:
    """Every dataset that is stored in this file, with its path."""
    found: list[tuple[str, Any]] = []
    file.visititems(
        lambda name, node: found.append((name, node)) if getattr(node, "shape", None) is not None else None
    )
    return found


def attribute_text(node: Any, name: str) -> str:
    """A text attribute, or "" if there is none."""
    value = node.attrs.get(name, "")
    return (
        value.decode(errors="replace")
        if isinstance(value, bytes)
        else value
        if isinstance(value, str)
        else ""
    )


def read_dataset(dataset: Any, reading: Reading) -> np.ndarray:
    """The content of a dataset, if it is within the limits."""
    if dataset.external or dataset.is_virtual:
        raise reading.error(
            f'"{dataset.name}" is stored in other files. Load those, or copy it into one file.'
        )
    size = dataset.dtype.itemsize
    reading.budget.check(math.prod(dataset.chunks or (0,)) * size, f"{reading.name}:{dataset.name}")
    reading.budget.spend(math.prod(dataset.shape) * size, f"{reading.name}:{dataset.name}")
    try:
        return np.asarray(dataset[()])
    except OSError as error:
        raise reading.error(
            f'"{dataset.name}" is damaged, or compressed by a filter that h5py lacks ({error}). '
            "For Blosc and the like, import hdf5plugin first, or repack the file with gzip."
        ) from error


def read_hdf5(path: Path, reading: Reading) -> list[Recording]:
    """Read the chosen datasets of an HDF5 file."""
    with opened(path, reading) as file:
        nodes = [(name, node) for name, node in datasets(file) if _holds_frames(node)]
        is_bluelake = "Bluelake version" in file.attrs or any(_RATE in node.attrs for _, node in nodes)
        if any(name == "coordinates" and node.ndim == 3 for name, node in nodes) and "topology" in file:
            raise reading.error(
                "it holds MDTraj coordinates. Read it alone with pmmhmm.load(path, features=...)."
            )
        entries = [_entry(name, node, is_bluelake, reading) for name, node in nodes]
        entries = [_smd_entry(file, each, reading) if _is_smd_data(file, each) else each for each in entries]
        traces = [entry for entry in entries if _is_smd_data(file, entry)]
        reading.note("HDF5" + (", Lumicks Bluelake." if is_bluelake else ", SMD." if traces else "."))
        # "Force 1x" and "Force 2x" are different channels, and not a series of trajectories.
        recordings = read_entries(entries, reading, pool_numbered=not is_bluelake, traces=traces)
    return [_without_padding(recording, reading) for recording in recordings]


def _holds_frames(dataset: Any) -> bool:
    ragged = (dataset.dtype.metadata or {}).get("vlen")
    numeric = dataset.dtype.kind in "iufbV" or isinstance(ragged, np.dtype)
    return numeric and attribute_text(dataset, "Kind") != "TimeTags"


def _is_smd_data(file: Any, entry: Entry) -> bool:
    group = entry.name.removesuffix("/data/raw")
    return group != entry.name and attribute_text(file[group], "format") == "SMD"


def _smd_entry(file: Any, raw: Entry, reading: Reading) -> Entry:
    """Molecules × frames × colours, each between the start and the end that were set in tMAVEN."""
    if len(raw.shape) != 3:
        return raw
    group = file[raw.name.removesuffix("/data/raw")]

    def read() -> np.ndarray:
        count, length = raw.shape[:2]
        starts, ends = (
            read_dataset(group[name], reading).astype(np.int64) if name in group else np.full(count, default)
            for name, default in (("tMAVEN/pre_list", 0), ("tMAVEN/post_list", length))
        )
        traces = [
            trace[max(start, 0) : end] for trace, start, end in zip(raw.array, starts, ends, strict=True)
        ]
        if cut := count * length - sum(map(len, traces)):
            reading.note(
                f"left out {cut:,} frames before the starts and after the ends that were set in tMAVEN."
            )
        return as_list(traces)

    colours = (
        ("donor", "acceptor") if raw.shape[2] == 2 else tuple(f"colour {i}" for i in range(raw.shape[2]))
    )
    return dataclasses.replace(raw, read=read, is_list=True, headings=colours)


def _entry(name: str, dataset: Any, is_bluelake: bool, reading: Reading) -> Entry:
    read = functools.partial(_read_channel, dataset, reading)
    unit = attribute_text(dataset, "units") or attribute_text(dataset, "unit")
    if is_bluelake:
        unit = unit or _BLUELAKE_UNITS.get(name.partition("/")[0], "")
    return Entry(name, dataset.shape, read, _step(dataset), unit or None, is_list=dataset.dtype == object)


def _read_channel(dataset: Any, reading: Reading) -> np.ndarray:
    array = read_dataset(dataset, reading)
    if array.dtype.names == ("Timestamp", "Value"):  # Bluelake's slow channels, stamped in nanoseconds
        return array.astype([("Timestamp", "datetime64[ns]"), ("Value", array.dtype["Value"])])
    return array


def _step(dataset: Any) -> Step | None:
    """The time step from Bluelake's sample rate, or from an attribute "dt" of the dataset or the file."""
    rate = np.asarray(dataset.attrs.get(_RATE, 0)).ravel()
    if rate.size == 1 and rate.dtype.kind in "iuf" and 0 < rate[0] < math.inf:
        return Step(float(f"{1 / float(rate[0]):.14g}"), "s")
    for node in (dataset, dataset.file):
        if "dt" in node.attrs:
            try:
                value, unit = parse_dt(attribute_text(node, "dt") or np.asarray(node.attrs["dt"]).ravel()[0])
            except (InputError, IndexError):
                continue
            stated = time_unit_named(attribute_text(node, "time_unit"))
            return Step(value, unit if attribute_text(node, "dt") else stated or UNSTATED)
    return None


def _without_padding(recording: Recording, reading: Reading) -> Recording:
    """Cut the -1 with which MSMBuilder pads the rows of a matrix of labels to one length."""
    arrays = recording.arrays
    if len(arrays) < 2 or len({array.shape for array in arrays}) > 1 or arrays[0].ndim > 1:
        return recording
    if any(array.dtype.kind != "i" or (array < -1).any() for array in arrays):
        return recording
    trimmed = [array[: np.flatnonzero(array != -1).max(initial=-1) + 1] for array in arrays]
    if padding := sum(map(len, arrays)) - sum(map(len, trimmed)):
        reading.note(f"cut {padding:,} values of -1 that pad the ends of the rows.")
    return dataclasses.replace(recording, arrays=trimmed)

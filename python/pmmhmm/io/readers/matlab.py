"""MATLAB files: up to v7 through SciPy, and v7.3, which is HDF5 with the axes reversed."""

from __future__ import annotations

import functools
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm.io.readers.archives import read_entries
from pmmhmm.io.readers.entries import Entry, as_list
from pmmhmm.io.readers.hdf5 import attribute_text, datasets, opened, read_dataset
from pmmhmm.io.readers.nested import DEEPEST, read_nested
from pmmhmm.io.reading import Reading, Recording

_HEADER_BYTES = 128
_COMPRESSED = 15
_NUMERIC_CLASSES = {
    "double",
    "single",
    "logical",
    *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)),
}


def read_matlab(path: Path, is_hdf5: bool, reading: Reading) -> list[Recording]:
    """Read the chosen variables. The fields of a struct are "name/field"; a cell array holds trajectories."""
    reading.note("MATLAB v7.3." if is_hdf5 else "MATLAB.")
    if not is_hdf5:
        variables = _variables(path, reading)
        return read_nested({name: _plain(value) for name, value in variables.items()}, reading)
    with opened(path, reading) as file:
        nodes = [(name, node) for name, node in datasets(file) if not name.startswith("#")]
        return read_entries(
            [entry for name, node in nodes for entry in _hdf5_entries(name, node, reading)], reading
        )


def _variables(path: Path, reading: Reading) -> dict[str, Any]:
    import scipy.io

    reading.budget.spend(_unpacked_size(path), reading.name)
    try:
        listed = scipy.io.whosmat(str(path), appendmat=False)
    except (ValueError, TypeError, IndexError, scipy.io.matlab.MatReadError):
        listed = []  # it fails on some variables that loadmat passes over
    slots = sum(math.prod(shape) for _, shape, kind in listed if kind != "sparse")
    reading.budget.check(slots, reading.name)
    try:
        variables = scipy.io.loadmat(str(path), appendmat=False)
    except (
        ValueError,
        TypeError,
        IndexError,
        KeyError,
        NotImplementedError,
        scipy.io.matlab.MatReadError,
    ) as error:
        raise reading.error(
            f"it is damaged or not a MATLAB file ({error}). Save it again with -v7."
        ) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _unpacked_size(path: Path) -> int:
    """The size of all variables, from the tag that starts each one."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        if order is None:  # v4, which is never compressed
            return path.stat().st_size
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(f"{order}II", inner.ljust(8, b"\0"))[1]
            total += size
            file.seek(end)
    return total


def _plain(value: Any, depth: int = 0) -> Any:
    """Structs as dicts, cell and struct arrays as lists, text as str, and other objects as None."""
    if type(value) is not np.ndarray or depth > DEEPEST:
        return None
    if value.dtype.names:
        records = [
            {field: _plain(each[field], depth + 1) for field in value.dtype.names}
            for each in value.ravel(order="F")
        ]
        return records[0] if len(records) == 1 else records
    if value.dtype == object:
        return [_plain(item, depth + 1) for item in value.ravel(order="F")]
    return "".join(value.ravel()) if value.dtype.kind == "U" else value


def _hdf5_entries(name: str, node: Any, reading: Reading) -> Iterator[Entry]:
    if "MATLAB_sparse" in node.parent.attrs or node.attrs.get("MATLAB_empty", 0):
        return
    if node.dtype == object:
        cells = [node.file[reference] for reference in read_dataset(node, reading).ravel()]
        yield from _hdf5_lists(name, node.shape[::-1], cells, reading)
    elif _is_number(node):
        yield Entry(name, node.shape[::-1], functools.partial(_hdf5_array, node, reading))


def _hdf5_lists(name: str, shape: tuple[int, ...], cells: Sequence[Any], reading: Reading) -> Iterator[Entry]:
    """A cell array, or a field of a struct array. If its cells are structs, each of their fields is one."""
    if cells and all(hasattr(cell, "keys") for cell in cells):
        for field in cells[0] if name.count("/") < DEEPEST else ():
            if all(field in cell for cell in cells):
                yield from _hdf5_lists(f"{name}/{field}", shape, [cell[field] for cell in cells], reading)
    elif all(_is_number(cell) or cell.attrs.get("MATLAB_empty", 0) for cell in cells) and any(
        cell.size != 1 for cell in cells
    ):
        yield Entry(
            name, shape, lambda: as_list([_hdf5_array(cell, reading) for cell in cells]), is_list=True
        )


def _is_number(node: Any) -> bool:
    kind = attribute_text(node, "MATLAB_class") or "double"
    return kind in _NUMERIC_CLASSES and hasattr(node, "dtype") and node.dtype.kind in "iufb"


def _hdf5_array(node: Any, reading: Reading) -> np.ndarray:
    # An empty array is stored as the list of its dimensions.
    return np.empty(0) if node.attrs.get("MATLAB_empty", 0) else read_dataset(node, reading).T

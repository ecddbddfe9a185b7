"""NumPy's .npy and .npz files."""

from __future__ import annotations

import contextlib
import functools
import math
import pickle
import tokenize
import zipfile
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from pmmhmm.errors import InputError
from pmmhmm.io.headings import Identity, identity_of
from pmmhmm.io.readers.archives import read_entries
from pmmhmm.io.readers.entries import Entry
from pmmhmm.io.readers.matrices import recordings_of_array
from pmmhmm.io.reading import Reading, Recording


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype

    @property
    def n_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def npy_shape(path: Path) -> tuple[int, ...]:
    """The shape of the array in a file named .npy; () for any other file, and for one that cannot be read."""
    if path.suffix == ".npy" and path.is_file():
        with contextlib.suppress(OSError, InputError), path.open("rb") as stream:
            return _header(stream, Reading(path.name)).shape
    return ()


def map_npy(path: Path, stream: IO[bytes], reading: Reading) -> list[Recording]:
    """Map a .npy file. Nothing is copied, and no file stays open."""
    header = _header(stream, reading)
    if header.dtype.hasobject or header.n_bytes == 0:
        stream.seek(0)
        return read_npy(stream, reading)
    from pmmhmm import _core

    offset = stream.tell()
    content = _core.map_file(str(path))[offset : offset + header.n_bytes]
    if len(content) < header.n_bytes:
        raise reading.error(
            f"it is cut short: shape {header.shape} needs {header.n_bytes:,} bytes, and {len(content):,} are "
            "there. Copy or write it again."
        )
    array = np.ndarray(header.shape, header.dtype, content, order="F" if header.fortran_order else "C")
    mapped = array.view(np.memmap)  # so that other code can tell that it must not be copied
    vars(mapped).update(filename=path.resolve(), offset=offset, mode="r")
    reading.note(f".npy, {header.dtype.name} of shape {header.shape}, mapped.")
    return recordings_of_array(mapped, reading.name, reading)


def read_npy(stream: IO[bytes], reading: Reading) -> list[Recording]:
    """Read a .npy file into memory."""
    array = _array(stream, reading)
    reading.note(f".npy, {array.dtype.name} of shape {array.shape}.")
    return recordings_of_array(array, reading.name, reading)


def read_npz(path: Path, reading: Reading) -> list[Recording]:
    """Read the chosen arrays of a .npz file."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            if not members:
                raise reading.error(
                    "it is a zip archive without NumPy arrays. Unpack it, and load its files."
                )
            entries = []
            for member in members:
                with archive.open(member) as stream:
                    header = _header(stream, reading)
                if (
                    header.dtype.kind in "iufbOV"
                    or identity_of(member.removesuffix(".npy")) == Identity.CERTAIN
                ):
                    read = functools.partial(_member, archive, member, reading)
                    is_list = header.dtype.hasobject and header.shape != ()
                    entries.append(Entry(member.removesuffix(".npy"), header.shape, read, is_list=is_list))
            reading.note(".npz archive.")
            return read_entries(entries, reading)
    except (
        NotImplementedError,
        RuntimeError,
    ) as error:  # zipfile's words for other methods and for passwords
        raise reading.error(
            f"the archive cannot be unpacked ({error}). Write it with numpy.savez."
        ) from error


def _member(archive: zipfile.ZipFile, member: str, reading: Reading) -> np.ndarray:
    reading.budget.check(archive.getinfo(member).file_size, reading.name)
    with archive.open(member) as stream:
        return _array(stream, reading)


def _header(stream: IO[bytes], reading: Reading) -> _Header:
    try:
        major, _ = np.lib.format.read_magic(stream)
        read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        header = _Header(*read(stream))
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise reading.error("a .npy header in it is damaged or cut short. Copy or write it again.") from error
    if min(header.shape, default=0) < 0:
        raise reading.error(f"its header gives the shape {header.shape}. Copy or write it again.")
    return header


def _array(stream: IO[bytes], reading: Reading) -> np.ndarray:
    header = _header(stream, reading)
    if header.dtype.hasobject and not reading.options.allow_pickle:
        raise reading.error(
            "it holds pickled Python objects, which can run code when read. If you trust the file, pass "
            "allow_pickle=True (--allow-pickle). To do without, save with numpy.savez(path, *trajectories)."
        )
    reading.budget.spend(header.n_bytes, reading.name)
    stream.seek(0)
    try:
        return np.lib.format.read_array(stream, allow_pickle=reading.options.allow_pickle)
    except (ValueError, pickle.UnpicklingError, ImportError, AttributeError) as error:
        raise reading.error(
            f"an array in it is damaged or cut short ({error}). Copy or write it again."
        ) from error

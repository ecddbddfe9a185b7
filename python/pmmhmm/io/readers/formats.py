"""Tells a file's format from its first bytes, and calls its reader."""

from __future__ import annotations

import lzma
import zipfile
import zlib
from pathlib import Path

from pmmhmm.errors import LimitError
from pmmhmm.io.readers.abf import is_abf, read_abf
from pmmhmm.io.readers.hdf5 import read_hdf5
from pmmhmm.io.readers.matlab import read_matlab
from pmmhmm.io.readers.nested import read_json
from pmmhmm.io.readers.numpy_files import map_npy, read_npy, read_npz
from pmmhmm.io.readers.spreadsheets import is_spreadsheet, read_spreadsheet
from pmmhmm.io.readers.streams import check_unpacked_size, is_binary, unpacked
from pmmhmm.io.readers.tdms import read_tdms
from pmmhmm.io.readers.text import read_text
from pmmhmm.io.reading import Reading, Recording

_NPY = b"\x93NUMPY"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 4096 + len(_HDF5)
_COORDINATES = (
    "it holds coordinates, which need a topology. Read it with "
    'pmmhmm.load(path, topology="protein.pdb") (--topology).'
)
_PICKLE = "pickles are not read. If you trust it, unpickle it yourself and save the arrays with numpy.savez."
_ADVICE = {
    **dict.fromkeys((".xtc", ".trr", ".dcd", ".nc"), _COORDINATES),
    **dict.fromkeys((".pkl", ".pickle", ".pickl"), _PICKLE),
}


def read_file(path: Path, reading: Reading, *, may_map: bool) -> list[Recording]:
    """The recordings in one file."""
    try:
        if not path.is_file():
            raise reading.error("it is not a regular file. Save the data in a file first.")
        return _read(path, reading, may_map)
    except MemoryError:
        raise LimitError(
            f"{reading.name}: it does not fit in memory. Convert it to .npy files, which are mapped."
        ) from None
    except PermissionError as error:
        raise reading.error("permission to read it is denied. Check its permissions.") from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise reading.error(f"it is damaged or cut short ({error}). Copy or write it again.") from error


def _read(path: Path, reading: Reading, may_map: bool) -> list[Recording]:
    with unpacked(path) as (stream, compression):
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        if head.startswith(_NPY):
            _refuse_dataset(reading)
            return (
                map_npy(path, stream, reading) if may_map and not compression else read_npy(stream, reading)
            )
        binary, suffix = is_binary(head, reading), path.suffix.lower()
        if binary and suffix in _ADVICE:
            raise reading.error(_ADVICE[suffix])
        # HDF5 may follow a user block of 512 bytes, or of twice, four or eight times that.
        is_hdf5 = any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096))
        if not (binary or is_hdf5):
            if compression:
                check_unpacked_size(path, compression, reading)
            if (recordings := read_json(stream, head, reading)) is not None:
                return recordings
            _refuse_dataset(reading)
            return read_text(stream, reading)
    if compression:
        raise reading.error(
            f"only text, JSON and .npy files are read through {compression}. Unpack it first."
        )
    if is_abf(head):
        _refuse_dataset(reading)
        return read_abf(path, head, reading)
    if head.startswith(b"TDSm"):
        return read_tdms(path, reading)
    if is_spreadsheet(path, head, reading):
        return read_spreadsheet(path, reading)
    if head.startswith(b"PK"):
        return read_npz(path, reading)
    if head.startswith(b"MATLAB") or (suffix == ".mat" and not is_hdf5):
        return read_matlab(path, is_hdf5, reading)
    if is_hdf5:
        return read_hdf5(path, reading)
    raise reading.error(
        "it is binary, but in no format that is read here, or it is damaged. Export it as CSV or .npy."
    )


def _refuse_dataset(reading: Reading) -> None:
    if reading.options.dataset:
        raise reading.error(
            "dataset= (--dataset) chooses among arrays, sheets or groups, and it has none. "
            "Use column= (--column)."
        )

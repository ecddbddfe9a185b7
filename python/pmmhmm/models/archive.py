"""The container of a model file: a zip archive with a JSON header and NumPy arrays, and no pickle."""

from __future__ import annotations

import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm import _core
from pmmhmm._files import atomic_path
from pmmhmm.errors import FormatError, InputError, LimitError
from pmmhmm.limits import MAX_UNPACKED_BYTES

FORMAT = "pmmhmm model"
FORMAT_VERSION = 2  # the latest; a file gets the earliest version that can hold its model

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]

_HEADER = "model.json"
_MAX_HEADER_BYTES = 1 << 24
_MAX_EXPANSION = 100  # files are written uncompressed; this leaves room for one that was zipped anew
_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def write_archive(path: str | os.PathLike[str], header: Header, arrays: Arrays, version: int) -> None:
    """Write to exactly `path`, whole or not at all. The same model always gives the same bytes."""
    stamp = {"format": FORMAT, "format_version": version, "library_version": _core.__version__}
    header = stamp | header | {"arrays": list(arrays)}  # a zip's own list of members has no checksum
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(_member(_HEADER), json.dumps(header, indent=1, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(_member(f"{name}.npy"), "w", force_zip64=array.nbytes > 1 << 30) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive(path: str | os.PathLike[str]) -> tuple[Header, Arrays]:
    """The header and the arrays. Sizes and the version are checked before any array is read."""
    location = Path(path).expanduser()
    if location.exists() and not location.is_file():
        raise _foreign(path, "it is not a regular file")
    with location.open("rb") as file:
        start = file.read(4)
        if not start:
            raise damaged(path, "it is empty")
        if not b"PK\x03\x04".startswith(start):
            raise _foreign(
                path, "it is a pickle, and is not opened" if start[0] == 0x80 else "it is no zip archive"
            )
        try:
            with zipfile.ZipFile(file) as archive:
                _check_contents(path, archive, location.stat().st_size)
                header = _checked_header(path, json.loads(archive.read(_HEADER)))
                return header, {name: _array(archive.read(f"{name}.npy")) for name in set(header["arrays"])}
        except InputError:
            raise
        except KeyError as error:
            raise damaged(path, f"it lacks a part: {error.args[0]}") from error
        except _FAULTS as error:
            raise damaged(path, str(error)) from error


def present(**values: Any) -> Arrays:
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def nested(folder: str, arrays: Arrays) -> Arrays:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def group(folder: str, arrays: Arrays) -> Arrays:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def damaged(path: str | os.PathLike[str], cause: str) -> FormatError:
    return FormatError(f"the model file {path} is cut short or damaged ({cause}). Copy or save it again")


def _foreign(path: str | os.PathLike[str], cause: str) -> FormatError:
    return FormatError(
        f"{path} is not a pmmhmm model file: {cause}. Model files come from model.save; data is read by "
        "pmmhmm.load"
    )


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)  # with a fixed date
    member.external_attr = 0o644 << 16
    return member


def _check_contents(path: str | os.PathLike[str], archive: zipfile.ZipFile, file_size: int) -> None:
    if _HEADER not in archive.namelist():
        raise _foreign(path, f"it has no {_HEADER}")
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise damaged(path, "it is compressed by an unusual method")
    allowed = min(MAX_UNPACKED_BYTES, max(_MAX_EXPANSION * file_size, 4 * _MAX_HEADER_BYTES))
    sizes = {
        "": sum(member.file_size for member in members),
        "the header of ": archive.getinfo(_HEADER).file_size,
    }
    for (part, size), limit in zip(sizes.items(), (allowed, _MAX_HEADER_BYTES), strict=True):
        if size > limit:
            raise LimitError(
                f"{part}{path} would unpack to {size:,} bytes, past the limit of {limit:,} for a model "
                "file of its size. Save the model again"
            )


def _checked_header(path: str | os.PathLike[str], header: Any) -> Header:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _foreign(path, f"its {_HEADER} is another program's")
    version = header.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise damaged(path, "it has no valid format version")
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{path} has format version {version}, from the later pmmhmm {header.get('library_version')}. "
            f"This one reads up to version {FORMAT_VERSION}; upgrade pmmhmm to open the file"
        )
    return header


def _array(content: bytes) -> np.ndarray:
    """Read a .npy member. Unlike `numpy.load`, this never allocates what only the member's header claims."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biufcU" or not dtype.itemsize:
        raise ValueError(f"an array has the type {dtype}, which a model never holds")
    if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array does not have the size that it declares")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(
        shape, order="F" if fortran_order else "C"
    )

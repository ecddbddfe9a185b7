"""A reader for each format of coordinates, behind one interface."""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmmhmm.errors import FormatError
from pmmhmm.io.coordinates.formats import HDF5, NETCDF, Source, is_in_memory, mdtraj

_NM_PER_ANGSTROM = np.float32(0.1)
_SMALLEST_BOX = 0.5  # nm; programs write a box of 0 or of 1 Å where there is none

Atoms = np.ndarray | None  # their indices; None for all


class Frames(NamedTuple):
    xyz: np.ndarray  # (frames, atoms, 3), in nm and single precision
    times: np.ndarray | None  # (frames,), in ps
    boxes: np.ndarray | None  # (frames, 3, 3): a row for each box vector


class Reader:
    """An open source of coordinates. This base reads an empty file."""

    cut_short = False  # whether an incomplete last frame was met
    default_times = False  # whether the times look made up by a converter

    def __init__(self, source: Source) -> None:
        self.source, self._held = source, contextlib.ExitStack()
        with self._errors_named():
            self._open()

    def __enter__(self) -> Reader:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def read(self, start: int, count: int = 1, stride: int = 1, atoms: Atoms = None) -> Frames | None:
        """Up to `count` frames from `start` on, as fresh arrays; None past the end."""
        with self._errors_named():
            frames = self._read(range(start, start + count * stride, stride), atoms)
        if frames is None or not len(frames.xyz):
            return None
        boxed = frames.boxes is not None and (np.einsum("fii->fi", frames.boxes) > _SMALLEST_BOX).all()
        return Frames(
            np.ascontiguousarray(frames.xyz, np.float32), frames.times, frames.boxes if boxed else None
        )

    def _open(self) -> None:
        pass

    def _read(self, wanted: range, atoms: Atoms) -> Frames | None:
        return None

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, ValueError, TypeError, LookupError, AssertionError) as error:
            self._held.close()
            raise FormatError(
                f"{self.source}: the coordinates cannot be read ({error}). The file is damaged, cut short, "
                "or not of the format that its name says."
            ) from error


def open_source(source: Source) -> Reader:
    if is_in_memory(source):
        return _InMemory(source)
    mdtraj()
    return _READERS[source.suffix.lower()](source) if source.stat().st_size else Reader(source)


class _InMemory(Reader):
    def _read(self, wanted: range, atoms: Atoms) -> Frames | None:
        run, part = self.source, _as_slice(wanted)
        self.default_times = np.array_equal(run.time[:3], [0, 1, 2])
        boxes = (
            None
            if run.unitcell_lengths is None
            else _boxes(run.unitcell_lengths[part], run.unitcell_angles[part])
        )
        return Frames(_of_atoms(run.xyz[part], atoms).copy(), run.time[part], boxes)


class _Gromacs(Reader):
    """xtc and trr. Counting their frames takes a pass over the file, so it is done only to skip some."""

    def _open(self) -> None:
        formats = mdtraj().formats
        kind = (
            formats.XTCTrajectoryFile if self.source.suffix.lower() == ".xtc" else formats.TRRTrajectoryFile
        )
        self._held.close()
        self._file, self._next = self._held.enter_context(kind(str(self.source))), 0

    def _read(self, wanted: range, atoms: Atoms) -> Frames | None:
        try:
            return self._read_whole_frames(wanted, atoms)
        except RuntimeError:
            self._open()
        found: list[Any] = []
        for index in wanted:
            try:
                frame = self._read_whole_frames(range(index, index + 1), atoms)
            except RuntimeError as error:
                self._open()
                if index < len(self._file) - 1:
                    raise ValueError(f"frame {index}: {error}") from error
                frame = None
            if frame is None:
                self.cut_short = True
                break
            found.append(frame)
        return Frames(*map(np.concatenate, zip(*found, strict=True))) if found else None

    def _read_whole_frames(self, wanted: range, atoms: Atoms) -> Frames | None:
        if wanted.step > 1 or wanted.start != self._next:
            wanted = range(len(self._file))[_as_slice(wanted)]
            if not wanted:
                return None
            self._file.seek(wanted.start)
        xyz, times, steps, boxes = self._file.read(len(wanted), wanted.step, atoms)[:4]
        self._next = wanted.start + len(xyz) if wanted.step == 1 else -1
        if wanted.start == 0 and len(xyz) > 1:
            self.default_times = np.array_equal(times, steps) and np.array_equal(times, wanted[: len(xyz)])
        return Frames(xyz, times, np.zeros((len(xyz), 3, 3)) if boxes is None else boxes)


class _Dcd(Reader):
    """Its header has a time step, but so many programs leave a default there that it is not used."""

    def _open(self) -> None:
        with _without_c_output():
            self._file = self._held.enter_context(mdtraj().formats.DCDTrajectoryFile(str(self.source)))
        with self.source.open("rb") as file:
            count = file.read(12)[8:]
        promised = min(int.from_bytes(count, "little"), int.from_bytes(count, "big"))
        self.cut_short = promised == len(self._file) + 1

    def _read(self, wanted: range, atoms: Atoms) -> Frames | None:
        if not (wanted := range(len(self._file))[_as_slice(wanted)]):
            return None
        with _without_c_output():  # to go back, the file is opened again
            self._file.seek(wanted.start)
        xyz, lengths, angles = self._file.read(len(wanted), wanted.step, atoms)
        return _from_angstroms(xyz, None, lengths, angles)


class _NetCdf(Reader):
    def _open(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # MDTraj advertises a package that is not needed
            self._file = self._held.enter_context(mdtraj().formats.NetCDFTrajectoryFile(str(self.source)))

    def _read(self, wanted: range, atoms: Atoms) -> Frames | None:
        if wanted.start >= len(self._file):
            return None
        self._file.seek(wanted.start)
        frames = _from_angstroms(*self._file.read(len(wanted), wanted.step, atoms))
        self.default_times |= frames.times is not None and np.array_equal(frames.times[:3], [0, 1, 2])
        return frames


class _Hdf5(Reader):
    """MDTraj's own format, read by h5py, which spares the user PyTables."""

    def _open(self) -> None:
        import h5py

        self._file = self._held.enter_context(h5py.File(self.source))
        self.default_times = "time" in self._file and np.array_equal(self._file["time"][:3], [0, 1, 2])

    def _read(self, wanted: range, atoms: Atoms) -> Frames | None:
        xyz, times, lengths, angles = (
            self._file[name][_as_slice(wanted)] if name in self._file else None
            for name in ("coordinates", "time", "cell_lengths", "cell_angles")
        )
        return Frames(_of_atoms(xyz, atoms), times, None if lengths is None else _boxes(lengths, angles))


class _Pdb(Reader):
    """Model by model; MDTraj would hold them all in memory."""

    _ATOM = re.compile(rb"^(?:ATOM  |HETATM).{10}[ A1].{13}(.{24})", re.MULTILINE)
    _CELL = re.compile(rb"^CRYST1(.{9})(.{9})(.{9})(.{7})(.{7})(.{7})", re.MULTILINE)
    _TIME = re.compile(rb"^TITLE.* t= *([-+.\deE]+)", re.MULTILINE)

    def _open(self) -> None:
        with self.source.open("rb") as file:
            self._text = self._held.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        self._bounds = [0, *(end.end() for end in re.finditer(rb"\nEND", self._text)), len(self._text)]
        self._models = [
            index for index in range(len(self._bounds) - 1) if self._ATOM.search(self._model(index))
        ]
        counts = [
            len(self._ATOM.findall(self._model(index))) for index in self._models[:1] + self._models[-1:]
        ]
        if counts and counts[-1] < counts[0]:
            self.cut_short, self._models = True, self._models[:-1]

    def _model(self, index: int) -> bytes:
        return self._text[self._bounds[index] : self._bounds[index + 1]]

    def _read(self, wanted: range, atoms: Atoms) -> Frames | None:
        if not (models := [self._model(index) for index in self._models[_as_slice(wanted)]]):
            return None
        fields = [np.frombuffer(b"".join(self._ATOM.findall(model)), "S8").reshape(-1, 3) for model in models]
        if len({len(each) for each in fields}) > 1:
            raise ValueError("its models differ in their number of atoms")
        stamps = [float(found[1]) for model in models if (found := self._TIME.search(model))]
        first = self._CELL.search(self._model(0))
        cells = [found.groups() for model in models if (found := self._CELL.search(model) or first)]
        lengths, angles = np.hsplit(np.array(cells, float), 2) if len(cells) == len(models) else (None, None)
        times = np.array(stamps) if len(stamps) == len(models) else None
        return _from_angstroms(_of_atoms(np.array(fields), atoms).astype(np.float32), times, lengths, angles)


_READERS: dict[str, type[Reader]] = {".xtc": _Gromacs, ".trr": _Gromacs, ".dcd": _Dcd, ".pdb": _Pdb}
_READERS |= dict.fromkeys(NETCDF, _NetCdf) | dict.fromkeys(HDF5, _Hdf5)


def _as_slice(wanted: range) -> slice:
    return slice(wanted.start, wanted.stop, wanted.step)


def _of_atoms(xyz: Any, atoms: Atoms) -> np.ndarray:
    return xyz if atoms is None else xyz.take(atoms, axis=1)


def _from_angstroms(xyz: np.ndarray, times: Any, lengths: Any, angles: Any) -> Frames:
    boxes = None if lengths is None else _boxes(lengths * _NM_PER_ANGSTROM, angles)
    return Frames(xyz * _NM_PER_ANGSTROM, None if times is None else np.array(times), boxes)


def _boxes(lengths: np.ndarray, angles: np.ndarray) -> np.ndarray | None:
    if not (len(lengths) and (angles > 10).all()):
        return None
    return np.stack(mdtraj().utils.lengths_and_angles_to_box_vectors(*lengths.T, *angles.T), axis=1)


@contextlib.contextmanager
def _without_c_output() -> Iterator[None]:
    """The dcd library chats on standard output, where the command line writes its results."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    library.fflush(None)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # there may be no standard output
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            stack.callback(library.fflush, None)
            os.dup2(stack.enter_context(Path(os.devnull).open("wb")).fileno(), 1)
        yield

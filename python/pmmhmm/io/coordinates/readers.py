"""The choice of a reader by format, and the readers of all formats but GROMACS's."""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm.io.coordinates.formats import HDF5, NETCDF, Source, is_in_memory, mdtraj
from pmmhmm.io.coordinates.frames import Frames, Reader, as_slice
from pmmhmm.io.coordinates.gromacs import Trr, Xtc

_NM_PER_ANGSTROM = np.float32(0.1)
_OUTPUT_LOCK = threading.Lock()


def open_source(source: Source) -> Reader:
    if is_in_memory(source):
        return _InMemory(source)
    mdtraj()
    return _READERS[source.suffix.lower()](source) if source.stat().st_size else Reader(source)


class _InMemory(Reader):
    def _read(self, wanted: range) -> Frames | None:
        run, part = self.source, as_slice(wanted)
        self.default_times = np.array_equal(run.time[:3], [0, 1, 2])
        boxes = (
            None
            if run.unitcell_lengths is None
            else _boxes(run.unitcell_lengths[part], run.unitcell_angles[part])
        )
        return Frames(run.xyz[part].copy(), run.time[part], boxes)


class _Dcd(Reader):
    """Its header has a time step, but so many programs leave a default there that it is not used."""

    def _open(self) -> None:
        with _without_c_output():
            self._file = self._held.enter_context(mdtraj().formats.DCDTrajectoryFile(str(self.source)))
        with self.source.open("rb") as file:
            count = file.read(12)[8:]
        promised = min(int.from_bytes(count, "little"), int.from_bytes(count, "big"))
        self.cut_short = promised == len(self._file) + 1

    def _read(self, wanted: range) -> Frames | None:
        if not (wanted := range(len(self._file))[as_slice(wanted)]):
            return None
        with _without_c_output():  # to go back, the file is opened again
            self._file.seek(wanted.start)
        xyz, lengths, angles = self._file.read(len(wanted), wanted.step)
        return _from_angstroms(xyz, None, lengths, angles)


class _NetCdf(Reader):
    def _open(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # MDTraj advertises a package that is not needed
            self._file = self._held.enter_context(mdtraj().formats.NetCDFTrajectoryFile(str(self.source)))

    def _read(self, wanted: range) -> Frames | None:
        if wanted.start >= len(self._file):
            return None
        self._file.seek(wanted.start)
        frames = _from_angstroms(*self._file.read(len(wanted), wanted.step))
        self.default_times |= frames.times is not None and np.array_equal(frames.times[:3], [0, 1, 2])
        return frames


class _Hdf5(Reader):
    """MDTraj's own format, read by h5py, which spares the user PyTables."""

    def _open(self) -> None:
        import h5py

        self._file = self._held.enter_context(h5py.File(self.source))
        self.default_times = "time" in self._file and np.array_equal(self._file["time"][:3], [0, 1, 2])

    def _read(self, wanted: range) -> Frames | None:
        xyz = self._file["coordinates"][as_slice(wanted)]
        times, lengths, angles = (
            self._file[name][as_slice(wanted)] if name in self._file else None
            for name in ("time", "cell_lengths", "cell_angles")
        )
        return Frames(xyz, times, None if lengths is None else _boxes(lengths, angles))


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

    def _read(self, wanted: range) -> Frames | None:
        if not (models := [self._model(index) for index in self._models[as_slice(wanted)]]):
            return None
        fields = [np.frombuffer(b"".join(self._ATOM.findall(model)), "S8").reshape(-1, 3) for model in models]
        if len({len(each) for each in fields}) > 1:
            raise ValueError("its models differ in their number of atoms")
        stamps = [float(found[1]) for model in models if (found := self._TIME.search(model))]
        first = self._CELL.search(self._model(0))
        cells = [found.groups() for model in models if (found := self._CELL.search(model) or first)]
        lengths, angles = np.hsplit(np.array(cells, float), 2) if len(cells) == len(models) else (None, None)
        times = np.array(stamps) if len(stamps) == len(models) else None
        return _from_angstroms(np.array(fields).astype(np.float32), times, lengths, angles)


_READERS: dict[str, type[Reader]] = {".xtc": Xtc, ".trr": Trr, ".dcd": _Dcd, ".pdb": _Pdb}
_READERS |= dict.fromkeys(NETCDF, _NetCdf) | dict.fromkeys(HDF5, _Hdf5)


def _from_angstroms(xyz: np.ndarray, times: Any, lengths: Any, angles: Any) -> Frames:
    boxes = None if lengths is None else _boxes(lengths * _NM_PER_ANGSTROM, angles)
    return Frames(xyz * _NM_PER_ANGSTROM, None if times is None else np.array(times), boxes)


def _boxes(lengths: Any, angles: Any) -> np.ndarray | None:
    if not (len(lengths) and (angles > 10).all()):
        return None
    return np.stack(mdtraj().utils.lengths_and_angles_to_box_vectors(*lengths.T, *angles.T), axis=1)


@contextlib.contextmanager
def _without_c_output() -> Iterator[None]:
    """The dcd library chats on standard output, where the command line writes its results."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    library.fflush(None)
    with _OUTPUT_LOCK, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # there may be no standard output
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            stack.callback(library.fflush, None)
            os.dup2(stack.enter_context(Path(os.devnull).open("wb")).fileno(), 1)
        yield

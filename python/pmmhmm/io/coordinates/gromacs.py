"""Readers of xtc and trr files."""

from __future__ import annotations

import array
import struct
from typing import NamedTuple

import numpy as np

from pmmhmm.io.coordinates.formats import mdtraj
from pmmhmm.io.coordinates.frames import Frames, Reader, as_slice


class Xtc(Reader):
    """Counting the frames takes a pass over the file, so it is done only to skip some."""

    _counted: int | None = None

    def _open(self) -> None:
        self._held.close()
        self._file = self._held.enter_context(mdtraj().formats.XTCTrajectoryFile(str(self.source)))
        self._next = 0

    def _read(self, wanted: range) -> Frames | None:
        if wanted.step == 1:
            try:
                return self._stretch(wanted.start, len(wanted))
            except RuntimeError:
                self._open()
                self.cut_short = True  # or damaged, which the frames will show one by one
        found: list[Frames] = []
        for index in wanted:
            try:
                frame = self._stretch(index, 1)
            except RuntimeError as error:
                self._open()
                if index < self._length() - 1:
                    raise ValueError(f"frame {index}: {error}") from error
                frame, self.cut_short = None, True
            if frame is None:
                break
            found.append(frame)
        return Frames(*map(np.concatenate, zip(*found, strict=True))) if found else None

    def _stretch(self, start: int, count: int) -> Frames | None:
        if start != self._next:
            if start >= self._length():
                return None
            self._file.seek(start)
        xyz, times, steps, boxes = self._file.read(count)
        if not len(xyz):
            return None
        self._next = start + len(xyz)
        self.default_times = bool(times[-1] == steps[-1] == self._next - 1)
        return Frames(xyz, times, np.zeros((len(xyz), 3, 3)) if boxes is None else boxes)

    def _length(self) -> int:
        """MDTraj stops counting at a damaged frame, as at the end. The size of the file tells which."""
        if self._counted is None:
            offsets = self._file.offsets
            if len(offsets) > 1 and self.source.stat().st_size - offsets[-1] > 2.5 * np.diff(offsets).max():
                raise ValueError(f"no frame can be found after the first {len(offsets):,}")
            self._counted = len(offsets)
        return self._counted


class _Layout(NamedTuple):
    """The sizes in bytes of the parts of a trr frame, and its step."""

    number: int
    box: int
    before_coordinates: int  # after the header: the time, λ, the box and two tensors
    coordinates: int
    total: int
    step: int


class Trr(Reader):
    """Read here, as MDTraj gives arbitrary coordinates for a frame that holds only velocities or forces."""

    _MAGIC = 1993
    _HEADER = struct.Struct(">i20x13i")

    def _open(self) -> None:
        self._file = self._held.enter_context(self.source.open("rb"))
        self._size, self._end, self._offsets = self.source.stat().st_size, 0, array.array("q")

    def _layout(self, offset: int) -> _Layout:
        """Read the header of the frame there."""
        self._file.seek(offset)
        magic, _, _, box, virial, pressure, _, _, x, v, f, n_atoms, step, _ = self._HEADER.unpack(
            self._file.read(self._HEADER.size)
        )
        width = box // 9 or (x or v or f) // max(3 * n_atoms, 1)
        if magic != self._MAGIC or width not in (4, 8) or min(virial, pressure, x, v, f) < 0:
            raise ValueError(f"no frame can be found after the first {len(self._offsets):,}")
        before = 2 * width + box + virial + pressure
        return _Layout(width, box, before, x, self._HEADER.size + before + x + v + f, step)

    def _read(self, wanted: range) -> Frames | None:
        while len(self._offsets) <= wanted[-1] and self._end < self._size:
            start = self._end
            layout = self._layout(start) if start + self._HEADER.size <= self._size else None
            if layout is None or start + layout.total > self._size:
                self.cut_short = True
                break
            self._end += layout.total
            if layout.coordinates:
                self._offsets.append(start)
        found = []
        for offset in self._offsets[as_slice(wanted)]:
            width, box, before, x, _, step = self._layout(offset)
            numbers = np.frombuffer(self._file.read(before + x), f">f{width}")
            found.append(
                (
                    numbers[before // width :].reshape(-1, 3),
                    numbers[0],
                    numbers[2:11].reshape(3, 3) if box else np.zeros((3, 3)),
                )
            )
            self.default_times = bool(numbers[0] == step == wanted[len(found) - 1])
        return (
            Frames(*(np.array(part, np.dtype(f"f{width}")) for part in zip(*found, strict=True)))
            if found
            else None
        )

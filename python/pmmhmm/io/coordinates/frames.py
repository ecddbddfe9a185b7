"""Frames of coordinates, and the interface of what reads them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmmhmm.errors import FormatError
from pmmhmm.io.coordinates.formats import Source

_SMALLEST_BOX = 0.5  # nm; programs write a box of 0 or of 1 Å where there is none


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

    def read(self, start: int, count: int = 1, stride: int = 1, atoms: Any = None) -> Frames | None:
        """Up to `count` frames from `start` on, as fresh arrays of some `atoms` or all; None past the end."""
        with self._errors_named():
            frames = self._read(range(start, start + count * stride, stride))
        if frames is None or not len(frames.xyz):
            return None
        xyz = frames.xyz if atoms is None else frames.xyz.take(atoms, axis=1)
        boxed = frames.boxes is not None and (np.einsum("fii->fi", frames.boxes) > _SMALLEST_BOX).all()
        return Frames(np.ascontiguousarray(xyz, np.float32), frames.times, frames.boxes if boxed else None)

    def _open(self) -> None:
        pass

    def _read(self, wanted: range) -> Frames | None:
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


def as_slice(wanted: range) -> slice:
    return slice(wanted.start, wanted.stop, wanted.step)

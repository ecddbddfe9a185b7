"""Shards from files, of which the client sees only the names and the shapes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmmhmm.data.phrases import listing
from pmmhmm.distributed.array_source import Source, stand_in
from pmmhmm.distributed.files import Files
from pmmhmm.distributed.layout import Stretches
from pmmhmm.distributed.workers import Future, Workers
from pmmhmm.engine import as_engine_data
from pmmhmm.errors import InputError
from pmmhmm.io.files import notes_on_skipped, too_many_to_map, with_common_width
from pmmhmm.io.joining import join
from pmmhmm.io.memory import Budget
from pmmhmm.io.paths import files_and_skipped
from pmmhmm.io.readers.formats import read_file
from pmmhmm.io.reading import NoDataError, Options, Reading, Recording, checked_options


class _File(NamedTuple):
    name: str  # as the user gave it
    path: Path  # absolute, since a worker has another current folder
    size: int


@dataclass(frozen=True)
class _Content:
    recordings: list[Recording]
    notes: dict[str, bool]
    emptiness: NoDataError | None = None


class FileSource(Source):
    """Frames are not known before the files are read, so these are first dealt out by their bytes.

    That mostly puts a file on the worker whose shard will need it. Any other worker reads it again.
    """

    def __init__(self, workers: Workers, files: Files, columns: str) -> None:
        self.workers, self._options = workers, _options(files)
        self._read: dict[str, Future] = {}
        self._files, skipped = workers.despite_losses(lambda: self._find(files.paths), lambda: "the files")
        self._options = with_common_width(self._options, [file.path for file in self._files])
        contents = workers.despite_losses(self._read_all, lambda: listing(file.name for file in self._files))
        notes = notes_on_skipped(skipped)
        recordings: list[Recording] = []
        self._origins: list[tuple[_File, int]] = []
        for file in self._files:
            content = contents[file]
            notes |= content.notes
            recordings += [_with_arrays(each, stand_in) for each in content.recordings]
            self._origins += [(file, row) for row in range(len(_arrays(content)))]
        if not recordings:
            raise contents[self._files[0]].emptiness or InputError("The files hold no data.")
        super().__init__(workers, as_engine_data(join(recordings, files.dt, notes), columns))

    def send(self, stretches: Stretches, address: str) -> list[Future]:
        wanted = [(*self._origins[index], start, stop) for index, start, stop in stretches]
        inputs = [self._read[address]] if address in self._read else []
        return self.workers.submit(_cut, [address], [inputs], [(wanted, self._options)])

    def release(self) -> None:
        self._read = {}

    def _find(self, paths: Any) -> tuple[list[_File], list[str]]:
        try:
            return _listed(paths)
        except InputError:
            # The client may be outside the cluster's file system.
            if not all(isinstance(path, str | os.PathLike) and Path(path).is_absolute() for path in paths):
                raise
        address = next(iter(self.workers.present()))
        return self.workers.gather(self.workers.submit(_listed, [address], common=(paths,)))[0]

    def _read_all(self) -> dict[_File, _Content]:
        threads = self.workers.present()
        sizes = np.array([file.size + 1 for file in self._files])
        shares = np.cumsum(list(threads.values())) / sum(threads.values())
        readers = np.searchsorted(shares, (sizes.cumsum() - sizes / 2) / sizes.sum())
        groups: dict[str, list[_File]] = {}
        for address, file in zip(np.array(list(threads))[readers].tolist(), self._files, strict=True):
            groups.setdefault(address, []).append(file)
        own = [(group, self._options) for group in groups.values()]
        self._read = dict(zip(groups, self.workers.submit(_read, list(groups), own=own), strict=True))
        outlines = self.workers.submit(_outlined, list(groups), [[future] for future in self._read.values()])
        return {file: content for each in self.workers.gather(outlines) for file, content in each.items()}


def _options(files: Files) -> Options:
    return checked_options(**{name: value for name, value in vars(files).items() if name != "paths"})


def _listed(paths: Any) -> tuple[list[_File], list[str]]:
    found, skipped = files_and_skipped(paths)
    files = [_File(str(path), path.absolute(), path.stat().st_size if path.exists() else 0) for path in found]
    return files, [str(path) for path in skipped]


def _read(files: Sequence[_File], options: Options) -> dict[_File, _Content]:
    budget, unmapped = Budget(), too_many_to_map([file.path for file in files])
    contents = {}
    for file in files:
        reading = Reading(file.name, options, budget)
        if not os.path.lexists(file.path):
            raise reading.error(
                f"a worker finds no file at {file.path}. Put it on a file system that all workers share, or "
                "pass the result of pmmhmm.load."
            )
        try:
            recordings = read_file(file.path, reading, may_map=file.path not in unmapped)
            contents[file] = _Content(recordings, reading.notes)
        except NoDataError as error:
            reading.warn_of_no_data()
            contents[file] = _Content([], reading.notes, error)
        except InputError:
            raise
        except Exception as error:
            error.add_note(f"The worker was reading {file.name}.")
            raise
    return contents


def _outlined(contents: dict[_File, _Content]) -> dict[_File, _Content]:
    """With the shape of each array in its place."""
    return {
        file: replace(content, recordings=[_with_arrays(each, np.shape) for each in content.recordings])
        for file, content in contents.items()
    }


def _cut(*arguments: Any) -> list[np.ndarray]:
    """The wanted (file, row, start, stop), from what this worker has read already if that is given."""
    *at_hand, wanted, options = arguments
    contents, needed = dict(*at_hand), dict.fromkeys(file for file, *_ in wanted)
    contents |= _read([file for file in needed if file not in contents], options)
    arrays = {file: _arrays(contents[file]) for file in needed}
    parts = []
    for file, row, start, stop in wanted:
        if row >= len(arrays[file]) or len(arrays[file][row]) < stop:
            raise InputError(f"{file.name} has lost frames since it was first read. Fit a copy of it.")
        whole = arrays[file][row]
        # A view of a part would keep the whole in memory.
        is_kept = isinstance(whole, np.memmap) or stop - start == len(whole)
        parts.append(whole[start:stop] if is_kept else whole[start:stop].copy())
    return parts


def _arrays(content: _Content) -> list[np.ndarray]:
    return [array for recording in content.recordings for array in recording.arrays]


def _with_arrays(recording: Recording, change: Any) -> Recording:
    return replace(recording, arrays=[change(array) for array in recording.arrays])

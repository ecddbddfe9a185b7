"""Reads many files within one budget of memory and of memory maps."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from pmmhmm._progress import progress_bar
from pmmhmm.data.orientation import FEW
from pmmhmm.data.phrases import listing
from pmmhmm.io.paths import PathLike, files_and_skipped
from pmmhmm.io.readers.formats import read_file
from pmmhmm.io.readers.numpy_files import npy_shape
from pmmhmm.io.reading import NoDataError, Options, Reading, Recording


def read_paths(
    paths: PathLike | Iterable[PathLike],
    options: Options,
    notes: dict[str, bool],
    progress: bool | None = False,
) -> list[Recording]:
    """The recordings in all files, with what was noted added to `notes`."""
    files, skipped = files_and_skipped(paths)
    notes.update(notes_on_skipped(skipped))
    together, unmapped = Reading("", with_common_width(options, files), notes=notes), too_many_to_map(files)
    recordings: list[Recording] = []
    empty: list[NoDataError] = []
    with progress_bar("reading", progress if len(files) > 1 else False, len(files)) as bar:
        for path in files:
            reading = replace(together, name=str(path))
            try:
                recordings += read_file(path, reading, may_map=path not in unmapped)
            except NoDataError as error:
                empty.append(error)
                reading.warn_of_no_data()
            bar.update()
    if not recordings:
        raise empty[0]
    return recordings


def with_common_width(options: Options, files: Sequence[Path]) -> Options:
    """Long runs of features in .npy files show that a short one of the same width is frames × columns too."""
    shapes = list(itertools.takewhile(lambda shape: len(shape) == 2, map(npy_shape, files)))
    if len(shapes) < len(files) or len({width for _, width in shapes}) > 1:
        return options
    height, width = max(shapes)
    return (
        replace(options, n_columns=width)
        if height > (FEW if options.column else width) and width > 1 and len(files) > 1
        else options
    )


def notes_on_skipped(skipped: Sequence[PathLike]) -> dict[str, bool]:
    """The note on what was passed over in folders, if anything was."""
    if not skipped:
        return {}
    return {f"Passed over, as they are not data files: {listing(map(str, skipped))}.": False}


def too_many_to_map(files: list[Path]) -> set[Path]:
    """The smallest files, which are read and not mapped if there are too many."""
    excess = len(files) - _spare_maps() if len(files) > 100 else 0
    if excess <= 0:
        return set()
    return set(sorted(files, key=lambda path: path.stat().st_size if path.exists() else 0)[:excess])


def _spare_maps() -> int:
    """Half of the memory maps that the system still allows this process."""
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return (allowed - Path("/proc/self/maps").read_bytes().count(b"\n")) // 2
    except (OSError, ValueError):
        return 30_000

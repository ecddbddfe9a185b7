"""Reads data files, whatever their format."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pmmhmm.data.phrases import listing
from pmmhmm.data.units import Time, parse_dt
from pmmhmm.errors import InputError
from pmmhmm.io.joining import join
from pmmhmm.io.memory import Budget
from pmmhmm.io.paths import PathLike, files_and_skipped
from pmmhmm.io.readers.formats import read_file
from pmmhmm.io.reading import NoDataError, Options, Reading, Recording
from pmmhmm.trajectories import Trajectories


def load(
    paths: PathLike | Iterable[PathLike],
    column: str | int | Sequence[str | int] | None = None,
    dt: Time | None = None,
    *,
    dataset: str | Sequence[str] | None = None,
    allow_pickle: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Trajectories:
    """Read trajectories from files. The content decides the format.

    Reads text, CSV and TSV (also compressed), GROMACS .xvg, PLUMED, cpptraj and Colvars output, .npy
    (mapped, not copied), .npz, HDF5 and MATLAB files.

    Parameters
    ----------
    paths : path, or a list of them
        Files, folders or globs. Folders and globs are read in natural order.
    column : str, int, a list of them, or "all", optional
        The signal, where there are several. An index counts the file's columns from 0, the time
        included. In .npz, HDF5 and MATLAB files it can also name arrays, which become columns.
    dt : str, optional
        The time between frames, such as "10 ns". By default it comes from the files, if they state it.
    dataset : str or list of str, optional
        In .npz, HDF5 and MATLAB files: the arrays to read as trajectories, by name, group or glob.
    allow_pickle : bool
        Whether to read NumPy object arrays. They can run code, so allow it only for files that you trust.
    delimiter, decimal, encoding : str, optional
        For text files that are ambiguous. A `delimiter` of " " means any white space.

    Returns
    -------
    Trajectories
        Its `notes` say how each file was understood, and what was left out.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "trace.csv").write_text("time (ms),force (pN)\\n0,12.5\\n2,13.9\\n4,13.8\\n")
    ...     load(folder)
    <Trajectories: 1 trajectory, 3 frames of 2 ms>
    """
    parse_dt(dt)
    options = checked_options(column, dt, dataset, allow_pickle, delimiter, decimal, encoding)
    notes: dict[str, bool] = {}
    return join(read_paths(paths, options, notes), dt, notes)


def checked_options(
    column: Any,
    dt: Time | None,
    dataset: Any,
    allow_pickle: bool,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Options:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ","; got {decimal!r}.')
    delimiter = "\t" if delimiter == "\\t" else delimiter
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise InputError(f'delimiter must be one character, such as ";"; got {delimiter!r}.')
    datasets = tuple(map(str, _choices(dataset, "dataset")))
    return Options(
        _choices(column, "column"), datasets, dt is not None, allow_pickle, delimiter, decimal, encoding
    )


def expand_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that `load` reads: in the order given, and in natural order within a folder or a glob."""
    return files_and_skipped(paths)[0]


def read_paths(
    paths: PathLike | Iterable[PathLike], options: Options, notes: dict[str, bool]
) -> list[Recording]:
    """The recordings in all files, with what was noted added to `notes`."""
    files, skipped = files_and_skipped(paths)
    notes.update(notes_on_skipped(skipped))
    budget, unmapped = Budget(), too_many_to_map(files)
    recordings: list[Recording] = []
    empty: list[NoDataError] = []
    for path in files:
        reading = Reading(str(path), options, budget, notes)
        try:
            recordings += read_file(path, reading, may_map=path not in unmapped)
        except NoDataError as error:
            empty.append(error)
            reading.warn_of_no_data()
    if not recordings:
        raise empty[0]
    return recordings


def notes_on_skipped(skipped: Sequence[PathLike]) -> dict[str, bool]:
    """The note on what was passed over in folders, if anything was."""
    if not skipped:
        return {}
    return {f"Passed over, as they are not data files: {listing(map(str, skipped))}.": False}


def _choices(value: Any, name: str) -> tuple[str | int, ...]:
    if value is None:
        return ()
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items or any(
        isinstance(item, bool) or not isinstance(item, str | numbers.Integral) for item in items
    ):
        raise InputError(f"{name} must be a name, an index or a list of them; got {value!r}.")
    return tuple(str(item) if isinstance(item, str) else int(item) for item in items)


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

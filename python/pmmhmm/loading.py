"""Reads data files, whatever their format."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from pmmhmm.data.units import Time, parse_dt
from pmmhmm.io.files import notes_on_skipped, read_paths, too_many_to_map  # noqa: F401
from pmmhmm.io.joining import join
from pmmhmm.io.paths import PathLike, files_and_skipped
from pmmhmm.io.reading import checked_options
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
    return Trajectories(join(read_paths(paths, options, notes), dt, notes))


def expand_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that `load` reads: in the order given, and in natural order within a folder or a glob."""
    return files_and_skipped(paths)[0]

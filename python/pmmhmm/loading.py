"""Reads data from files or from memory, whatever its form."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import FRAMES, Time, parse_dt
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ALL
from pmmhmm.io.containers import read_data
from pmmhmm.io.coordinates.formats import holds_coordinates
from pmmhmm.io.paths import PathLike, files_and_skipped
from pmmhmm.io.reading import Options, checked_options
from pmmhmm.trajectories import Trajectories


def load(
    paths: Any,
    column: str | int | Sequence[str | int] | None = None,
    dt: Time | None = None,
    *,
    dataset: str | Sequence[str] | None = None,
    allow_pickle: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    topology: Any = None,
    features: Any = None,
    between: Any = None,
    stride: int = 1,
    progress: bool | None = None,
) -> Trajectories:
    """Read trajectories from files, tables or arrays. The content decides the format.

    Reads text, CSV and TSV (also compressed), spreadsheets, GROMACS .xvg, PLUMED, cpptraj and Colvars output,
    .npy (mapped, not copied), .npz, HDF5, MATLAB, JSON, ABF and TDMS files, and features of coordinates.

    Parameters
    ----------
    paths : path, table, array, or a list or dict of them
        Files, folders or globs; the last two are read in natural order. Data in memory, such as a pandas
        object, is read as a file of the same numbers would be.
    column : str, int, a list of them, or "all", optional
        The signal, where there are several. An index counts the file's columns from 0, the time
        included. Where a file or a dict holds named arrays, it can also name those, which become columns.
    dt : str, optional
        The time between frames, such as "10 ns". By default it comes from the files, if they state it.
    dataset : str or list of str, optional
        The arrays, sheets or TDMS groups to read as trajectories, by name or glob.
    allow_pickle : bool
        Whether to read NumPy object arrays. They can run code, so allow it only for files that you trust.
    delimiter, decimal, encoding : str, optional
        For text files that are ambiguous. A `delimiter` of " " means any white space.
    topology : path, optional
        For coordinates: a file that names the atoms, such as a PDB file.
    features : str, list of str or function, optional
        What to measure on coordinates: "torsions" (of the backbone, the default), "sidechains", "distances"
        (between Cα atoms), "contacts", or a function of an `mdtraj.Trajectory`.
    between : pair of str, optional
        Two atom selections. Contacts are then those between a residue of one and a residue of the other.
    stride : int
        Keep one frame in every `stride`. A given `dt` is the time between the frames of the files.
    progress : bool, optional
        Whether to show a progress bar. By default, long work in a terminal or a notebook does.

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
    options = checked_options(column, dt, dataset, allow_pickle, delimiter, decimal, encoding)
    return _load(paths, options, dt, stride, progress, topology=topology, features=features, between=between)


def load_all_signals(source: Any, **arguments: Any) -> Trajectories:
    """As `load`, but where that would ask for a choice among several signals, this takes them all."""
    rest = {name: arguments.pop(name, None) for name in ("topology", "features", "between", "progress")}
    stride = arguments.pop("stride", 1)
    options = replace(checked_options(**arguments), takes_several=True)
    return _load(source, options, arguments.get("dt"), stride, **rest)


def _load(
    source: Any, options: Options, dt: Time | None, stride: int, progress: bool | None, **measuring: Any
) -> Trajectories:
    parse_dt(dt)
    stride = whole_number(stride, "stride", 1, sys.maxsize)
    if any(value is not None for value in measuring.values()) or (
        not options.dataset and holds_coordinates(source)
    ):
        from pmmhmm.preparation.features import load_features

        if options.column not in ((), ALL) or options.dataset:
            raise InputError(
                "column= and dataset= do not apply to coordinates. Choose with features= (--features)."
            )
        return load_features(source, stride=stride, dt=dt, progress=progress, **measuring)
    is_unchosen = not (options.column or options.dataset)
    if is_unchosen and (
        isinstance(source, Trajectories) or (options.takes_several and isinstance(source, np.ndarray))
    ):
        data = Trajectories(source, dt)  # a lone matrix keeps both its meanings
    else:
        data = Trajectories(read_data(source, options, dt, progress))
    return data if stride == 1 else _thinned(data, stride)


def _thinned(data: Trajectories, stride: int) -> Trajectories:
    dt = None if data.time_unit == FRAMES else (data.dt * stride, data.time_unit)
    notes = (*data.notes, f"One frame of every {stride:,} is kept.")
    return data._with_arrays((array[::stride] for array in data), dt=dt, notes=notes)


def expand_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that `load` reads: in the order given, and in natural order within a folder or a glob."""
    return files_and_skipped(paths)[0]

"""Data passed straight to a function that takes none of the options of `load`."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmmhmm.data.arrays import are_plain_vectors, trajectory_array
from pmmhmm.data.orientation import FEW, columns_may_be_runs
from pmmhmm.data.units import Time
from pmmhmm.errors import DataWarning, FormatError, InputError, warn
from pmmhmm.io.containers import LONE, bare_numbers, joined, paired, recordings_in, unwrapped
from pmmhmm.io.joining import Joined
from pmmhmm.io.readers.matrices import holds_table, oriented, recordings_of_array, recordings_of_runs, runs_in
from pmmhmm.io.reading import Options, Reading, Recording

_AS_THEY_STAND = "To take arrays as they stand, use pmmhmm.Trajectories(arrays, columns=[...])."
_OPTION_OF_LOAD = re.compile(r"\b(column|dataset|allow_pickle|delimiter|decimal|encoding)=")


def read_without_options(
    data: Any, dt: Time | None, n_columns: int | None
) -> Joined | np.ndarray | list[np.ndarray]:
    """`data` where the caller takes no options: a table in memory gives all its signals.

    Arrays that hold nothing but frames come back as they are: a list of them, or the lone matrix whose
    meaning depends on its use. So do all that have `n_columns` columns, and all whatever if that is 0.
    """
    data = unwrapped(data) if n_columns == 0 else paired(unwrapped(data))
    if isinstance(data, list) and are_plain_vectors(data):
        return data
    for_files = Options(has_dt=dt is not None)
    reading = Reading(LONE, dataclasses.replace(for_files, takes_several=True))
    bare = bare_numbers(data)
    try:
        if bare is None:
            return joined(recordings_in(data, reading, for_files), dt, reading)
        if isinstance(data, list) and len(data) > FEW and n_columns != 0:
            _check_nested_lists(data, bare)
        longest = bare if isinstance(bare, np.ndarray) else max(bare, key=np.size, default=np.empty(0))
        if longest.ndim < 2 or n_columns in (0, longest.shape[-1]):
            return _as_it_is(bare)
        return _with_discoveries(bare, dt, reading)
    except InputError as error:
        if bare is not None and isinstance(error, FormatError):
            raise InputError(f"{error} {_AS_THEY_STAND}") from None
        if not (option := _OPTION_OF_LOAD.search(str(error))):
            raise
        advice = f"That is an option of pmmhmm.load: pass pmmhmm.load(data, {option[0]}...) as the data."
        raise type(error)(f"{error} {advice}") from None


def _check_nested_lists(data: list[Any], rows: Sequence[np.ndarray] | np.ndarray) -> None:
    """Many short lists of one length may be the rows of a table."""
    is_short = isinstance(data[0], list | tuple) and rows[0].ndim == 1 and 0 < len(rows[0]) <= FEW
    if is_short and len({row.shape for row in rows}) == 1 and columns_may_be_runs(np.array(rows)):
        warn(
            f"Each of the {len(rows):,} lists of {len(rows[0])} values is read as a trajectory. If each is a "
            "frame, pass numpy.array(data).",
            DataWarning,
        )


def _as_it_is(bare: np.ndarray | list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
    if isinstance(bare, np.ndarray) and bare.ndim == 2 and min(bare.shape) > 1:
        return bare
    if isinstance(bare, np.ndarray) and not (bare.ndim == 3 or (bare.ndim == 2 and len(bare) == 1)):
        bare = [bare]
    arrays = [trajectory_array(item, f"Trajectory {index}") for index, item in enumerate(bare)]
    columns = next((array.shape[1:] for array in arrays if len(array)), ())
    return [array if len(array) else np.empty((0, *columns), array.dtype) for array in arrays]


def _with_discoveries(
    bare: np.ndarray | list[np.ndarray], dt: Time | None, reading: Reading
) -> Joined | np.ndarray | list[np.ndarray]:
    """Bare arrays read as a file of them would be, with a warning if that is not as they stand."""
    plain_arrays = _as_it_is(bare)
    if isinstance(plain_arrays, np.ndarray):
        if not holds_table(plain_arrays):
            return plain_arrays
        recordings = recordings_of_array(plain_arrays, LONE, reading)
    else:
        if not any(array.ndim == 2 and len(array) > 1 for array in plain_arrays):
            return plain_arrays
        is_block = isinstance(bare, np.ndarray)
        runs = (
            runs_in(np.asanyarray(bare), LONE, (), reading)
            if is_block
            else oriented(plain_arrays, LONE, (), reading)
        )
        names = [f"trajectory {index}" for index in range(len(runs))]
        longest = max(runs, key=len)
        if longest.ndim == 2 and holds_table(longest):
            recordings = recordings_of_runs(runs, names, (), reading)
        elif reading.notes:
            recordings = [Recording(runs, names)]
        else:
            return plain_arrays
    if not any(reading.notes.values()):
        found = " ".join(note.removeprefix(f"{LONE}: ") for note in reading.notes)
        reading.notes.clear()
        reading.warn(f"{found} {_AS_THEY_STAND}")
    reading.notes = {
        f"{note.rpartition('. ')[0]}. {_AS_THEY_STAND}" if "column= (" in note else note: is_warning
        for note, is_warning in reading.notes.items()
    }
    return joined(recordings, dt, reading)

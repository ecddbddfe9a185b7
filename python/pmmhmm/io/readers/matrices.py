"""What a stored array means: which axis counts frames, and which trajectories or columns."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from pmmhmm.data.arrays import is_scalar, looks_like_labels, numeric_array
from pmmhmm.io.columns import ALL
from pmmhmm.io.readers.dataframes import record_table
from pmmhmm.io.reading import Reading, Recording, Step, numbered
from pmmhmm.io.stamps import rises_evenly
from pmmhmm.io.tables import Table, recording_of

_FEW = 16  # so short an axis is not one of frames
_ROW_HINT = " If each row is a trajectory, pass the array itself in Python, or save an array for each."


def recordings_of_array(
    array: np.ndarray,
    name: str,
    wanted: Sequence[str | int],
    reading: Reading,
    *,
    step: Step | None = None,
    is_one_trajectory: bool = False,
) -> list[Recording]:
    """The trajectories in an array. With `is_one_trajectory`, its rows are never taken for several."""
    if array.dtype.names:
        return [recording_of(dataclasses.replace(record_table(array, name), step=step), wanted, reading)]
    if array.dtype == object and array.size and not is_scalar(array.flat[0]):
        items = [np.asarray(item) for item in array.ravel(order="F")]
        if any(item.dtype == object and item.size and not is_scalar(item.flat[0]) for item in items):
            raise reading.error(
                "its arrays are nested more than one deep. Save one array for each trajectory."
            )
    else:
        array = numeric_array(array, name)
        if array.ndim not in (1, 2, 3):
            raise reading.error(f"an array of shape {array.shape} is no trajectory. Save frames × columns.")
        if array.ndim < 3:
            return [_recording(array, name, wanted, reading, step, is_one_trajectory)]
        items = list(array)
    if not items:
        raise reading.no_data()
    return [
        recording
        for item, item_name in zip(items, numbered(name, len(items)), strict=True)
        for recording in recordings_of_array(
            item, item_name, wanted, reading, step=step, is_one_trajectory=True
        )
    ]


def _recording(
    array: np.ndarray,
    name: str,
    wanted: Sequence[str | int],
    reading: Reading,
    step: Step | None,
    is_one: bool,
) -> Recording:
    takes_everything = tuple(wanted) in ((), ALL)
    if array.size == 0:
        return Recording([np.empty(0, array.dtype)], [name], step)
    if (
        array.ndim == 1
        or array.shape[1] == 1
        or (len(array) == 1 and not (is_one and wanted and array.size <= _FEW))
    ):
        vector = array if array.ndim == 1 else array[:, 0] if array.shape[1] == 1 else array[0]
        if takes_everything:
            return Recording([vector], [name], step)
        array = vector[:, None]
    rows, columns = array.shape
    is_wide = rows <= _FEW < columns
    if is_wide and (not takes_everything or (rises_evenly(array[0]) and not looks_like_labels(array))):
        reading.note("frames run along the rows of the array, so each row is taken as a column.")
        array = array.T
    elif not wanted and not is_one and (columns > rows or (columns > _FEW and looks_like_labels(array))):
        message = f"each row of the {rows:,} × {columns:,} array is read as a trajectory."
        if columns > rows and looks_like_labels(array):
            reading.note(message)
        else:
            reading.warn(f'{message} If each row is a frame, choose with column= (--column), or take "all".')
        return Recording(list(array), numbered(name, rows), step)
    table = dataclasses.replace(Table.unnamed(name, array), step=step, hint="" if is_one else _ROW_HINT)
    return recording_of(table, wanted, reading)

"""What an array means: which axis counts frames, and which trajectories or columns."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from pmmhmm.data.arrays import is_scalar, looks_like_labels, numeric_array
from pmmhmm.data.orientation import (
    FEW,
    columns_may_be_runs,
    frames_are_last,
    rows_are_alike,
    rows_are_runs,
)
from pmmhmm.io.columns import ALL, ROWS_TO_GUESS_FROM, Column, Table
from pmmhmm.io.headings import Clock, Identity
from pmmhmm.io.readers.dataframes import record_table
from pmmhmm.io.reading import Reading, Recording, Step, numbered
from pmmhmm.io.stamps import rises_evenly
from pmmhmm.io.tables import recordings_of, roles_in, warn_of_rows_as_runs

_ROW_HINT = " If each row is a trajectory, pass list(array) in Python, or save an array for each."


def recordings_of_array(array: np.ndarray, name: str, reading: Reading) -> list[Recording]:
    """The trajectories in an array that stands alone."""
    wanted = reading.options.column
    runs = runs_in(array, name, wanted, reading)
    return recordings_of_runs(runs, numbered(name, len(runs)), wanted, reading)


def runs_in(array: np.ndarray, name: str, wanted: Sequence[str | int], reading: Reading) -> list[np.ndarray]:
    """An array for each trajectory in `array`, with the frames along its first axis."""
    if array.dtype.names:
        return [array]
    if array.dtype == object and array.size and not is_scalar(array.flat[0]):
        return oriented(list(array.ravel(order="F")), name, wanted, reading)
    array = numeric_array(array, name)
    if array.ndim == 3:
        if array.size and columns_may_be_runs(array[:, :, -1]):
            reading.warn(
                "the array of shape {} is read as {:,} trajectories of {:,} frames. If the frames run along "
                "its "
                "first axis, swap the first two with array.swapaxes(0, 1).".format(array.shape, *array.shape)
            )
        return oriented(list(array), name, wanted, reading)
    if array.ndim != 2 or min(array.shape) < 2 or wanted or array.shape[1] == reading.options.n_columns:
        return oriented([array], name, wanted, reading)
    rows, columns = array.shape
    is_labels = looks_like_labels(array)
    if not (rows_are_runs(array) or (is_labels and columns > FEW)) or holds_table(array):
        return oriented([array], name, wanted, reading)
    if is_labels and columns > rows:
        reading.note(f"each row of the {rows:,} × {columns:,} array is read as a trajectory.")
    else:
        warn_of_rows_as_runs(array, reading)
    return list(array)


def holds_table(matrix: np.ndarray) -> bool:
    """Whether a matrix has a row or a column of times, or a column that numbers its trajectories."""
    if _starts_with_time_row(matrix):
        return True
    if len(matrix) < ROWS_TO_GUESS_FROM:
        return False
    # Short runs of labels may be sorted by the label in which they start, and mostly stay there.
    if looks_like_labels(matrix) and (matrix.shape[1] > FEW or np.mean(matrix[:, 0] == matrix[:, 1]) > 0.3):
        return False
    roles = roles_in(Table.unnamed("", matrix[:, : FEW + 1]))
    return bool(roles.identifiers or roles.clocks) and not all(
        rises_evenly(matrix[:, i]) for i in roles.signals
    )


def _starts_with_time_row(matrix: np.ndarray) -> bool:
    rows, columns = matrix.shape
    if not rows <= FEW < columns or not rises_evenly(matrix[0]):
        return False
    return not looks_like_labels(matrix) or (matrix[0, -1] >= columns - 1 and not rises_evenly(matrix[-1]))


def oriented(
    arrays: Sequence[np.ndarray], name: str, wanted: Sequence[str | int], reading: Reading
) -> list[np.ndarray]:
    """Arrays that are a trajectory each, with the frames along their first axis. All are turned, or none."""
    if not arrays:
        raise reading.no_data()
    runs = [_trajectory(np.asanyarray(array), name, reading) for array in arrays]
    matrices = [run for run in runs if run.ndim == 2 and run.size]
    widths = {matrix.shape[1] for matrix in matrices}
    if not matrices or widths == {reading.options.n_columns}:
        return runs
    first, heights = matrices[0], {len(matrix) for matrix in matrices}
    is_chosen = tuple(wanted) not in ((), ALL)
    if all(min(matrix.shape) == 1 for matrix in matrices):
        is_one_frame = wanted and len(runs) > 1 and len(widths) == 1 and first.size <= FEW
        return runs if is_one_frame else [run.ravel() for run in runs]
    is_wide = len(heights) == 1 and len(first) <= FEW < min(widths)
    if is_wide and (is_chosen or _starts_with_time_row(first)):
        reading.note("frames run along the rows of the array, so each row is taken as a column.")
    elif frames_are_last(matrices):
        tell = reading.warn if len(widths) == 1 else reading.note
        tell(
            f"an array of shape {first.shape} is read as {first.shape[1]:,} frames of {len(first)} columns. "
            "If each row is a frame, name the columns with pmmhmm.Trajectories(arrays, columns=[...])."
        )
    else:
        if (
            len(runs) > 1
            and len(widths) == 1
            and max(FEW, *heights) < min(widths)
            and not rows_are_alike(first)
        ):
            reading.warn(
                f"an array of shape {first.shape} is read as {len(first):,} frames of {first.shape[1]:,} "
                "columns. If the frames run along its last axis, transpose each array."
            )
        return runs
    return [run.T for run in runs]


def _trajectory(array: np.ndarray, name: str, reading: Reading) -> np.ndarray:
    if array.dtype.names:
        return array
    if array.dtype == object and array.size and not is_scalar(array.flat[0]):
        raise reading.error("its arrays are nested more than one deep. Save one array for each trajectory.")
    array = numeric_array(array, name)
    if array.ndim not in (1, 2):
        raise reading.error(f"an array of shape {array.shape} is no trajectory. Save frames × columns.")
    return array


def recordings_of_runs(
    runs: Sequence[np.ndarray],
    names: Sequence[str],
    wanted: Sequence[str | int],
    reading: Reading,
    step: Step | None = None,
    *,
    headings: Sequence[Column] = (),
    beside: Sequence[Sequence[Column]] = (),
) -> list[Recording]:
    """Trajectories with their frames first, of which the longest shows what the columns are.

    `headings` describe the columns, if they are known. `beside` has further columns for each trajectory.
    """
    longest = max(runs, key=len)
    is_plain = longest.ndim == 1 and not longest.dtype.names
    if is_plain and tuple(wanted) in ((), ALL) and not any(beside):
        label, unit = ((headings[0].name or "",), headings[0].unit) if headings else (None, None)
        return [Recording([run if run.size else run.ravel() for run in runs], list(names), step, label, unit)]
    if len(runs) > 1 and longest.ndim == 2 and not headings:
        headings = _headings_shown_by(longest, has_times=any(beside))
        takes_all = tuple(wanted) == ALL or (not wanted and reading.options.takes_several)
        has_roles = any(beside) or any(heading.clock or heading.identity for heading in headings)
        if takes_all and not has_roles and longest.shape[1] > 1:
            return [Recording(list(runs), list(names), step)]
    recordings = []
    for run, name, more in zip(runs, names, beside or [()] * len(runs), strict=True):
        if run.size == 0:
            recordings.append(Recording([np.empty(0)], [name], step))
            continue
        table = record_table(run, name) if run.dtype.names else Table.unnamed(name, run.reshape(len(run), -1))
        if len(headings) == len(table.columns) and not run.dtype.names:
            pairs = zip(headings, table.columns, strict=True)
            table.columns = [dataclasses.replace(heading, values=column.values) for heading, column in pairs]
            table.has_known_roles = True
        table.columns += more
        table.step, table.hint = step, _ROW_HINT if len(runs) == 1 and not headings else ""
        recordings += recordings_of(table, wanted, reading)
    return recordings


def _headings_shown_by(run: np.ndarray, *, has_times: bool) -> list[Column]:
    """Which columns of all trajectories hold the time or the trajectory's own number."""
    headings = [Column(None) for _ in range(run.shape[1])]
    if not has_times:
        roles = roles_in(Table.unnamed("", run[:, : FEW + 1]))
        for index in roles.clocks:
            headings[index].clock = Clock.GUESSED
        for index in roles.identifiers if roles.runs and len(roles.runs.starts) == 1 else ():
            headings[index].identity = Identity.CERTAIN
    return headings

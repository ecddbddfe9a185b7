"""From a table to trajectories: which column is the time, and which are the signal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmmhmm import limits
from pmmhmm.data.units import FRAMES, STEPS, UNSTATED, format_time, is_physical
from pmmhmm.errors import InputError, LimitError
from pmmhmm.io.columns import ALL, Column, chosen_indices, described
from pmmhmm.io.headings import Clock
from pmmhmm.io.reading import Reading, Recording, Step, numbered
from pmmhmm.io.stamps import UnevenTimesError, rises_evenly
from pmmhmm.io.timeline import arrange

_ROWS_TO_GUESS_FROM = 10


@dataclass
class Table:
    """Columns of equal length, as a file or a DataFrame holds them."""

    name: str
    columns: list[Column]
    matrix: np.ndarray | None = None  # the columns side by side, so that a choice of several can be a view
    breaks: Sequence[int] = ()  # rows that start a new trajectory, unless a time column knows better
    step: Step | None = None  # if it is stated outside the columns
    hint: str = ""  # for a user who must choose among the columns

    @staticmethod
    def unnamed(name: str, matrix: np.ndarray) -> Table:
        """The columns of a (rows, columns) array. The first is the time if it rises evenly."""
        check_width(matrix.shape[1], name)
        columns = [Column(values) for values in matrix.T]
        if len(matrix) >= _ROWS_TO_GUESS_FROM:
            columns[0].clock = Clock.GUESSED
        return Table(name, columns, matrix)


def check_width(width: int, name: str) -> None:
    """Refuse a table with too many columns."""
    if width > limits.MAX_COLUMNS:
        raise LimitError(
            f"{name}: there are {width:,} columns, past the limit of {limits.MAX_COLUMNS:,}. "
            "Write a row for each frame, with fewer features."
        )


def recording_of(table: Table, wanted: Sequence[str | int], reading: Reading) -> Recording:
    """The `wanted` columns of a table on an even time axis; with none wanted, its only signal."""
    columns = table.columns
    clocks = _clocks(columns)
    chosen = _signal_indices(table, clocks, wanted, reading)
    clocks = [index for index in clocks if index not in chosen]
    values = _values(table, chosen)
    arrays, step = np.split(values, table.breaks) if table.breaks else [values], table.step
    timing = "no time column" if step is None else f"frames of {step.value:.6g} {step.unit}"
    if clocks:
        try:
            arrays, stamped = _timed(columns[clocks[0]], values, reading)
        except UnevenTimesError as cause:
            uneven = f"the times in column {described(columns, clocks[:1])} are not evenly spaced: {cause}."
            if not reading.options.has_dt:
                raise reading.error(
                    f"{uneven} Correct or resample them, or give dt= (--dt) to take each row as one frame."
                ) from None
            reading.warn(f"{uneven} Each row is taken as one frame of the given dt; resample if it is not.")
        else:
            step = step if step and not (stamped and is_physical(stamped.unit)) else stamped
            timing = f"time from column {described(columns, clocks[:1])}{_step_text(step)}"
    texts = [index for index, column in enumerate(columns) if column.values is None]
    if (
        texts
        and not clocks
        and (tuple(wanted) in ((), ALL) or any(columns[i].clock == Clock.NAMED for i in texts))
    ):
        reading.warn(
            f"the text in column {described(columns, texts)} is not used, and the rows are taken as "
            "consecutive frames. If it tells times or trajectories apart, write times as numbers or split "
            "the data."
        )
    unused = sorted(set(range(len(columns))) - {*chosen, *clocks[:1]})
    reading.note(
        f"signal from column{'s' * (len(chosen) > 1)} {described(columns, chosen)}; {timing}"
        + (f"; not used: {described(columns, unused)}." if unused else ".")
    )
    signal = [columns[index] for index in chosen]
    named = any(column.name for column in signal)
    units = {column.unit for column in signal}
    return Recording(
        arrays,
        numbered(table.name, len(arrays)),
        step,
        tuple(columns[index].name or f"column {index}" for index in chosen) if named else None,
        units.pop() if len(units) == 1 else None,
        tuple(column.period for column in signal),
    )


def _clocks(columns: Sequence[Column]) -> list[int]:
    """The columns that count time, the most telling first."""
    found = []
    for index, column in enumerate(columns):
        if column.clock == Clock.NO or column.values is None:
            continue
        named = column.clock > Clock.GUESSED
        if column.clock == Clock.NAMED or (len(columns) > 1 and rises_evenly(column.values, named=named)):
            found.append(index)
    return sorted(found, key=lambda i: (not is_physical(columns[i].time_unit), -columns[i].clock))


def _signal_indices(
    table: Table, clocks: list[int], wanted: Sequence[str | int], reading: Reading
) -> list[int]:
    columns = table.columns
    numeric = [
        index for index, column in enumerate(columns) if column.values is not None and index not in clocks
    ]
    if not numeric:
        raise reading.error(
            f"no column holds a signal, only times or text: {described(columns, range(len(columns)))}. "
            "Check the file; named states must be numbered."
        )
    if tuple(wanted) not in ((), ALL):
        chosen = chosen_indices(columns, wanted, reading)
    elif wanted:
        chosen = numeric
    else:
        chosen = [index for index in numeric if len(numeric) == 1 or not _is_empty(columns[index])] or numeric
        if len(chosen) > 1:
            raise InputError(
                f"{reading.name}: there are {len(chosen):,} signal columns: {described(columns, chosen)}. "
                f'Choose by name or index with column= (--column), or take "all".{table.hint}'
            )
    for index in chosen:
        column, label = columns[index], f"column {described(columns, [index])}"
        if column.values is None or (index in clocks and column.clock > Clock.GUESSED):
            raise InputError(
                f"{reading.name}: {label} holds {'text' if column.values is None else 'the time'}, not a "
                f"signal. Choose with column= (--column) among: {described(columns, numeric)}."
            )
        if index in clocks:
            reading.warn(f"{label} rises evenly, as a time does. If it is the time, choose another column.")
        if column.absent_rows:
            reading.warn(
                f"{label} is absent from {column.absent_rows:,} of {len(column.values):,} rows, where the "
                "header differs; those frames are missing. Choose a column that every part has to avoid this."
            )
    return chosen


def _is_empty(column: Column) -> bool:
    values = column.values
    return values is None or (len(values) > 0 and bool(np.isnan(values[0])) and bool(np.isnan(values).all()))


def _values(table: Table, chosen: list[int]) -> np.ndarray:
    arrays = [values for index in chosen if (values := table.columns[index].values) is not None]
    if len(arrays) == 1:
        return arrays[0]
    if table.matrix is not None and chosen == list(range(chosen[0], chosen[-1] + 1)):
        return table.matrix[:, chosen[0] : chosen[-1] + 1]
    return np.column_stack(arrays)


def _timed(clock: Column, values: np.ndarray, reading: Reading) -> tuple[list[np.ndarray], Step | None]:
    arrays, step = arrange(np.asarray(clock.values), clock.time_unit, values, reading)
    if step is not None and clock.clock == Clock.GUESSED and step.value == 1:
        step = step._replace(unit=FRAMES)
    return arrays, step and step._replace(assumed_unit=clock.assumed_unit)


def _step_text(step: Step | None) -> str:
    if step is None:
        return ""
    if step.unit == FRAMES:
        return ", which numbers the frames" + ("" if step.value == 1 else f" in steps of {step.value:g}")
    if step.unit == STEPS:
        return f", every {format_time(step.value, STEPS)}"
    if step.unit == UNSTATED:
        return f", every {step.value:.6g} in no stated unit"
    return f", every {step.value:.6g} {step.unit}" + (" (the unit is assumed)" if step.assumed_unit else "")

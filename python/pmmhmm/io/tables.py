"""From a table to trajectories: which columns tell the time and the trajectory, and which are the signal."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmmhmm.data.arrays import is_continuous
from pmmhmm.data.orientation import FEW, axis_with_memory, rows_are_runs
from pmmhmm.data.periods import values_outside_periods
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import FRAMES, STEPS, UNSTATED, format_time, is_physical
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ALL, ROWS_TO_GUESS_FROM, Column, Table, chosen_indices, described
from pmmhmm.io.headings import Clock, identity_of
from pmmhmm.io.identifiers import Runs, identifiers, runs_by
from pmmhmm.io.reading import Reading, Recording, Step, numbered
from pmmhmm.io.stamps import UnevenTimesError, rises_evenly
from pmmhmm.io.timeline import arrange
from pmmhmm.io.wide_tables import tables_side_by_side


class Roles(NamedTuple):
    """What the columns of a table are for, by their indices."""

    identifiers: list[int]
    clocks: list[int]  # the most telling first
    signals: list[int]
    runs: Runs | None


def recordings_of(table: Table, wanted: Sequence[str | int], reading: Reading) -> list[Recording]:
    """The `wanted` columns of a table on an even time axis; with none wanted, its only signal."""
    parts = tables_side_by_side(table, wanted, reading)
    return [_recording(part, wanted, reading) for part in parts]


def warn_of_rows_as_runs(matrix: np.ndarray, reading: Reading) -> None:
    reading.warn(
        f"each row of the {len(matrix):,} × {matrix.shape[1]:,} array is read as a trajectory. "
        'If each row is a frame or a colour, choose with column= (--column), or take "all".'
    )


def roles_in(table: Table, chosen: Sequence[int] = ()) -> Roles:
    """The roles, with `chosen` taken for signals. A guess is given up if it would leave no signal."""
    columns = table.columns
    found = identifiers(columns, chosen, may_guess=not table.has_known_roles)
    while True:
        runs = runs_by([columns[index] for index in found]) if found else None
        clocks = _clocks(table, found, runs)
        others = [i for i, column in enumerate(columns) if column.values is not None and i not in found]
        signals = [index for index in others if index not in clocks]
        if signals or not found:
            break
        found.pop()
    if not signals and len(clocks) > 1 and columns[clocks[-1]].clock == Clock.GUESSED:
        signals = [index for index in clocks[1:] if columns[index].clock == Clock.GUESSED]
    return Roles(found, [index for index in clocks if index not in signals], signals, runs)


def _clocks(table: Table, identifying: Sequence[int], runs: Runs | None) -> list[int]:
    columns, found = table.columns, []
    for index, column in enumerate(columns):
        if column.clock == Clock.NO or column.values is None or index in identifying:
            continue
        values = column.values if runs is None or runs.order is None else column.values[runs.order]
        starts = () if runs is None or len(runs.starts) == len(values) else runs.starts
        named = column.clock > Clock.GUESSED
        is_known = column.clock == Clock.NAMED or (table.has_known_roles and not named)
        is_known = is_known or (len(starts) > 1 and (column.name or "").lower() in ("frame", "t"))
        if is_known or (len(columns) > 1 and rises_evenly(values, starts, named=named)):
            found.append(index)
    return sorted(found, key=lambda i: (not is_physical(columns[i].time_unit), -columns[i].clock))


def _recording(table: Table, wanted: Sequence[str | int], reading: Reading) -> Recording:
    columns = table.columns
    asked = chosen_indices(columns, wanted, reading) if tuple(wanted) not in ((), ALL) else []
    roles = roles_in(table, asked)
    if not wanted and (by_rows := _by_rows(table, roles, reading)):
        return by_rows
    chosen = _signal_indices(table, roles, asked, bool(wanted), reading)
    clocks = [index for index in roles.clocks if index not in chosen][:1]
    runs = roles.runs if roles.runs and 1 < len(roles.runs.starts) < table.n_rows else None
    arrays, names, step, timing = _trajectories(table, chosen, clocks, runs, reading)
    if runs and (lone := [name for name, array in zip(names, arrays, strict=True) if len(array) == 1]):
        reading.warn(
            f"there is only one row in {listing(lone[:5])}. Check how its name or number is written."
        )
    _report(table, chosen, clocks, roles.identifiers if runs else [], timing, reading)
    if not clocks:
        _report_text(columns, roles.identifiers, not asked, reading)
    signal = [columns[index] for index in chosen]
    is_bare = len(signal) > 2 and len(arrays) == 1 and not (clocks or any(column.name for column in signal))
    if is_bare and axis_with_memory(arrays[0]) == 1:
        reading.warn(
            "each row is read as a frame, but the values hang together along the rows. If each row is a "
            "trajectory, pass list(array) in Python."
        )
    headings = tuple(columns[index].name or f"column {index}" for index in chosen)
    units, periods = {column.unit for column in signal}, tuple(column.period for column in signal)
    if doubt := values_outside_periods(arrays, periods):
        reading.warn(doubt)
    biased = [f'column "{each.heading}"' for each in columns if each.is_bias and _varies(each.values)]
    return Recording(
        arrays,
        names,
        step,
        headings if any(column.name for column in signal) else None,
        units.pop() if len(units) == 1 else None,
        periods,
        tuple(f"{reading.name}: {sign}" for sign in [*table.bias, *biased][:1]),
        units={name: column.unit for name, column in zip(headings, signal, strict=True) if column.unit},
    )


def _by_rows(table: Table, roles: Roles, reading: Reading) -> Recording | None:
    """The recording, if the table has a row for each trajectory and a column for each frame."""
    columns, runs = table.columns, roles.runs
    stems = {re.sub(r"[\d.]", "", columns[index].name or "") for index in roles.signals}
    if (
        len(roles.signals) <= FEW
        or len(stems) > 1
        or any(columns[i].clock > Clock.COUNTER for i in roles.clocks)
    ):
        return None
    names = numbered(table.name, table.n_rows)
    if runs and len(runs.starts) == table.n_rows:
        names = [f"{table.name}[{label}]" for label in runs.labels]
    elif runs or stems != {""}:
        return None
    matrix = _values(table, roles.signals)
    if runs or (axis_with_memory(matrix) == 1 if roles.clocks else rows_are_runs(matrix)):
        warn_of_rows_as_runs(matrix, reading)
        return Recording(list(matrix), names, table.step)
    return None


def _signal_indices(
    table: Table, roles: Roles, asked: list[int], takes_all: bool, reading: Reading
) -> list[int]:
    columns = table.columns
    if not roles.signals:
        raise reading.error(
            f"no column holds a signal, only times or text: {described(columns, range(len(columns)))}. "
            "Check the file; named states must be numbered."
        )
    ramps = [index for index in roles.clocks[1:] if columns[index].clock == Clock.GUESSED]
    chosen = asked or (
        sorted(roles.signals + ramps) if takes_all else _unasked(table, roles.signals, reading)
    )
    for index in chosen:
        column, label = columns[index], f"column {described(columns, [index])}"
        if column.values is None or (index in roles.clocks and column.clock > Clock.GUESSED):
            raise InputError(
                f"{reading.name}: {label} holds {'text' if column.values is None else 'the time'}, not a "
                f"signal. Choose with column= (--column) among: {described(columns, roles.signals)}."
            )
        if index in roles.clocks:
            reading.warn(f"{label} rises evenly, as a time does. If it is the time, choose another column.")
        if identity_of(column.name or "") and index in identifiers(columns, (), may_guess=False):
            reading.warn(f"{label} seems to number the trajectories. If it does, choose another column.")
        if column.absent_rows:
            reading.warn(
                f"{label} is absent from {column.absent_rows:,} of {len(column.values):,} rows, where the "
                "header differs; those frames are missing. Choose a column that every part has to avoid this."
            )
    return chosen


def _unasked(table: Table, signals: list[int], reading: Reading) -> list[int]:
    """The signal where the user chose none."""
    columns = table.columns
    if len(signals) > 1:
        signals = [i for i in signals if not (columns[i].is_bias or _is_empty(columns[i]))] or signals
    if len(signals) > 1 and not reading.options.takes_several:
        raise InputError(
            f"{reading.name}: there are {len(signals):,} signal columns: {described(columns, signals)}. "
            f'Choose by name or index with column= (--column), or take "all".{table.hint}'
        )
    if len(signals) > 1 and table.n_rows >= ROWS_TO_GUESS_FROM and not table.has_known_roles:
        ramps = [
            i for i in signals[:FEW] if not columns[i].unit and rises_evenly(np.asarray(columns[i].values))
        ]
        if 0 < len(ramps) < len(signals):
            reading.warn(
                f"column {described(columns, ramps)} rises evenly and is not used. If it is the time, name "
                'it "time"; if it is a signal, choose it with column= (--column).'
            )
            return [index for index in signals if index not in ramps]
    return signals


def _is_empty(column: Column) -> bool:
    values = column.values
    return values is None or (len(values) > 0 and bool(np.isnan(values[0])) and bool(np.isnan(values).all()))


def _varies(values: np.ndarray | None) -> bool:
    return values is not None and len(values) > 0 and np.fmax.reduce(values) > np.fmin.reduce(values)


def _values(table: Table, chosen: list[int]) -> np.ndarray:
    arrays = [values for index in chosen if (values := table.columns[index].values) is not None]
    if len(arrays) == 1:
        return arrays[0]
    if table.matrix is not None and chosen == list(range(chosen[0], chosen[-1] + 1)):
        return table.matrix[:, chosen[0] : chosen[-1] + 1]
    return np.column_stack(arrays)


def _trajectories(
    table: Table, chosen: list[int], clocks: list[int], runs: Runs | None, reading: Reading
) -> tuple[list[np.ndarray], list[str], Step | None, str]:
    """The arrays, their names, their time step, and where that came from."""
    order = slice(None) if runs is None or runs.order is None else runs.order
    values, step = _values(table, chosen)[order], table.step
    starts = runs.starts[1:].tolist() if runs else []
    breaks = starts if isinstance(order, np.ndarray) else sorted({*starts, *table.breaks})
    arrays = np.split(values, breaks) if breaks else [values]
    timing = "no time column" if step is None else f"frames of {step.value:.6g} {step.unit}"
    if clocks:
        label = f"column {described(table.columns, clocks)}"
        try:
            arrays, stamped = _timed(table.columns[clocks[0]].rows(order), values, starts, reading)
        except UnevenTimesError as cause:
            uneven = f"the times in {label} are not evenly spaced: {cause}."
            if not reading.options.has_dt:
                raise reading.error(
                    f"{uneven} Correct or resample them, or give dt= (--dt) to take each row as one frame."
                ) from None
            reading.warn(f"{uneven} Each row is taken as one frame of the given dt; resample if it is not.")
        else:
            step = step if step and not (stamped and is_physical(stamped.unit)) else stamped
            timing = f"time from {label}{_step_text(step)}"
    if runs and len(runs.labels) == len(arrays):
        return arrays, [f"{table.name}[{label}]" for label in runs.labels], step, timing
    return arrays, numbered(table.name, len(arrays)), step, timing


def _timed(
    clock: Column, values: np.ndarray, starts: Sequence[int], reading: Reading
) -> tuple[list[np.ndarray], Step | None]:
    stamps = np.asarray(clock.values)
    unit = UNSTATED if clock.time_unit == FRAMES and is_continuous(stamps[:100]) else clock.time_unit
    arrays, step = arrange(stamps, unit, values, reading, starts)
    if step is not None and clock.clock == Clock.GUESSED and step.value == 1:
        step = step._replace(unit=FRAMES)
    return arrays, step and step._replace(assumed_unit=clock.assumed_unit)


def _report(
    table: Table, chosen: list[int], clocks: list[int], splitting: list[int], timing: str, reading: Reading
) -> None:
    columns = table.columns
    unused = sorted(set(range(len(columns))) - {*chosen, *clocks, *splitting})
    reading.note(
        f"signal from column{'s' * (len(chosen) > 1)} {described(columns, chosen)}; {timing}"
        + (f"; a trajectory for each value in column {described(columns, splitting)}" if splitting else "")
        + (f"; not used: {described(columns, unused)}." if unused else ".")
    )
    for index in splitting:
        column = columns[index]
        if column.values is not None and not (column.identity or identity_of(column.name or "")):
            reading.warn(
                f"column {described(columns, [index])} seems to number the molecules or runs, so it splits "
                "the table into trajectories. If it is a signal, choose it with column= (--column)."
            )
    if clocks and columns[clocks[0]].clock == Clock.GUESSED and clocks[0] > min(chosen):
        reading.warn(
            f"column {described(columns, clocks)} rises evenly, so it is taken for the time. If it is a "
            "signal, choose it with column= (--column)."
        )


def _report_text(
    columns: Sequence[Column], identifying: list[int], is_unasked: bool, reading: Reading
) -> None:
    texts = [
        index for index, column in enumerate(columns) if column.values is None and index not in identifying
    ]
    if texts and (is_unasked or any(columns[index].clock == Clock.NAMED for index in texts)):
        reading.warn(
            f"the text in column {described(columns, texts)} is not used, and the rows are taken as "
            'consecutive frames. If it tells trajectories apart, name it "molecule"; if it tells the time, '
            "write that as numbers."
        )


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

"""pandas objects and NumPy record arrays as tables. pandas itself is never imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm.data.arrays import is_continuous, numeric_array
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ROWS_TO_GUESS_FROM, Column, Table, TextCodes, check_width, guess_clocks
from pmmhmm.io.headings import Clock, Identity, clock_of, identity_of, is_colour
from pmmhmm.io.reading import Reading


def pandas_table(data: Any, reading: Reading) -> Table:
    """A Series or a DataFrame. Its index comes last among the columns if it tells times or trajectories."""
    if data.ndim == 1:
        values = _pandas_values(data)
        if values.dtype.kind not in "mM":
            values = numeric_array(values, "The Series")
        columns = [column_of(values, data.name)]
    else:
        if isinstance(data.columns.name, str) and clock_of(data.columns.name)[0]:
            data = data.T.rename_axis(columns="trajectory")
        check_width(data.shape[1], reading.name)
        level = _level_of_trajectories(data.columns)
        columns = [_labelled(_pandas_values(series), label, level) for label, series in data.items()]
        if level is None and len(data) >= ROWS_TO_GUESS_FROM and not any(each.heading for each in columns):
            guess_clocks(columns)
    table = Table(reading.name, columns)
    _add_index(table, data.index, reading)
    return table


def record_table(records: np.ndarray, name: str) -> Table:
    """A NumPy array with named fields."""
    if records.ndim != 1:
        raise InputError(
            f"{name}: an array with named fields must have one axis; it has shape {records.shape}."
        )
    return Table(name, [column_of(records[field], field) for field in records.dtype.names or ()])


def column_of(values: np.ndarray, label: Any) -> Column:
    """A column of numbers, dates or text. Only a `label` that is text is a heading."""
    heading = label if isinstance(label, str) and label else None
    if values.dtype.kind in "mM":
        known = values[~np.isnat(values)]
        seconds = (values - known[0]) / np.timedelta64(1, "s") if len(known) else np.full(len(values), np.nan)
        return Column(seconds, heading, clock=Clock.NAMED, time_unit="s")
    try:
        numbers = numeric_array(values, "") if values.ndim == 1 else None
    except InputError:
        numbers = None
    column = Column(numbers) if heading is None else Column.headed(numbers, heading)
    if numbers is None and values.ndim == 1:
        codes = TextCodes()
        column.codes, column.texts = codes.of(values.astype(str)), codes.texts
    return column


def _pandas_values(series: Any) -> np.ndarray:
    if getattr(series.dtype, "tz", None) is not None:
        return np.asarray(series.to_numpy(dtype="datetime64[ns]"))
    if isinstance(series.dtype, np.dtype) and series.dtype != object:
        return np.asarray(series.to_numpy())
    if series.dtype.kind in "iufb" and series.isna().any():
        return np.asarray(series.to_numpy(dtype=np.float64, na_value=np.nan))
    return np.where(series.isna(), np.nan, series.to_numpy(dtype=object))


def _level_of_trajectories(labels: Any) -> int | None:
    """The level of the column labels that names the trajectories, as after a pivot or a concat with keys."""
    named = [level for level, name in enumerate(labels.names) if identity_of(str(name))]
    if named or labels.nlevels == 1:
        return named[0] if named else None
    values = [[str(value) for value in labels.unique(level)] for level in range(labels.nlevels)]
    return int(any(is_colour(value) or clock_of(value)[0] >= Clock.LIKELY for value in values[0]))


def _labelled(values: np.ndarray, label: Any, level: int | None) -> Column:
    if level is None:
        return column_of(values, label)
    parts = list(map(str, label)) if isinstance(label, tuple) else [str(label)]
    trace = parts.pop(level)
    if not trace or (not any(parts) and clock_of(trace)[0] >= Clock.LIKELY):  # a time that all share
        return column_of(values, trace or " ".join(parts))
    column = column_of(values, " ".join(parts))
    column.trace = trace
    return column


def _add_index(table: Table, index: Any, reading: Reading) -> None:
    levels = [
        column_of(_pandas_values(index.get_level_values(i)), name) for i, name in enumerate(index.names)
    ]
    has_time = any(column.clock == Clock.NAMED for column in table.columns)
    has_clock = any(level.clock for level in levels)
    for level in levels:
        if level.clock:
            level.clock = Clock.NAMED
            table.columns += [] if has_time else [level]
        elif has_clock or level is not levels[-1] or identity_of(level.name or ""):
            level.identity = Identity.CERTAIN
            table.columns.append(level)
        elif level.values is None:
            table.columns += [level] if len(level.texts) < len(index) else []
        elif not has_time and len(index) > 1:
            _add_row_numbers(table, level, len(levels) > 1, reading)


def _add_row_numbers(table: Table, index: Column, is_inner: bool, reading: Reading) -> None:
    """An index without a telling name is the time if it has fractions, and else only numbers the rows."""
    values = np.asarray(index.values, dtype=np.float64)
    steps = np.diff(values)
    is_even = np.isclose(steps, steps[0], rtol=0.3, atol=0)
    if is_continuous(values) and steps[0] > 0 and is_even.mean() > 0.6:
        index.clock = Clock.NAMED
        table.columns.append(index)
    elif is_inner or is_even.all():
        return
    elif steps[0] > 0 and (values[1:][~is_even] == values[0]).all():
        table.breaks = (np.flatnonzero(~is_even) + 1).tolist()
        reading.note(f"the index starts again, so the rows are {len(table.breaks) + 1:,} trajectories.")
    elif not any(identity_of(column.name or "") for column in table.columns):
        reading.warn(
            "the index is not evenly spaced, but the rows are taken as consecutive frames. If rows were "
            'dropped or runs joined, name the index "frame" or "time", or pass a list of runs.'
        )

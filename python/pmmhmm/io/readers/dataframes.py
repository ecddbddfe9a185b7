"""pandas objects and NumPy record arrays as tables. pandas itself is never imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm.data.arrays import numeric_array
from pmmhmm.errors import InputError
from pmmhmm.io.columns import Column
from pmmhmm.io.headings import Clock
from pmmhmm.io.reading import Reading
from pmmhmm.io.tables import Table, check_width


def pandas_table(data: Any, reading: Reading) -> Table:
    """A Series or a DataFrame. Its index comes last among the columns if it tells the time."""
    if data.ndim == 1:
        values = _pandas_values(data)
        if values.dtype.kind not in "mM":
            values = numeric_array(values, "The Series")
        columns = [_column(values, data.name)]
    else:
        check_width(data.shape[1], reading.name)
        columns = [_column(_pandas_values(series), label) for label, series in data.items()]
    if not any(column.clock == Clock.NAMED for column in columns):
        columns += _index_clock(data.index, reading)
    return Table(reading.name, columns)


def record_table(records: np.ndarray, name: str) -> Table:
    """A NumPy array with named fields."""
    if records.ndim != 1:
        raise InputError(
            f"{name}: an array with named fields must have one axis; it has shape {records.shape}."
        )
    return Table(name, [_column(records[field], field) for field in records.dtype.names or ()])


def _pandas_values(series: Any) -> np.ndarray:
    if getattr(series.dtype, "tz", None) is not None:
        return np.asarray(series.to_numpy(dtype="datetime64[ns]"))
    if isinstance(series.dtype, np.dtype) and series.dtype != object:
        return np.asarray(series.to_numpy())
    if series.dtype.kind in "iufb" and series.isna().any():
        return np.asarray(series.to_numpy(dtype=np.float64, na_value=np.nan))
    return np.where(series.isna(), np.nan, series.to_numpy(dtype=object))


def _column(values: np.ndarray, label: Any) -> Column:
    heading = label if isinstance(label, str) and label else None
    if values.dtype.kind in "mM":
        known = values[~np.isnat(values)]
        seconds = (values - known[0]) / np.timedelta64(1, "s") if len(known) else np.full(len(values), np.nan)
        return Column(seconds, heading, clock=Clock.NAMED, time_unit="s")
    try:
        numbers = numeric_array(values, "") if values.ndim == 1 else None
    except InputError:
        numbers = None
    return Column(numbers) if heading is None else Column.headed(numbers, heading)


def _index_clock(index: Any, reading: Reading) -> list[Column]:
    if index.nlevels > 1:
        reading.warn(
            "the rows are taken as one trajectory, whatever the MultiIndex says. Pass a list of groups."
        )
        return []
    column = _column(_pandas_values(index), index.name)
    if column.values is None or len(index) < 2:
        return []
    if column.clock == Clock.NO:
        steps = np.diff(column.values.astype(np.float64))
        if not np.allclose(steps, steps[0], rtol=0.3, atol=0):
            reading.warn(
                "the index is not evenly spaced, but the rows are taken as consecutive frames. If rows were "
                'dropped or runs joined, name the index "frame" or "time", or pass a list of runs.'
            )
        return []
    column.clock = Clock.NAMED
    return [column]

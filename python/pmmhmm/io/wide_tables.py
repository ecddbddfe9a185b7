"""Tables with their trajectories side by side: a column, or a group of columns, for each."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from pmmhmm.io.columns import ALL, Column, Table
from pmmhmm.io.headings import Clock, colour_columns, plain, trace_and_quantity
from pmmhmm.io.reading import Reading

_Member = tuple[str, str] | None  # the trajectory that a column belongs to, and the heading that is left


def tables_side_by_side(table: Table, wanted: Sequence[str | int], reading: Reading) -> list[Table]:
    """A table for each trajectory, with the shared time in each; or `table` itself, if it is not wide."""
    columns = table.columns
    if len(columns) < 2 or any(isinstance(item, int) for item in wanted):
        return [table]
    for find in (_by_heading, _by_repetition, _by_length):
        if traces := _traces(columns, find(columns)):
            break
    else:
        return [table]
    quantities = {
        plain(text or "") for each in next(iter(traces.values())) for text in (each.heading, each.name)
    }
    if tuple(wanted) == ALL:
        reading.warn(
            f"its columns are taken as signals of the same frames, but look like {len(traces):,} "
            "trajectories side by side. To read them so, choose no column, or the quantities by name."
        )
        return [table]
    if not all(plain(part) in quantities for item in wanted for part in str(item).split(",")):
        return [table]
    tell = reading.warn if find is _by_length else reading.note
    tell(
        f"its columns are read as {len(traces):,} trajectories side by side. If they are signals of the same "
        'frames, take "all" with column= (--column).'
    )
    return [
        dataclasses.replace(table, name=f"{table.name}[{trace}]", columns=_unpadded(own), matrix=None)
        for trace, own in traces.items()
    ]


def _is_signal(column: Column) -> bool:
    return column.values is not None and column.clock <= Clock.GUESSED


def _traces(columns: Sequence[Column], members: Sequence[_Member]) -> dict[str, list[Column]]:
    """The columns of each trajectory, if there are several and all have the same quantities."""
    traces: dict[str, list[Column]] = defaultdict(list)
    shared = []
    for column, member in zip(columns, members, strict=True):
        if member is not None:
            own = Column.headed(column.values, member[1]) if member[1] else Column(column.values)
            traces[member[0]].append(
                dataclasses.replace(own, unit=column.unit or own.unit, period=column.period)
            )
        elif column.clock:
            shared.append(column)
        elif _is_signal(column) and not np.isnan(np.asarray(column.values)).all():
            return {}
    kinds = {tuple(column.name for column in own if _is_signal(column)) for own in traces.values()}
    if len(traces) < 2 or len(kinds) > 1 or not kinds.pop():
        return {}
    return {trace: own + shared for trace, own in traces.items()}


def _by_heading(columns: Sequence[Column]) -> list[_Member]:
    """As in "molecule 1, molecule 2", or "donor_1, acceptor_1, donor_2, acceptor_2"."""
    return [
        (column.trace, column.heading or "") if column.trace else trace_and_quantity(column.heading or "")
        for column in columns
    ]


def _by_repetition(columns: Sequence[Column]) -> list[_Member]:
    """As in "time, force, time, force", which pandas turns into "time, force, time.1, force.1"."""
    headings = [re.sub(r"\.\d+$", "", column.heading or "") for column in columns]
    total, seen = Counter(headings), Counter[str]()
    written = {column.heading for column in columns}
    members: list[_Member] = []
    for heading in headings:
        is_repeated = heading and total[heading] > 1 and heading in written
        members.append((str(seen[heading]), heading) if is_repeated else None)
        seen[heading] += 1
    return members


def _by_length(columns: Sequence[Column]) -> list[_Member]:
    """Columns of one kind that end at different rows."""
    signals = {index: np.asarray(each.values) for index, each in enumerate(columns) if _is_signal(each)}
    ends = {index: _end(values) for index, values in signals.items()}
    ends = {index: end for index, end in ends.items() if end}
    if len(ends) > 2 and columns[0].clock and 0 in ends and _is_rising(signals[0]):
        del ends[0]
    names = [columns[index].name or "" for index in ends]
    is_ragged = (
        len(set(ends.values())) > max(len(ends) / 2, 1)
        and min(ends.values()) < 0.95 * max(ends.values())
        and (len(ends) > 2 or len({re.sub(r"\d", "", name) for name in names}) == 1)
        and len({columns[index].unit for index in ends}) == 1
        and not (colour_columns(names) or any(column.absent_rows for column in columns))
    )
    return [
        (column.name or str(index), "") if is_ragged and index in ends else None
        for index, column in enumerate(columns)
    ]


def _is_rising(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all())


def _end(values: np.ndarray) -> int:
    """The length without the NaN that pad the end."""
    if not len(values) or not np.isnan(values[-1]):
        return len(values)
    return int(np.flatnonzero(~np.isnan(values)).max(initial=-1)) + 1


def _unpadded(columns: Sequence[Column]) -> list[Column]:
    end = max(
        _end(np.asarray(column.values))
        for column in columns
        if column.values is not None and not column.clock
    )
    return [column.rows(slice(end)) for column in columns]

"""LabVIEW's TDMS files, through npTDMS."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from pmmhmm._extras import require
from pmmhmm.data.phrases import counted, listing
from pmmhmm.data.units import UNSTATED, time_unit_named
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ALL, Column, Table, chosen_indices, described, has_columns
from pmmhmm.io.headings import Clock, clock_of
from pmmhmm.io.readers.dataframes import column_of
from pmmhmm.io.reading import Reading, Recording, Step
from pmmhmm.io.tables import recordings_of


def read_tdms(path: Path, reading: Reading) -> list[Recording]:
    """A trajectory for each group, and a column for each channel."""
    nptdms = require("nptdms", "npTDMS", "Reading TDMS files")
    with reading.through("npTDMS"), path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
        if file.file_status.incomplete_final_segment:
            reading.warn(
                "its end is cut short, as by a program that is running or was stopped, and is left out."
            )
        groups = {group.name: [each for each in group.channels() if len(each) > 1] for group in file.groups()}
        names = reading.chosen_parts([name for name, channels in groups.items() if channels], "group")
        channels = {name: [(_column(each, reading), _step(each)) for each in groups[name]] for name in names}
    wanted = reading.options.column
    having = [
        name for name in names if has_columns([column for column, _ in channels[name]], wanted, reading)
    ]
    others = [f'"{name}"' for name in groups if name not in (having or names)]
    reading.note(
        f"TDMS, {counted(len(having or names), 'group')}"
        + (f"; not used: {listing(others)}." if others else ".")
    )
    return [
        each
        for name in having or names
        for each in _recordings(f"{reading.name}:{name}", channels[name], reading)
    ]


def _column(channel: Any, reading: Reading) -> Column:
    reading.budget.spend(8 * len(channel), reading.name)
    column = column_of(channel[:], channel.name)  # scaled, if the file says how
    unit = str(channel.properties.get("unit_string", "")).strip()
    if column.clock and column.time_unit == UNSTATED:
        column.time_unit = time_unit_named(unit) or UNSTATED
    column.unit = unit or column.unit
    return column


def _step(channel: Any) -> Step | None:
    increment = channel.properties.get("wf_increment")
    if (
        clock_of(channel.name)[0] == Clock.NAMED
        or not isinstance(increment, int | float)
        or not 0 < increment < math.inf
    ):
        return None
    unit = str(channel.properties.get("wf_xunit_string") or "s")  # a waveform's own unit
    return Step(float(increment), time_unit_named(unit) or UNSTATED)


def _recordings(name: str, channels: list[tuple[Column, Step | None]], reading: Reading) -> list[Recording]:
    wanted = reading.options.column
    columns = [column for column, _ in channels]
    signals = [
        index for index, column in enumerate(columns) if column.values is not None and not column.clock
    ]
    chosen = (signals if wanted in ((), ALL) else chosen_indices(columns, wanted, reading)) or [0]
    steps = {channels[index][1] for index in chosen}
    lengths = [column.n_rows for column in columns]
    shortest, longest = min(lengths[index] for index in chosen), max(lengths[index] for index in chosen)
    if len(steps) > 1 or (shortest < longest and steps == {None}):
        raise InputError(
            f"{name}: the channels {described(columns, chosen)} differ in their rate or their length. "
            "Choose with column= (--column)."
        )
    if shortest < longest:
        reading.warn(
            f"the channels of {name} differ in length, and are cut to the shortest: {shortest:,} frames."
        )
    if len(set(lengths)) > 1:
        fitting = [
            i for i, column in enumerate(columns) if column.clock and shortest <= lengths[i] <= longest
        ]
        columns = [columns[index].rows(slice(shortest)) for index in dict.fromkeys(chosen + fitting)]
        wanted = wanted and ALL
    return recordings_of(Table(name, columns, step=steps.pop(), has_known_roles=True), wanted, reading)

"""Data that describes itself, passed where arrays are expected: paths, pandas objects, record arrays."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmmhmm.data.arrays import trajectory_array
from pmmhmm.data.units import FRAMES, Time
from pmmhmm.errors import InputError
from pmmhmm.io.columns import ALL
from pmmhmm.io.joining import join
from pmmhmm.io.readers.dataframes import pandas_table, record_table
from pmmhmm.io.reading import Options, Reading, Recording, Step
from pmmhmm.io.tables import recording_of
from pmmhmm.loading import read_paths
from pmmhmm.trajectories import Trajectories


def from_sources(items: Sequence[Any], dt: Time | None) -> Trajectories:
    """Join paths, tables, `Trajectories` and arrays."""
    options = Options(has_dt=dt is not None)
    notes: dict[str, bool] = {}
    if all(isinstance(item, str | os.PathLike) for item in items):
        return join(read_paths(items, options, notes), dt, notes)
    recordings: list[Recording] = []
    for index, item in enumerate(items):
        reading = Reading(f"trajectory {index}", options, notes=notes)
        if isinstance(item, str | os.PathLike):
            recordings += read_paths(item, options, notes)
        elif isinstance(item, Trajectories):
            step = None if item.time_unit == FRAMES else Step(item.dt, item.time_unit)
            recordings.append(
                Recording(list(item), list(item.names), step, item.columns, item.signal_unit, item.periods)
            )
            notes.update(dict.fromkeys(item.notes, False))
        elif hasattr(item, "iloc"):
            recordings.append(recording_of(pandas_table(item, reading), ALL, reading))
        elif isinstance(item, np.ndarray) and item.dtype.names:
            recordings.append(recording_of(record_table(item, reading.name), ALL, reading))
        else:
            recordings.append(Recording([trajectory_array(item, f"Trajectory {index}")], [reading.name]))
    rules = {item.discretisation if isinstance(item, Trajectories) else None for item in items}
    if len(rules) > 1:
        raise InputError(
            "These trajectories were not labelled by the same bins or clusters, so their labels do not "
            "compare. Label them all with one discretisation.assign(...)."
        )
    return Trajectories(join(recordings, dt, notes), discretisation=rules.pop())

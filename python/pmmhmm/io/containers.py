"""Data that describes itself, passed where arrays are expected: paths, pandas objects, record arrays."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmmhmm.data.arrays import trajectory_array
from pmmhmm.data.units import Time
from pmmhmm.io.columns import ALL
from pmmhmm.io.files import read_paths
from pmmhmm.io.joining import Joined, join
from pmmhmm.io.readers.dataframes import pandas_table, record_table
from pmmhmm.io.reading import Options, Reading, Recording
from pmmhmm.io.tables import recording_of


def from_sources(items: Sequence[Any], dt: Time | None) -> Joined:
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
        elif hasattr(item, "_as_recording"):
            recordings.append(item._as_recording())
            notes.update(dict.fromkeys(item.notes, False))
        elif hasattr(item, "iloc"):
            recordings.append(recording_of(pandas_table(item, reading), ALL, reading))
        elif isinstance(item, np.ndarray) and item.dtype.names:
            recordings.append(recording_of(record_table(item, reading.name), ALL, reading))
        else:
            recordings.append(Recording([trajectory_array(item, f"Trajectory {index}")], [reading.name]))
    return join(recordings, dt, notes)

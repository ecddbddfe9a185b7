"""Axon Binary Format, versions 1 and 2, through pyabf."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm._extras import require
from pmmhmm.data.phrases import counted
from pmmhmm.io.columns import Column
from pmmhmm.io.readers.matrices import recordings_of_runs
from pmmhmm.io.reading import Reading, Recording, Step

_SWEEP_COUNT_AT = {b"ABF ": 16, b"ABF2": 12}
_SWEEPS_OF_ANY_LENGTH = 1  # an operation mode


def is_abf(head: bytes) -> bool:
    return head[:4] in _SWEEP_COUNT_AT


def read_abf(path: Path, head: bytes, reading: Reading) -> list[Recording]:
    """A trajectory for each sweep, and a column for each channel."""
    with np.printoptions():  # importing pyabf changes how NumPy prints
        pyabf = require("pyabf", "pyabf", "Reading ABF files")
    size = path.stat().st_size
    reading.budget.spend(3 * size, reading.name)
    if int.from_bytes(head[_SWEEP_COUNT_AT[head[:4]] :][:4], "little") > size:
        raise reading.error("its header counts more sweeps than it can hold. Copy or write it again.")
    with reading.through("pyabf"):
        abf = pyabf.ABF(str(path), cacheStimulusFiles=False)
        sweeps = np.split(abf.data.T, np.cumsum(_sweep_lengths(abf, reading))[:-1])
        step = Step(1 / _sample_rate(abf), "s")
    reading.note(f"ABF {abf.abfVersion['major']}, {counted(len(sweeps), 'sweep')}.")
    headings = [_heading(name, unit) for name, unit in zip(abf.adcNames, abf.adcUnits, strict=True)]
    names = (
        [f"{reading.name}[sweep {number + 1}]" for number in abf.sweepList]
        if len(sweeps) > 1
        else [reading.name]
    )
    return recordings_of_runs(sweeps, names, reading.options.column, reading, step, headings=headings)


def _sweep_lengths(abf: Any, reading: Reading) -> list[int]:
    if abf.data.size != abf.dataPointCount:
        raise reading.error("it holds fewer samples than its header counts. Copy or write it again.")
    if abf.nOperationMode != _SWEEPS_OF_ANY_LENGTH or abf.sweepCount == 1:
        return [abf.sweepPointCount] * abf.sweepCount
    if abf.abfVersion["major"] == 1:
        raise reading.error(
            "pyabf cannot part sweeps of varying length in ABF 1. Save it as ABF 2 in Clampfit."
        )
    lengths = []
    for sweep in abf.sweepList:
        abf.setSweep(sweep)
        lengths.append(len(abf.sweepY))
    return lengths


def _sample_rate(abf: Any) -> float:
    """pyabf cuts the rate down to a whole number, so that 3 kHz is 2,999 Hz. The header has the interval."""
    try:
        is_old = abf.abfVersion["major"] == 1
        microseconds = (
            abf._headerV1.fADCSampleInterval * abf.channelCount
            if is_old
            else abf._protocolSection.fADCSequenceInterval
        )
    except AttributeError:
        return float(abf.dataRate)
    rate = 1e6 / microseconds
    return float(round(rate) if abs(round(rate) / rate - 1) < 1e-4 else rate)


def _heading(name: str, unit: str) -> Column:
    name, unit = (text.strip("? \0") for text in (name, unit))
    return Column(None, f"{name} ({unit})" if name and unit else name or None, name or None, unit or None)

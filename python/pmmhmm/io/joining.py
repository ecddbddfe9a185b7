"""Joins recordings into one set, if they agree on their time step and their columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmmhmm.data.periods import Period
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import FRAMES, Time, conversion_factor, parse_dt
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.io.headings import plain
from pmmhmm.io.reading import Recording, Step

_SAME_STEP = 1e-3
_MOST_WARNINGS = 5


class Joined(NamedTuple):
    """What `Trajectories` are made of."""

    arrays: list[np.ndarray]
    dt: Time | None
    description: dict[str, Any]


def join(recordings: Sequence[Recording], dt: Time | None, notes: dict[str, bool]) -> Joined:
    """All trajectories of `recordings`. Those `notes` that are marked True are also raised as warnings."""
    notes = dict(notes)
    _check_same_steps(recordings)
    _check_widths(recordings)
    dt = _common_dt(recordings, dt, notes)
    bias = tuple(dict.fromkeys(sign for recording in recordings for sign in recording.bias))
    description = {
        "names": [name for recording in recordings for name in recording.names],
        "columns": _common_columns(recordings, notes),
        "signal_unit": _common_unit(recordings),
        "periods": _common_periods(recordings),
        "notes": list(notes),
        "bias": bias,
        "units": {name: unit for each in recordings for name, unit in each.units.items()},
        "discretisation": recordings[0].discretisation,
        "preparation": recordings[0].preparation,
    }
    if bias:
        warn(
            f"This looks like a biased run ({listing(bias[:3])}), so its rates and populations are not those "
            "of the molecule. Kinetics need a run without bias.",
            DataWarning,
        )
    doubts = [message for message, is_warning in notes.items() if is_warning]
    for message in doubts[:_MOST_WARNINGS]:
        warn(message, DataWarning)
    if len(doubts) > _MOST_WARNINGS:
        more = len(doubts) - _MOST_WARNINGS
        warn(f"There are {more:,} more such warnings. See the data's notes (pmmhmm inspect).", DataWarning)
    arrays = [array for recording in recordings for array in recording.arrays]
    shape = next((array.shape[1:] for array in arrays if len(array)), ())
    return Joined(
        [each if len(each) else np.empty((0, *shape), each.dtype) for each in arrays], dt, description
    )


def _check_same_steps(recordings: Sequence[Recording]) -> None:
    if any(each.discretisation != recordings[0].discretisation for each in recordings):
        raise InputError(
            "These trajectories were not labelled by the same bins or clusters, so their labels do not "
            "compare. Label them all with one discretisation.assign(...)."
        )
    if any(each.preparation != recordings[0].preparation for each in recordings):
        raise InputError(
            "These trajectories were not prepared by the same steps, such as fret and correct, so their "
            "values do not compare. Join the raw data first, and prepare it as one."
        )


def _check_widths(recordings: Sequence[Recording]) -> None:
    widths = {
        (array.shape[1:] or (1,))[0]: name
        for recording in recordings
        for array, name in zip(recording.arrays, recording.names, strict=True)
        if len(array)
    }
    if len(widths) > 1:
        found = listing(f"{width} in {name}" for width, name in widths.items())
        raise InputError(
            f"The number of columns differs: {found}. Choose the same ones with column= (--column)."
        )


def _agree(step: Step, other: Step) -> bool:
    factor = conversion_factor(step.unit, other.unit)
    slack = _SAME_STEP + step.uncertainty + other.uncertainty
    return factor is not None and abs(step.value * factor / other.value - 1) <= slack


def _common_dt(recordings: Sequence[Recording], dt: Time | None, notes: dict[str, bool]) -> Time | None:
    timed = [(recording.step, recording) for recording in recordings if recording.step is not None]
    if not timed:
        return dt
    best, source = max(timed, key=lambda pair: sum(map(len, pair[1].arrays)))
    stated = f"{source.names[0]} has frames of {best.value:.6g} {best.unit}"
    for step, recording in timed:
        comparable = conversion_factor(step.unit, best.unit) is not None
        if not _agree(step, best) and (comparable or dt is None):
            remedy = (
                "Load them apart, or thin the finer one." if comparable else "Give dt= (--dt) if they agree."
            )
            raise InputError(
                f"The data disagree on dt: {stated}, but {recording.names[0]} of {step.value:.6g} "
                f"{step.unit}. " + remedy
            )
    if dt is not None:
        given = Step(*parse_dt(dt))
        if conversion_factor(best.unit, given.unit) and best.unit != FRAMES and not _agree(best, given):
            message = (
                f"{stated}, but the given dt of {given.value:.6g} {given.unit} is used. Check which is right."
            )
            notes[message] = not best.assumed_unit
        return dt
    if best.unit == FRAMES:
        return None
    for recording in recordings:
        if recording.step is None and max(map(len, recording.arrays), default=0) > 1:
            raise InputError(
                f"{stated}, but {recording.names[0]} states no time step. Give dt= (--dt) if they agree."
            )
    unit = timed[0][0].unit
    factor = conversion_factor(best.unit, unit) or 1.0
    return best.value if factor == 1 else float(f"{best.value * factor:.14g}"), unit


def _common_columns(recordings: Sequence[Recording], notes: dict[str, bool]) -> tuple[str, ...] | None:
    named = {recording.columns: recording.names[0] for recording in recordings if recording.columns}
    if len({tuple(map(plain, columns)) for columns in named}) <= 1:
        return next(iter(named), None)
    found = listing(f"{list(columns)} in {name}" for columns, name in named.items())
    if len({frozenset(map(plain, columns)) for columns in named}) == 1:
        raise InputError(f"The columns come in different orders: {found}. Name them with column= (--column).")
    # Names such as Ext_14 and Ext_15 number the traces of one quantity.
    quantities = {tuple(re.sub(r"\d", "", plain(name)) for name in columns) for columns in named}
    advice = "If they are different quantities, choose one with column= (--column)."
    notes[f"Columns of different names are pooled: {found}. {advice}"] = len(quantities) > 1
    return None


def _common_unit(recordings: Sequence[Recording]) -> str | None:
    units = {recording.unit: recording.names[0] for recording in recordings if recording.unit}
    if len({unit.replace("µ", "u").replace("μ", "u") for unit in units}) > 1:
        found = listing(f"{unit} in {name}" for unit, name in units.items())
        raise InputError(f"The signals have different units: {found}. Convert them, or load them apart.")
    return next(iter(units), None)


def _common_periods(recordings: Sequence[Recording]) -> tuple[Period, ...] | None:
    stated = {each.periods: each.names[0] for each in recordings if each.periods and any(each.periods)}
    bounds = [[period for period in column if period] for column in zip(*stated, strict=True)]
    if any(
        not np.allclose([high - low for low, high in each], each[0][1] - each[0][0])
        for each in bounds
        if each
    ):
        found = listing(f"{list(periods)} in {name}" for periods, name in stated.items())
        raise InputError(f"The signals have different periodic bounds: {found}. Load them apart.")
    return tuple(each[0] if each else None for each in bounds) or None

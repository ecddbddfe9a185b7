"""Columns that number or name the molecule, run or sweep, and so split a long table into trajectories."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.arrays import is_continuous
from pmmhmm.data.orientation import FEW
from pmmhmm.io.columns import Column
from pmmhmm.io.headings import Clock, Identity, identity_of, names_states
from pmmhmm.io.stamps import rises_evenly

_SAMPLE = 2000
_SHORTEST_RUN = 5  # on average, for a few blocks of rows to be taken for runs
_DATE = re.compile(r"\d:\d\d|\d[./-]\d+[./-]\d")


class Runs(NamedTuple):
    """How the rows of a table fall into trajectories."""

    order: Integers | None  # of the rows, if the trajectories take turns
    starts: Integers
    labels: list[str]


def identifiers(columns: Sequence[Column], signals: Collection[int], *, may_guess: bool) -> list[int]:
    """The columns that tell trajectories apart, among those that the user did not choose as `signals`."""
    found: list[int] = []
    for index, column in enumerate(columns if len(columns) > 1 else ()):
        if index not in signals and (may_guess or _identity(column)) and _may_identify(column, columns):
            found += [index] if _identifies(columns, index, found) else []
    return found


def runs_by(columns: Sequence[Column]) -> Runs:
    """A trajectory for each block of rows in which the identifying `columns` stay the same."""
    keys = [_key(column) for column in columns]
    starts, order = _block_starts(keys), None
    if np.median(np.diff(starts, append=len(keys[0]))) == 1:
        _, first, group = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
        order = np.argsort(first[group.ravel()], kind="stable")
        keys = [key[order] for key in keys]
        starts = _block_starts(keys)
    labels = [[_label(each, value) for value in key[starts]] for each, key in zip(columns, keys, strict=True)]
    return Runs(order, starts, [", ".join(parts) for parts in zip(*labels, strict=True)])


def _label(column: Column, value: float) -> str:
    if column.values is None:
        return column.texts[int(value)] if np.isfinite(value) else ""
    return f"{column.name or ''} {value:.15g}".strip()


def _key(column: Column, rows: int | None = None) -> np.ndarray:
    """The values, with an empty cell standing for the one above it, as merged cells of a spreadsheet do."""
    key = np.asarray(column.codes if column.values is None else column.values)[:rows]
    if key.dtype.kind != "f" or not (empty := np.isnan(key)).any():
        return key
    filled = key[np.maximum.accumulate(np.where(empty, 0, np.arange(len(key))))]
    return np.where(np.isnan(filled), -np.inf, filled)


def _block_starts(keys: Sequence[np.ndarray]) -> Integers:
    return np.append(0, np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0)) + 1)


def _identity(column: Column) -> Identity:
    return column.identity or identity_of(column.name or "")


def _may_identify(column: Column, columns: Sequence[Column]) -> bool:
    """What the heading and the first values allow."""
    key = column.codes if column.values is None else column.values
    if key is None or not len(key) or column.unit or column.period:
        return False
    if column.clock > Clock.GUESSED:  # "index", "no" or "sample" may count rows or molecules
        is_vague = column.clock == Clock.COUNTER and not re.search("frame|step", (column.name or "").lower())
        if not is_vague or any(map(_identity, columns)):
            return False
    if not np.isfinite(key[:_SAMPLE]).any():
        return False
    if _identity(column) == Identity.CERTAIN:
        return True
    if column.values is None:
        return bool(_identity(column)) or not _DATE.search(column.texts[0])
    is_open = _identity(column) or (len(columns) <= FEW and not names_states(column.name or ""))
    return bool(is_open) and not is_continuous(key[:_SAMPLE])


def _identifies(columns: Sequence[Column], index: int, found: Sequence[int]) -> bool:
    column = columns[index]
    identity, is_text = _identity(column), column.values is None
    clocks = [each for each in columns if each.clock and each.values is not None and each is not column]
    for rows in (_SAMPLE, None):  # most columns are ruled out by their first rows
        key = _key(column, rows)
        starts = _block_starts([key])
        if len(starts) == len(key) == len(np.unique(key)):  # a row each
            return bool(identity) and (is_text or bool((key[1:] > key[:-1]).all()))
        if identity == Identity.CERTAIN or any(_follows(clock, key, starts, identity) for clock in clocks):
            return True
        if (identity or is_text) and len(key) < 2 * len(starts) and _is_cycle(key):
            return True
        keys = [key, *(_key(columns[other], rows) for other in found)]
        blocks = np.column_stack([each[_block_starts(keys)] for each in keys])
        if len(starts) > 1 and len(key) < len(blocks) * (
            2 if identity or len(blocks) > FEW else _SHORTEST_RUN
        ):
            return False
        if len(np.unique(blocks, axis=0)) < len(blocks):  # it comes back to a value, as states do
            return False
    return bool(identity) or is_text or _counts_runs(columns, index, key[starts], clocks)


def _follows(clock: Column, key: np.ndarray, starts: Integers, identity: Identity) -> bool:
    """Whether the time starts again where `key` changes, or stands still while trajectories take turns."""
    times, changes = np.asarray(clock.values)[: len(key)], starts[1:]
    if not len(changes):
        return False
    if 2 * len(starts) <= len(key):
        return bool(np.mean(times[changes] < times[changes - 1]) > 0.8) and rises_evenly(times, named=True)
    is_time = clock.clock > Clock.GUESSED or is_continuous(times[:_SAMPLE])
    if not (is_time and np.mean(times[changes] == times[changes - 1]) > 0.3 and (identity or _is_cycle(key))):
        return False
    return rises_evenly(times[key == key[0]], named=True)


def _is_cycle(key: np.ndarray) -> bool:
    period = int(np.argmax(key[1:] == key[0])) + 1
    return 1 < period == len(np.unique(key)) and np.array_equal(key[period:], key[:-period])


def _counts_runs(
    columns: Sequence[Column], index: int, numbers: np.ndarray, clocks: Sequence[Column]
) -> bool:
    """Whether whole `numbers`, a block of rows each and under no telling name, are those of trajectories."""
    if len(numbers) == 1:
        follower = columns[1].values
        return index == 0 and not columns[0].name and follower is not None and rises_evenly(follower)
    if is_continuous(numbers):
        return False
    if index and columns[index].name and clocks:  # beside a time that runs on, it is more likely a signal
        return len(numbers) > 4 and bool((np.diff(numbers) == 1).all())
    is_rising = bool((numbers[1:] > numbers[:-1]).all())
    return len(numbers) > 4 or (is_rising and (len(numbers) > 2 or index == 0))

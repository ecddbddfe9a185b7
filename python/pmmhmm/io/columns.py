"""The columns of a table, and the user's choice among them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmmhmm.data.periods import Period
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import UNSTATED
from pmmhmm.errors import InputError
from pmmhmm.io.headings import Clock, clock_of, name_and_unit, plain
from pmmhmm.io.reading import Reading

ALL = ("all",)


@dataclass
class Column:
    """One column of a table. `values` has shape (rows,), and is None if the column holds text."""

    values: np.ndarray | None
    heading: str | None = None
    name: str | None = None
    unit: str | None = None
    aliases: tuple[str, ...] = ()  # an alias that several columns share chooses them all
    period: Period = None
    clock: Clock = Clock.NO
    time_unit: str = UNSTATED
    assumed_unit: bool = False
    absent_rows: int = 0  # rows from a part of the file that lacks this column

    @staticmethod
    def headed(values: np.ndarray | None, heading: str) -> Column:
        """A column whose name, unit and role are those that its heading suggests."""
        name, unit = name_and_unit(heading)
        clock, time_unit = clock_of(heading)
        return Column(values, heading, name or None, unit, clock=clock, time_unit=time_unit)


def described(columns: Sequence[Column], indices: Sequence[int]) -> str:
    """Columns as a message names them: by index, and by heading where they have one."""
    return listing(
        f'{index} "{columns[index].heading}"' if columns[index].heading else str(index) for index in indices
    )


def chosen_indices(columns: Sequence[Column], wanted: Sequence[str | int], reading: Reading) -> list[int]:
    """The columns that the user named or numbered, in the order asked for."""
    indices: list[int] = []
    for item in wanted:
        found = _matches(columns, item, reading)
        if not found and isinstance(item, str) and "," in item:
            found = chosen_indices(columns, [part.strip() for part in item.split(",")], reading)
        if not found:
            raise InputError(
                f"{reading.name}: there is no column {item!r}. Choose with column= (--column) among: "
                f"{described(columns, range(len(columns)))}."
            )
        indices += found
    return indices


def _matches(columns: Sequence[Column], item: str | int, reading: Reading) -> list[int]:
    if isinstance(item, int):
        return [item % len(columns)] if -len(columns) <= item < len(columns) else []
    if found := _named(columns, item, str, reading):
        return found
    if re.fullmatch(r"-?\d{1,9}", item):
        return _matches(columns, int(item), reading)
    if not plain(item) or "," in item:
        return []
    found = _named(columns, item, plain, reading)
    has_brackets = _without_brackets(item) != plain(item)
    return found if found or has_brackets else _named(columns, item, _without_brackets, reading)


def _without_brackets(text: str) -> str:
    return plain(re.sub(r"\s[(\[].*", "", text))


def _named(columns: Sequence[Column], name: str, key: Callable[[str], str], reading: Reading) -> list[int]:
    for field in ("heading", "name"):
        texts = (getattr(column, field) for column in columns)
        found = [index for index, text in enumerate(texts) if text and key(text) == key(name)]
        if len(found) > 1:
            raise InputError(
                f"{reading.name}: {name!r} fits several columns. Choose by index with column= (--column) "
                f"among: {described(columns, found)}."
            )
        if found:
            return found
    return [index for index, column in enumerate(columns) if key(name) in map(key, column.aliases)]

"""A table, its columns, and the user's choice among them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmmhmm import limits
from pmmhmm._types import Floats
from pmmhmm.data.orientation import FEW
from pmmhmm.data.periods import Period
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import UNSTATED
from pmmhmm.errors import InputError, LimitError
from pmmhmm.io.headings import Clock, Identity, clock_of, name_and_unit, names_bias, plain
from pmmhmm.io.reading import Reading, Step

ALL = ("all",)
ROWS_TO_GUESS_FROM = 10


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
    codes: Floats | None = None  # of text, as indices into `texts`, where it may tell trajectories apart
    texts: Sequence[str] = ()
    identity: Identity = Identity.NO  # beyond what its name says
    trace: str | None = None  # the trajectory that it belongs to, if the table has them side by side
    is_bias: bool = False

    @staticmethod
    def headed(values: np.ndarray | None, heading: str) -> Column:
        """A column whose name, unit and role are those that its heading suggests."""
        name, unit = name_and_unit(heading)
        clock, time_unit = clock_of(heading)
        return Column(
            values,
            heading,
            name or None,
            unit,
            clock=clock,
            time_unit=time_unit,
            is_bias=names_bias(name, unit),
        )

    @property
    def n_rows(self) -> int:
        held = self.codes if self.values is None else self.values
        return 0 if held is None else len(held)

    def rows(self, which: slice | np.ndarray) -> Column:
        values, codes = (None if each is None else each[which] for each in (self.values, self.codes))
        return replace(self, values=values, codes=codes)


class TextCodes:
    """Numbers the different texts of a column. An empty cell is NaN."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}

    @property
    def texts(self) -> list[str]:
        return list(self._codes)

    def code(self, cell: str) -> float:
        text = " ".join(cell.split())
        return np.nan if text in ("", "nan") else self._codes.setdefault(text, len(self._codes))

    def of(self, cells: np.ndarray) -> Floats:
        starts = np.flatnonzero(np.append(len(cells) > 0, cells[1:] != cells[:-1]))
        codes = np.array([self.code(str(cell)) for cell in cells[starts]], dtype=np.float64)
        return np.repeat(codes, np.diff(starts, append=len(cells)))


@dataclass
class Table:
    """Columns of equal length, as a file or a DataFrame holds them."""

    name: str
    columns: list[Column]
    matrix: np.ndarray | None = None  # the columns side by side, so that a choice of several can be a view
    breaks: Sequence[int] = ()  # rows that start a new trajectory, unless a time column knows better
    step: Step | None = None  # if it is stated outside the columns
    hint: str = ""  # for a user who must choose among the columns
    bias: tuple[str, ...] = ()  # signs of a biased run, outside the columns
    has_known_roles: bool = False  # so that none is guessed from the values

    @staticmethod
    def unnamed(name: str, matrix: np.ndarray) -> Table:
        """The columns of a (rows, columns) array."""
        check_width(matrix.shape[1], name)
        columns = [Column(values) for values in matrix.T]
        if len(matrix) >= ROWS_TO_GUESS_FROM:
            guess_clocks(columns)
        return Table(name, columns, matrix)

    @property
    def n_rows(self) -> int:
        return max((column.n_rows for column in self.columns[:FEW]), default=0)


def guess_clocks(columns: Sequence[Column]) -> None:
    """Of columns without names, any may be the time; but of many, only the first two."""
    for column in columns if len(columns) <= FEW else columns[:2]:
        column.clock = column.clock or Clock.GUESSED


def check_width(width: int, name: str) -> None:
    """Refuse a table with too many columns."""
    if width > limits.MAX_COLUMNS:
        raise LimitError(
            f"{name}: there are {width:,} columns, past the limit of {limits.MAX_COLUMNS:,}. "
            "Write a row for each frame, with fewer features."
        )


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


def has_columns(columns: Sequence[Column], wanted: Sequence[str | int], reading: Reading) -> bool:
    """Whether all that the user chose is among `columns`."""
    try:
        return tuple(wanted) in ((), ALL) or bool(chosen_indices(columns, wanted, reading))
    except InputError:
        return False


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

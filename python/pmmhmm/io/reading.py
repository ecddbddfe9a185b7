"""What a reader is given, and what it gives back."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from pmmhmm.data.periods import Period
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import Time
from pmmhmm.errors import FormatError, InputError
from pmmhmm.io.memory import Budget


class NoDataError(FormatError):
    """A file holds no frames, as when a job has just started."""


@dataclass(frozen=True)
class Options:
    """The user's choices, as `load` describes them. `column` and `dataset` are empty if not chosen."""

    column: tuple[str | int, ...] = ()
    dataset: tuple[str, ...] = ()
    has_dt: bool = False
    allow_pickle: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    takes_several: bool = False  # signals, where none is chosen
    n_columns: int | None = None  # a matrix of this width is known to be frames × columns


@dataclass
class Reading:
    """The reading of one source, and what the user must be told about it."""

    name: str
    options: Options = field(default_factory=Options)
    budget: Budget = field(default_factory=Budget)
    notes: dict[str, bool] = field(default_factory=dict)  # True for those that are warnings too

    def note(self, message: str) -> None:
        self.notes.setdefault(f"{self.name}: {message}", False)

    def warn(self, message: str) -> None:
        self.notes[f"{self.name}: {message}"] = True

    def warn_of_no_data(self) -> None:
        self.warn("left out, as it holds no rows of numbers. Check that it is whole.")

    def error(self, message: str) -> FormatError:
        return FormatError(f"{self.name}: {message}")

    @contextmanager
    def through(self, library: str) -> Iterator[None]:
        """Turn whatever a `library` raises on a damaged file into our error."""
        try:
            yield
        except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in a Rust library is no Exception
            raise self.error(
                f"{library} cannot read it ({error}). It may be damaged, cut short or protected by a "
                "password."
            ) from error

    def chosen_parts(self, names: Sequence[str], kind: str) -> list[str]:
        """Those of the file's sheets or groups that `dataset` chooses by name or glob; by default, all."""
        if not names:
            raise self.no_data()
        chosen = [] if self.options.dataset else list(names)
        for pattern in self.options.dataset:
            found = [pattern] if pattern in names else [each for each in names if fnmatchcase(each, pattern)]
            if not found:
                raise InputError(
                    f"{self.name}: there is no {kind} {pattern!r}. Choose with dataset= (--dataset) among: "
                    f"{listing(map(repr, names))}."
                )
            chosen += found
        return chosen

    def no_data(self) -> NoDataError:
        return NoDataError(
            f"{self.name}: it holds no rows of numbers. Check that it is the right file, and whole."
        )


class Step(NamedTuple):
    """The time between frames that a source states."""

    value: float
    unit: str
    uncertainty: float = 0.0  # relative, from rounded time stamps
    assumed_unit: bool = False


@dataclass(frozen=True)
class Recording:
    """Trajectories from one source that share their columns and their time step."""

    arrays: list[np.ndarray]
    names: list[str]
    step: Step | None = None
    columns: tuple[str, ...] | None = None
    unit: str | None = None
    periods: tuple[Period, ...] | None = None
    bias: tuple[str, ...] = ()
    discretisation: Any = None
    preparation: tuple[Any, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)  # of each column that has one, by its name


def numbered(name: str, count: int) -> list[str]:
    """Names for the `count` trajectories of one source."""
    return [name] if count == 1 else [f"{name}[{index}]" for index in range(count)]


def checked_options(
    column: Any = None,
    dt: Time | None = None,
    dataset: Any = None,
    allow_pickle: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Options:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ","; got {decimal!r}.')
    delimiter = "\t" if delimiter == "\\t" else delimiter
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise InputError(f'delimiter must be one character, such as ";"; got {delimiter!r}.')
    datasets = tuple(map(str, _choices(dataset, "dataset")))
    return Options(
        _choices(column, "column"), datasets, dt is not None, allow_pickle, delimiter, decimal, encoding
    )


def _choices(value: Any, name: str) -> tuple[str | int, ...]:
    if value is None:
        return ()
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items or any(
        isinstance(item, bool) or not isinstance(item, str | numbers.Integral) for item in items
    ):
        raise InputError(f"{name} must be a name, an index or a list of them; got {value!r}.")
    return tuple(str(item) if isinstance(item, str) else int(item) for item in items)

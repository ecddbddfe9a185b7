"""The container for data: a sequence of arrays with a time step."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, overload

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.arrays import looks_like_labels
from pmmhmm.data.orientation import axis_with_memory, columns_may_be_runs, frames_are_last, rows_are_runs
from pmmhmm.data.periods import Period, checked_periods, values_outside_periods
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import FRAMES, Time, format_time, parse_dt
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.io.columns import ALL, Column, chosen_indices
from pmmhmm.io.headings import name_and_unit, plain
from pmmhmm.io.joining import Joined
from pmmhmm.io.reading import Reading, Recording, Step
from pmmhmm.io.without_options import read_without_options

_MOST_COLOURS = 3
_DESCRIPTION = ("names", "columns", "signal_unit", "periods", "notes", "discretisation")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Trajectories(Sequence[np.ndarray]):
    """Trajectories with a common time step. Arrays are not copied, so memory maps stay maps.

    An index gives one array. A slice, a list of indices or a mask gives `Trajectories`.

    Parameters
    ----------
    arrays : array_like, or a list of them
        Each trajectory has shape (frames,) or (frames, columns). A single 2-D array is a row per
        trajectory if it is used as labels, and frames × columns if it is used as a signal. pandas
        objects, masked arrays and file paths work too, and a column of times or of molecule numbers is
        found as `load` finds it; give `columns` to take arrays as they stand. NaN, and the label -1,
        mark a missing frame.
    dt : str or float, optional
        The time between frames, such as "10 ns".
    names : sequence of str, optional
        Where each trajectory came from.
    columns : sequence of str, optional
        The name of each column.
    signal_unit : str, optional
        The unit of the values.
    periods : sequence, optional
        For each column, (low, high) if it is periodic, else None.
    notes : sequence of str, optional
        What was read, and what was left out.
    discretisation : Bins or Clustering, optional
        What made these labels.

    Attributes
    ----------
    dt : float
        The time between frames, in `time_unit`.
    time_unit : str
        The unit of every time that goes in or comes out; "frames" without a `dt`.
    lengths : ndarray, shape (trajectories,)
        The number of frames in each.
    preparation : tuple
        The steps, such as `fret` and `correct`, that made these frames from the raw ones.
    bias : tuple of str
        The signs, if its files hold any, that the data comes from a biased simulation.

    Examples
    --------
    >>> Trajectories([[0, 0, 1, 1], [1, -1, 0]], dt="10 ns")
    <Trajectories: 2 trajectories, 7 frames of 10 ns>
    """

    dt: float
    time_unit: str
    lengths: Integers
    columns: tuple[str, ...] | None
    signal_unit: str | None
    periods: tuple[Period, ...]
    notes: tuple[str, ...]
    discretisation: Any
    _arrays: tuple[np.ndarray, ...]
    _names: tuple[str, ...] | None
    _matrix: np.ndarray | None  # a lone 2-D array, whose meaning depends on its use
    preparation: tuple[Any, ...] = ()
    bias: tuple[str, ...] = ()
    _units: Mapping[str, str] | None = None  # of each column, by its name

    def __init__(
        self,
        arrays: Any,
        dt: Time | None = None,
        *,
        names: Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        signal_unit: str | None = None,
        periods: Sequence[Period] | None = None,
        notes: Sequence[str] | None = None,
        discretisation: Any = None,
    ) -> None:
        values = (names, columns, signal_unit, periods, notes, discretisation)
        given = dict(zip(_DESCRIPTION, values, strict=True))
        given = {key: value for key, value in given.items() if value is not None}
        is_described = not (columns is None and periods is None and names is None)
        is_read = isinstance(arrays, Trajectories | Joined)
        self._build(
            arrays if is_read else read_without_options(arrays, dt, 0 if is_described else None), dt, given
        )
        if periods is not None and (doubt := values_outside_periods(self, self.periods)):
            warn(doubt, DataWarning)

    def _build(self, source: Any, dt: Time | None, given: dict[str, Any]) -> None:
        matrix = None
        if isinstance(source, Trajectories):
            given, matrix = source._description() | given, source._matrix
            dt = (source.dt, source.time_unit) if dt is None else dt
            source = list(source)
        elif isinstance(source, Joined):
            source, dt, given = source.arrays, source.dt, source.description | given
        elif isinstance(source, np.ndarray):
            matrix = source if given.keys().isdisjoint(("columns", "periods", "names")) else None
            by_row = (
                looks_like_labels(source) if matrix is not None else len(_texts(given.get("names")) or ()) > 1
            )
            source = list(source) if by_row else [source]
        self._fill(tuple(source), dt, matrix, given)

    def _fill(
        self,
        arrays: tuple[np.ndarray, ...],
        dt: Time | None,
        matrix: np.ndarray | None,
        given: dict[str, Any],
    ) -> None:
        width = _common_width(arrays)
        names, columns = _texts(given.get("names")), _texts(given.get("columns"))
        if names is not None and len(names) != len(arrays):
            raise InputError(f"There are {len(names)} names for {len(arrays)} trajectories. Give one each.")
        if columns is not None and len(columns) != width:
            raise InputError(f"There are {len(columns)} column names for {width} columns. Give one each.")
        lengths = np.fromiter(map(len, arrays), dtype=np.int64, count=len(arrays))
        lengths.flags.writeable = False
        step, time_unit = parse_dt(dt)
        vars(self).update(
            dt=step,
            time_unit=time_unit,
            lengths=lengths,
            columns=columns,
            signal_unit=given.get("signal_unit"),
            periods=checked_periods(given.get("periods"), width),
            notes=_texts(given.get("notes")) or (),
            discretisation=given.get("discretisation"),
            preparation=given.get("preparation", ()),
            bias=given.get("bias", ()),
            _units=given.get("units"),
            _arrays=arrays,
            _names=names,
            _matrix=matrix,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.lengths.flags.writeable = False

    def _description(self) -> dict[str, Any]:
        periods = self.periods if any(self.periods) else None
        values = (self._names, self.columns, self.signal_unit, periods, self.notes, self.discretisation)
        return dict(
            zip(_DESCRIPTION, values, strict=True),
            preparation=self.preparation,
            bias=self.bias,
            units=self._units,
        )

    def _as_recording(self, reading: Reading) -> Recording:
        """With the columns that the reading asks for, to be joined to others."""
        data, wanted = self, reading.options.column
        if wanted:
            data = as_trajectories(self, signal=True) if wanted == ALL else as_signal(self)
        if wanted not in ((), ALL):
            columns = [Column(None, name, name) for name in column_names(data)]
            data = selected_columns(data, chosen_indices(columns, wanted, reading))
        reading.notes.update(dict.fromkeys(self.notes, False))
        step = None if self.time_unit == FRAMES else Step(self.dt, self.time_unit)
        described = (
            data.columns,
            data.signal_unit,
            data.periods,
            self.bias,
            self.discretisation,
            self.preparation,
        )
        return Recording(list(data), list(data.names), step, *described, self._units or {})

    def _with_arrays(self, arrays: Iterable[np.ndarray], **changes: Any) -> Trajectories:
        """Other arrays, already checked, under this description."""
        result = object.__new__(Trajectories)
        dt = changes.pop("dt", (self.dt, self.time_unit))
        result._fill(tuple(arrays), dt, changes.pop("matrix", None), self._description() | changes)
        return result

    @property
    def names(self) -> tuple[str, ...]:
        """Where each trajectory came from."""
        if self._names is None:
            vars(self)["_names"] = tuple(f"trajectory {index}" for index in range(len(self)))
        return self._names or ()

    @property
    def corrections(self) -> Any:
        """What `fret` and `correct` did to each trace, or None."""
        records = [step.record for step in self.preparation if getattr(step, "record", None) is not None]
        return records[-1]._of(self.names) if records else None

    @property
    def n_frames(self) -> int:
        """The number of frames in all trajectories."""
        return int(self.lengths.sum())

    @property
    def n_columns(self) -> int:
        """The number of values in a frame."""
        return len(self.periods)

    def __len__(self) -> int:
        return len(self._arrays)

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self._arrays)

    @overload
    def __getitem__(self, index: int) -> np.ndarray: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> Trajectories: ...
    def __getitem__(self, index: Any) -> np.ndarray | Trajectories:
        if isinstance(index, int) or (not isinstance(index, slice) and np.ndim(index) == 0):
            return self._arrays[index]
        try:
            chosen = np.arange(len(self))[index].tolist()
        except IndexError as error:
            raise InputError(
                f"Choose among {len(self):,} trajectories by indices or by a mask: {error}."
            ) from None
        return self._with_arrays([self._arrays[i] for i in chosen], names=[self.names[i] for i in chosen])

    def __repr__(self) -> str:
        count = "1 trajectory" if len(self) == 1 else f"{len(self):,} trajectories"
        step = "" if self.time_unit == FRAMES else f" of {format_time(self.dt, self.time_unit)}"
        width = "" if self.n_columns == 1 else f", {self.n_columns} columns"
        return f"<Trajectories: {count}, {self.n_frames:,} frames{step}{width}>"


def as_trajectories(data: Any, *, signal: bool = False) -> Trajectories:
    """Whatever users pass as `data`, as `Trajectories`.

    A lone 2-D array is a row per trajectory if it holds labels, and frames × columns if `signal` is set.
    """
    result = _read(data, None)
    matrix = result._matrix
    if matrix is None or len(result) == 1:
        return result
    if signal:
        return result._with_arrays([matrix], names=None, matrix=matrix)
    if columns_may_be_runs(matrix):
        _warn_of_shape(matrix, "a trajectory", "If each column is a trajectory, pass array.T")
    return result


def as_signal(data: Any, n_columns: int | None = None) -> Trajectories:
    """`data` as measured values. A lone matrix that is wider than long is a row per trajectory.

    `n_columns` is how many values a frame should have, if that is known. It only settles doubts.
    """
    signal = as_trajectories(_read(data, n_columns), signal=True)
    matrix = signal._matrix
    if matrix is None or n_columns == signal.n_columns:
        return signal
    if n_columns not in (None, 1):
        if n_columns != len(matrix):
            return signal
        _warn_of_shape(matrix, "a column of one trajectory", "To say so, pass array.T")
        return signal._with_arrays([matrix.T])
    if not rows_are_runs(matrix):
        if matrix.shape[1] > 2 and axis_with_memory(matrix) == 1:
            _warn_of_shape(
                matrix,
                "a frame",
                "But the values hang together along the rows. If each is a trajectory, pass list(array)",
            )
        return signal
    if len(matrix) > matrix.shape[1] or (len(matrix) <= _MOST_COLOURS and frames_are_last([matrix])):
        other = (
            "a frame, pass [array]" if len(matrix) > _MOST_COLOURS else "a colour or a channel, pass array.T"
        )
        _warn_of_shape(matrix, "a trajectory", f"To say so, pass list(array). If each row is {other}")
    return signal._with_arrays(matrix, names=None)


def _read(data: Any, n_columns: int | None) -> Trajectories:
    if isinstance(data, Trajectories | Joined):
        return data if isinstance(data, Trajectories) else Trajectories(data)
    result = object.__new__(Trajectories)
    result._build(read_without_options(data, None, n_columns), None, {})
    return result


def _warn_of_shape(matrix: np.ndarray, meaning: str, advice: str) -> None:
    rows, columns = matrix.shape
    warn(f"Each row of the {rows:,} × {columns:,} array is read as {meaning}. {advice}.", DataWarning)


def column_names(signal: Trajectories) -> Sequence[str]:
    """The names of the columns, or names that tell their places."""
    return signal.columns or [f"signal {index}" for index in range(signal.n_columns)]


def matched_columns(data: Any, names: Sequence[str] | None) -> Trajectories:
    """`data` as a signal with the columns `names`, which a model was fitted to, in that order.

    Data without names is taken as it comes, and so is a lone column, whatever its name.
    """
    signal = as_signal(data, len(names) if names else None)
    if not names or (signal.n_columns == len(names) and (len(names) == 1 or signal.columns is None)):
        return signal
    present, wanted = column_names(signal), names
    if not set(wanted) <= set(present):
        present, wanted = ([plain(name_and_unit(name)[0]) for name in each] for each in (present, wanted))
    if list(present) == list(wanted):
        return signal
    if all(present.count(name) == 1 for name in wanted):
        return selected_columns(signal, [present.index(name) for name in wanted])
    if signal.columns is None:
        return signal
    raise InputError(
        f"The model was fitted to the columns {listing(names)}, but the data has {listing(signal.columns)}. "
        "If they are the same under other names, rename them with pmmhmm.Trajectories(data, columns=[...])."
    )


def selected_columns(signal: Trajectories, indices: Sequence[int]) -> Trajectories:
    """Some columns of a signal, by their places."""
    if list(indices) == list(range(signal.n_columns)):
        return signal
    names = [column_names(signal)[index] for index in indices]
    units = {(signal._units or {}).get(name, signal.signal_unit) for name in names}
    return signal._with_arrays(
        (
            array.reshape(-1, signal.n_columns)[:, indices[0] if len(indices) == 1 else indices]
            for array in signal
        ),
        columns=names,
        signal_unit=units.pop() if len(units) == 1 else None,
        periods=[signal.periods[index] for index in indices],
    )


def _texts(values: Any) -> tuple[str, ...] | None:
    if values is None:
        return None
    return (values,) if isinstance(values, str) else tuple(map(str, values))


def _common_width(arrays: tuple[np.ndarray, ...]) -> int:
    if not arrays:
        raise InputError("There is no data. Pass one array, or a list with an array per trajectory.")
    if set(map(attrgetter("ndim"), arrays)) == {1}:
        return 1
    shapes = [array.shape[1:] for array in arrays]
    if len(set(shapes)) > 1:
        odd = next(index for index, shape in enumerate(shapes) if shape != shapes[0])
        raise InputError(
            f"Trajectory 0 has shape {arrays[0].shape} and trajectory {odd} has shape {arrays[odd].shape}. "
            "All need the same columns, with frames along the first axis."
        )
    return shapes[0][0] if shapes[0] else 1

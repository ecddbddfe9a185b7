"""The container for data: a sequence of arrays with a time step."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.arrays import is_scalar, looks_like_labels, numeric_array, trajectory_array
from pmmhmm.data.periods import Period, checked_periods
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import FRAMES, Time, format_time, parse_dt
from pmmhmm.errors import InputError
from pmmhmm.io.containers import from_sources
from pmmhmm.io.headings import plain
from pmmhmm.io.joining import Joined
from pmmhmm.io.reading import Recording, Step

_DESCRIPTION = ("names", "columns", "signal_unit", "periods", "notes", "discretisation")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Trajectories(Sequence[np.ndarray]):
    """Trajectories with a common time step. Arrays are not copied, so memory maps stay maps.

    Parameters
    ----------
    arrays : array_like, or a list of them
        Each trajectory has shape (frames,) or (frames, columns). A single 2-D array is a row per
        trajectory if it is used as labels, and frames × columns if it is used as a signal. pandas
        objects, masked arrays and file paths work too. NaN, and the label -1, mark a missing frame.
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
        source = _unpacked(arrays, dt)
        matrix = None
        if isinstance(source, Trajectories):
            given, matrix = source._description() | given, source._matrix
            dt = (source.dt, source.time_unit) if dt is None else dt
            source = list(source)
        elif isinstance(source, Joined):
            source, dt, given = source.arrays, source.dt, source.description | given
        elif isinstance(source, np.ndarray):
            matrix = source if columns is None and periods is None and names is None else None
            by_row = looks_like_labels(source) if matrix is not None else len(names or ()) > 1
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
        return dict(zip(_DESCRIPTION, values, strict=True), preparation=self.preparation, bias=self.bias)

    def _as_recording(self) -> Recording:
        step = None if self.time_unit == FRAMES else Step(self.dt, self.time_unit)
        described = (self.columns, self.signal_unit, self.periods, self.bias)
        return Recording(
            list(self), list(self.names), step, *described, self.discretisation, self.preparation
        )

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
    def __getitem__(self, index: slice) -> Trajectories: ...
    def __getitem__(self, index: int | slice) -> np.ndarray | Trajectories:
        if isinstance(index, slice):
            return self._with_arrays(self._arrays[index], names=self.names[index])
        return self._arrays[index]

    def __repr__(self) -> str:
        count = "1 trajectory" if len(self) == 1 else f"{len(self):,} trajectories"
        step = "" if self.time_unit == FRAMES else f" of {format_time(self.dt, self.time_unit)}"
        width = "" if self.n_columns == 1 else f", {self.n_columns} columns"
        return f"<Trajectories: {count}, {self.n_frames:,} frames{step}{width}>"


def as_trajectories(data: Any, *, signal: bool = False) -> Trajectories:
    """Whatever users pass as `data`, as `Trajectories`.

    A lone 2-D array is a row per trajectory if it holds labels, and frames × columns if `signal` is set.
    """
    result = data if isinstance(data, Trajectories) else Trajectories(data)
    matrix = result._matrix
    if signal and matrix is not None and len(result) > 1:
        return result._with_arrays([matrix], names=None, matrix=matrix)
    return result


def as_signal(data: Any, n_columns: int | None = None) -> Trajectories:
    """`data` as measured values. A lone matrix that is wider than long is a row per trajectory.

    `n_columns` is how many values a frame should have, if that is known. It only settles doubts.
    """
    signal = as_trajectories(data, signal=True)
    if signal._matrix is not None and n_columns in (None, 1) and signal.n_columns > signal.n_frames:
        return signal._with_arrays(signal._matrix, names=None)
    return signal


def matched_columns(data: Any, names: Sequence[str] | None) -> Trajectories:
    """`data` as a signal with the columns `names`, which a model was fitted to, in that order.

    Data without names is taken as it comes, and so is a lone column, whatever its name.
    """
    signal = as_signal(data, len(names) if names else None)
    if not names or signal.columns is None or signal.n_columns == len(names) == 1:
        return signal
    present, wanted = ([plain(name) for name in each] for each in (signal.columns, names))
    if present == wanted:
        return signal
    if any(present.count(name) != 1 for name in wanted):
        raise InputError(
            f"The model was fitted to the columns {listing(names)}, but the data has "
            f"{listing(signal.columns)}. If they are the same under other names, rename them with "
            "pmmhmm.Trajectories(data, columns=[...])."
        )
    return selected_columns(signal, [present.index(name) for name in wanted])


def selected_columns(signal: Trajectories, indices: Sequence[int]) -> Trajectories:
    """Some columns of a signal that has several."""
    return signal._with_arrays(
        (array[:, indices[0] if len(indices) == 1 else indices] for array in signal),
        columns=signal.columns and [signal.columns[index] for index in indices],
        periods=[signal.periods[index] for index in indices],
    )


def _texts(values: Any) -> tuple[str, ...] | None:
    if values is None:
        return None
    return (values,) if isinstance(values, str) else tuple(map(str, values))


def _common_width(arrays: tuple[np.ndarray, ...]) -> int:
    if not arrays:
        raise InputError("There is no data. Pass one array, or a list with an array per trajectory.")
    shapes = [array.shape[1:] for array in arrays]
    if len(set(shapes)) > 1:
        odd = next(index for index, shape in enumerate(shapes) if shape != shapes[0])
        raise InputError(
            f"Trajectory 0 has shape {arrays[0].shape} and trajectory {odd} has shape {arrays[odd].shape}. "
            "All need the same columns, with frames along the first axis."
        )
    return shapes[0][0] if shapes[0] else 1


def _describes_itself(item: Any) -> bool:
    """Whether `item` may bring a time step or column names: a path, a table, or `Trajectories`."""
    if isinstance(item, np.ndarray):
        return item.dtype.names is not None
    return isinstance(item, str | os.PathLike | Trajectories) or hasattr(item, "iloc")


def _unpacked(data: Any, dt: Time | None) -> Trajectories | Joined | np.ndarray | list[np.ndarray]:
    """The arrays in `data`; or `Trajectories` if it says more; or the lone 2-D array that it is."""
    if isinstance(data, Trajectories | Joined):
        return data
    if _describes_itself(data):
        items = [data]
    elif hasattr(data, "__array__") and getattr(data, "dtype", None) != np.dtype(object):
        array = numeric_array(data, "The data")
        if array.ndim == 2 and min(array.shape) > 1:
            return array
        items = list(array) if array.ndim == 3 or (array.ndim == 2 and len(array) == 1) else [array]
    elif isinstance(data, Mapping):
        items = list(data.values())
    elif isinstance(data, Iterable) and not isinstance(data, set | frozenset | bytes) and not is_scalar(data):
        items = list(data)
    else:
        raise InputError(
            f"Data of type {type(data).__name__} cannot be used. Pass one array, a list with an array per "
            "trajectory, or the result of pmmhmm.load."
        )
    if items and is_scalar(items[0]):
        return [trajectory_array(items, "The data")]
    if getattr(data, "shape", ())[1:] == (1,) and isinstance(data, np.ndarray) and data.dtype == object:
        return _unpacked(data[:, 0], dt)
    if any(map(_describes_itself, items)):
        return from_sources(items, dt)
    arrays = [trajectory_array(item, f"Trajectory {index}") for index, item in enumerate(items)]
    columns = next((array.shape[1:] for array in arrays if len(array)), ())
    return [array if len(array) else np.empty((0, *columns), array.dtype) for array in arrays]

"""From the containers that users hold to plain arrays of numbers, without copying where possible."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, LimitError

_SAMPLE_SIDE = 64
_SAMPLED_VALUES = 1 << 20
_SAMPLED_STRETCHES = 256
_CHUNK_VALUES = 1 << 18


def is_scalar(item: Any) -> bool:
    """Whether `item` is the value of one frame and not a trajectory."""
    if item is None or isinstance(item, numbers.Number | np.generic):
        return not isinstance(item, str)
    return getattr(item, "ndim", None) == 0


def numeric_array(values: Any, name: str) -> np.ndarray:
    """`values` as an array of integers or floats. Masked entries and None become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        plain = numeric_array(values.data, name)
        return np.where(values.mask, np.nan, plain) if values.mask.any() else plain
    try:
        array = values if isinstance(values, np.memmap) else np.asarray(values)
        if array.dtype.kind == "O":
            array = np.array(array.tolist())
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} is not an array of numbers. Pass one array, or a list with an array per trajectory."
        ) from error
    kind = array.dtype.kind
    if kind == "b":
        return array.view(np.uint8)
    if kind == "f" and array.dtype.itemsize not in (4, 8):
        return array.astype(np.float32 if array.dtype.itemsize < 4 else np.float64)
    if kind in "US":
        raise InputError(
            f"{name} holds text, but frames must be numbers. To number named states, "
            "use numpy.unique(values, return_inverse=True)."
        )
    if kind not in "iuf":
        raise InputError(f"{name} holds values of type {array.dtype}, but frames must be real numbers.")
    return array


def are_plain_vectors(items: Sequence[Any]) -> bool:
    """Whether all are trajectories of one column as they stand. It is quick on 100,000 of them."""
    if set(map(type, items)) != {np.ndarray} or set(map(attrgetter("ndim"), items)) != {1}:
        return False
    dtypes = set(map(attrgetter("dtype"), items))
    return all(dtype.kind in "iu" or dtype in (np.float32, np.float64) for dtype in dtypes)


def trajectory_array(values: Any, name: str) -> np.ndarray:
    """`values` as one trajectory, of shape (frames,) or (frames, columns)."""
    array = numeric_array(values, name)
    if array.ndim == 1:
        return array
    if array.ndim == 2 and array.shape[1] > 0:
        return array[:, 0] if array.shape[1] == 1 else array
    raise InputError(
        f"{name} has shape {array.shape}, but a trajectory has shape (frames,) or (frames, columns). "
        "Pass one array, or a list with an array per trajectory."
    )


def looks_like_labels(matrix: np.ndarray) -> bool:
    """Whether a sample of a 2-D array is nearly all whole numbers, in every column of a narrow one."""
    if matrix.dtype.kind != "f":
        return True
    sample = matrix[:: max(matrix.shape[0] // _SAMPLE_SIDE, 1), :: max(matrix.shape[1] // _SAMPLE_SIDE, 1)]
    return bool(
        np.count_nonzero(sample > np.floor(sample)) <= 0.1 * np.count_nonzero(sample) + (sample.size > 8)
    )


def sample_of(data: Sequence[np.ndarray]) -> Floats:
    """Stretches from all over the data, (frames, columns), so that a huge map is not read through."""
    width = math.prod(data[0].shape[1:])
    arrays = [array for array in data if len(array)]
    arrays = arrays[:: len(arrays) // _SAMPLED_STRETCHES + 1]
    each = _SAMPLED_STRETCHES // max(len(arrays), 1)
    length = max(_SAMPLED_VALUES // (_SAMPLED_STRETCHES * width), 4)
    parts = [
        array[start : start + length].reshape(-1, width)
        for array in arrays
        for start in range(0, len(array), max(len(array) // each, length))
    ]
    return np.concatenate([np.empty((0, width)), *parts], dtype=np.float64)


def is_continuous(sample: Floats) -> np.ndarray:
    """For each column, whether it holds a value that is not whole."""
    return np.count_nonzero(sample > np.floor(sample), axis=0) > 0


def frames_per_chunk(n_columns: int) -> int:
    """How many frames to convert at a time, so that a map is never copied whole."""
    return max(_CHUNK_VALUES // n_columns, 256)


def float_chunks(arrays: Iterable[np.ndarray], n_columns: int) -> Iterator[Floats]:
    """All frames in order, as fresh (frames, n_columns) arrays. Short trajectories share a chunk."""
    size = frames_per_chunk(n_columns)
    pending: list[np.ndarray] = []
    held = 0
    for array in arrays:
        for start in range(0, len(array), size):
            pending.append(array[start : start + size])
            held += len(pending[-1])
            if held >= size:
                yield np.concatenate(pending, dtype=np.float64).reshape(held, n_columns)
                pending, held = [], 0
    if pending:
        yield np.concatenate(pending, dtype=np.float64).reshape(held, n_columns)


def split_by_lengths(flat: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
    """Views of consecutive stretches of `flat`."""
    return [flat[start:stop] for start, stop in pairwise([0, *np.cumsum(lengths).tolist()])]


def frozen_floats(values: Any) -> Floats:
    """A read-only copy."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def whole_number(value: Any, name: str, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise InputError(f"{name} must be a whole number; got {value!r}.")
    number = int(float(value))
    if number < low:
        raise InputError(f"{name} must be at least {low}; got {number}.")
    if number > high:
        raise LimitError(f"{name} can be at most {high:,}; got {number:,}.")
    return number

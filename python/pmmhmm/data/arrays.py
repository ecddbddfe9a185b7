"""From the containers that users hold to plain arrays of numbers, without copying where possible."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from pmmhmm.errors import InputError

_SAMPLE_SIDE = 64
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


def chunk_slices(array: np.ndarray) -> Iterator[slice]:
    """Stretches of frames that are small enough to convert, so that a map is never copied whole."""
    step = max(_CHUNK_VALUES // (array.shape[1] if array.ndim == 2 else 1), 256)
    return (slice(start, min(start + step, len(array))) for start in range(0, len(array), step))

"""Reading files that hold several columns or arrays, when the user chose none."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.phrases import listing
from pmmhmm.errors import FormatError, InputError, LimitError, collect_warnings
from pmmhmm.loading import load
from pmmhmm.trajectories import Trajectories

_SAMPLED_VALUES = 1 << 20
_SAMPLED_STRETCHES = 256


def paths_in(data: Any) -> list[str] | None:
    """The paths that `data` names, or None if it is something else."""
    items = data if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return [os.fspath(item) for item in items]
    return None


def read(
    paths: Sequence[str], options: dict[str, Any], width: int | None = None
) -> tuple[Trajectories, list[str]]:
    """The data, with a sentence for each choice made.

    Of several signals, all are taken if there are `width` of them, and else the continuous ones.
    """
    try:
        return load(paths, **options), []
    except (FormatError, LimitError):
        raise
    except InputError:
        found = _continuous_columns(paths, options, width) if options["column"] is None else None
        if found is None:
            raise
    names, continuous = found
    kept = [name for name, taken in zip(names, continuous, strict=True) if taken]
    data = _load_columns(paths, options, "all" if continuous.all() else kept)
    if continuous.all():
        choice = f"All {len(names):,} signals in the data are used together: {_quoted(names)}."
    else:
        others = [name for name, taken in zip(names, continuous, strict=True) if not taken]
        which = "the only continuous one is" if len(kept) == 1 else "the continuous ones are"
        choice = (
            f"Of the {len(names):,} signals in the data, {which} used: {_quoted(kept)}. Those that hold only "
            f"whole numbers are left out: {_quoted(others)}."
        )
    return data, [f"{choice} To choose, use column= (--column)."]


def _load_columns(paths: Sequence[str], options: dict[str, Any], column: Any) -> Trajectories:
    return load(paths, **{**options, "column": column})


def _continuous_columns(
    paths: Sequence[str], options: dict[str, Any], width: int | None
) -> tuple[list[str], np.ndarray] | None:
    try:
        with collect_warnings():  # the reading that counts will raise them again
            everything = _load_columns(paths, options, "all")
    except InputError:
        return None
    continuous = is_continuous(sample_of(everything)) | (everything.n_columns == width)
    if not continuous.any() or (everything.columns is None and not continuous.all()):
        return None
    return list(everything.columns or map(str, range(everything.n_columns))), continuous


def sample_of(data: Trajectories) -> Floats:
    """Stretches from all over the data, (frames, columns), so that a huge map is not read through."""
    arrays = [array for array in data if len(array)]
    arrays = arrays[:: len(arrays) // _SAMPLED_STRETCHES + 1]
    each = _SAMPLED_STRETCHES // max(len(arrays), 1)
    length = max(_SAMPLED_VALUES // (_SAMPLED_STRETCHES * data.n_columns), 4)
    parts = [
        array[start : start + length].reshape(-1, data.n_columns)
        for array in arrays
        for start in range(0, len(array), max(len(array) // each, length))
    ]
    return np.concatenate([np.empty((0, data.n_columns)), *parts], dtype=np.float64)


def is_continuous(sample: Floats) -> np.ndarray:
    """For each column, whether it holds a value that is not whole."""
    return np.count_nonzero(sample > np.floor(sample), axis=0) > 0


def _quoted(names: Sequence[str]) -> str:
    return listing(f'"{name}"' for name in names)

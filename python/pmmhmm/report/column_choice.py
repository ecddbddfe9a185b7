"""Reading files that hold several columns or arrays, when the user chose none."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmmhmm.data.arrays import is_continuous, sample_of
from pmmhmm.data.phrases import listing
from pmmhmm.errors import FormatError, InputError, LimitError, collect_warnings
from pmmhmm.loading import load
from pmmhmm.trajectories import Trajectories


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
    if paths_in(paths) is None:
        return Trajectories(paths, options.get("dt")), []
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


def _quoted(names: Sequence[str]) -> str:
    return listing(f'"{name}"' for name in names)

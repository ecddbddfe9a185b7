"""Reading data that may hold several signals, when the user chose none."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pmmhmm.data.arrays import is_continuous, sample_of
from pmmhmm.data.orientation import FEW, columns_look_like_runs, rows_are_runs
from pmmhmm.data.phrases import listing
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.io.headings import colour_columns
from pmmhmm.loading import load, load_all_signals
from pmmhmm.trajectories import Trajectories, column_names, selected_columns


def paths_in(data: Any) -> list[str] | None:
    """The paths that `data` names, or None if it is something else."""
    items = data if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return [os.fspath(item) for item in items]
    return None


def read(source: Any, options: Mapping[str, Any], width: int | None = None) -> tuple[Trajectories, list[str]]:
    """Any data with the `options` of `load`, read once, and a sentence for each choice made.

    Of several signals, all are taken if there are `width` of them; else donor and acceptor, if they are
    named; else the continuous ones.
    """
    if options.get("column") is not None or isinstance(source, Trajectories):
        return load(source, **options), []
    data = load_all_signals(source, **options)
    if data.n_columns == 1 or data.preparation or (data._matrix is not None and rows_are_runs(data._matrix)):
        return data, []
    is_one_kind = len({re.sub(r"\d", "", name) for name in column_names(data)}) == 1 and not any(data.periods)
    if width is None and len(data) == 1 and is_one_kind and columns_look_like_runs(data[0]):
        warn(
            f"The {data.n_columns:,} columns are taken as signals of the same frames, but look like separate "
            'traces. If they are, head them "trace 1", "trace 2" and so on, or pass list(array.T).',
            DataWarning,
        )
    names, everything = column_names(data), list(range(data.n_columns))
    continuous = [index for index, is_so in enumerate(is_continuous(sample_of(data))) if is_so]
    colours = colour_columns(names)
    if data.n_columns == width or (colours and data.n_columns == 2):
        kept = everything
    elif colours:
        kept, why = list(colours), "the two colours are used: {}. The others are left out: {}."
    elif continuous and (data.columns or data.n_columns <= FEW):
        which = "the only continuous one is" if len(continuous) == 1 else "the continuous ones are"
        kept, why = continuous, which + " used: {}. Those that hold only whole numbers are left out: {}."
    elif continuous or not paths_in(source):
        kept = everything
    else:
        raise InputError(
            f"There are {len(names):,} signal columns, all of whole numbers: {_quoted(names, everything)}. "
            'Choose by name or index with column= (--column), or take "all".'
        )
    if kept == everything:
        choice = f"All {len(names):,} signals in the data are used together: {_quoted(names, kept)}."
    else:
        others = [index for index in everything if index not in kept]
        choice = f"Of the {len(names):,} signals in the data, " + why.format(
            _quoted(names, kept), _quoted(names, others)
        )
        data = selected_columns(data, kept)
    return data, [f"{choice} To choose, use column= (--column)."]


def _quoted(names: Sequence[str], indices: Sequence[int]) -> str:
    return listing(f'"{names[index]}"' for index in indices)

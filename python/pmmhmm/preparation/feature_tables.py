"""The features of many sources: measured side by side, and kept in memory or on disk."""

from __future__ import annotations

import contextlib
import functools
import shutil
import tempfile
from pathlib import Path
from typing import IO

import numpy as np

from pmmhmm._extras import require
from pmmhmm._progress import progress_bar
from pmmhmm.data.arrays import split_by_lengths
from pmmhmm.io.coordinates.formats import Source, is_in_memory
from pmmhmm.preparation.base import flat_room_for
from pmmhmm.preparation.feature_plan import Measured, Plan

_IN_MEMORY_BYTES = 1 << 25
_PARALLEL_BYTES = 1 << 28  # less is read before other processes have started
_BYTES_PER_PAIR = 0.3  # a distance takes as long as reading this much

Rows = range | np.ndarray  # of a source, for each frame of a trajectory; -1 in a gap


def measure_all(
    plan: Plan, sources: list[Source], names: list[str], stride: int, progress: bool | None
) -> tuple[list[Measured], list[np.ndarray]]:
    """What was found in each source, and its table of features."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as spool:
        found = _write_all(plan, sources, names, stride, spool, progress)
        table = _table(spool, len(plan.columns))
    return found, split_by_lengths(table, np.array([each.n_frames for each in found]))


def _write_all(
    plan: Plan, sources: list[Source], names: list[str], stride: int, spool: IO[bytes], progress: bool | None
) -> list[Measured]:
    """Append the features of all sources to `spool`, in order."""
    found, frames = [], 0
    with progress_bar("Reading coordinates", progress, len(sources)) as bar, contextlib.ExitStack() as stack:

        def tick(count: int) -> None:
            nonlocal frames
            frames += count
            bar.set_postfix_str(f"{frames:,} frames", refresh=False)
            bar.update(0)

        if not _is_worth_processes(plan, sources, stride):
            for source, name in zip(sources, names, strict=True):
                found.append(plan.write(source, name, stride, spool, tick))
                bar.update()
            return found
        # MDTraj holds the interpreter's lock, so threads would gain nothing.
        joblib = require("joblib", "joblib", "Reading many coordinate files")
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        task = joblib.delayed(functools.partial(_write_apart, plan, stride))
        workers = joblib.Parallel(
            min(joblib.cpu_count(), len(sources)), return_as="generator", max_nbytes=None
        )
        parts = [folder / str(index) for index in range(len(sources))]
        results = workers(map(task, [source.absolute() for source in sources], names, parts))
        for measured, part in zip(results, parts, strict=True):
            with part.open("rb") as written:
                shutil.copyfileobj(written, spool)
            part.unlink()
            found.append(measured)
            tick(measured.n_frames)
            bar.update()
    return found


def _is_worth_processes(plan: Plan, sources: list[Source], stride: int) -> bool:
    if len(sources) == 1 or plan.function is not None or is_in_memory(sources[0]):
        return False
    pairs_per_byte = sum(len(measure.atoms) for measure in plan.measures) / (6 * plan.n_atoms)
    n_bytes = sum(source.stat().st_size for source in sources) / stride
    return n_bytes * (1 + _BYTES_PER_PAIR * pairs_per_byte) > _PARALLEL_BYTES


def _write_apart(plan: Plan, stride: int, source: Source, name: str, part: Path) -> Measured:
    with part.open("wb") as sink:
        return plan.write(source, name, stride, sink)


def _table(spool: IO[bytes], width: int) -> np.ndarray:
    """The rows written so far: in memory if they are few, or else a map of a file that goes with the map."""
    size = spool.tell()
    spool.seek(0)
    if size > _IN_MEMORY_BYTES:
        values: np.ndarray = np.memmap(spool, np.float32, "r")
    else:
        values = np.empty(size // 4, np.float32)
        spool.readinto(values.data)  # type: ignore[attr-defined]
    return values if width == 1 else values.reshape(-1, width)


def taken_rows(table: np.ndarray, rows: Rows) -> np.ndarray:
    """Some rows of a table, with NaN in the gaps."""
    if isinstance(rows, range):
        return table[rows.start : rows.stop]
    taken = table.take(rows, 0, flat_room_for((len(rows), *table.shape[1:]), np.float32), mode="clip")
    taken[rows < 0] = np.nan
    return taken

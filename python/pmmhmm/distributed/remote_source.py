"""Shards from Dask arrays and futures, whose frames go from worker to worker."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.arrays import trajectory_array
from pmmhmm.distributed.array_source import Source, stand_in, without_frames
from pmmhmm.distributed.layout import Stretches
from pmmhmm.distributed.workers import Future, Workers
from pmmhmm.engine import as_engine_data
from pmmhmm.errors import InputError, PmmhmmWarning, collect_warnings, warn_again
from pmmhmm.trajectories import Trajectories

_Cut = tuple[int, int, int]  # the row within an item, and the start and stop in that row


class _Outline(NamedTuple):
    description: Trajectories
    lengths: Integers
    names: tuple[str, ...]
    doubts: list[PmmhmmWarning]

    def stand_ins(self) -> Trajectories:
        columns = self.description[0].shape[1:]
        arrays = [stand_in((length, *columns)) for length in self.lengths.tolist()]
        return self.description._with_arrays(arrays, names=self.names)


def is_remote(item: Any) -> bool:
    return _is_future(item) or _is_dask_array(item) or _is_delayed(item)


class RemoteSource(Source):
    """`items` is the user's list, or with `alone` the one object that is all the data."""

    def __init__(self, workers: Workers, items: Sequence[Any], columns: str, *, alone: bool) -> None:
        self.workers, self._items = workers, list(items)
        self._meaning = columns if alone else None
        outlines = workers.despite_losses(self._outline_futures, lambda: "the futures")
        warn_again(doubt for outline in outlines.values() for doubt in outline.doubts)
        shown = [
            outlines[index].stand_ins() if index in outlines else _shown(item, index, self._meaning)
            for index, item in enumerate(items)
        ]
        self._origins = [(index, row) for index, each in enumerate(shown) for row in range(len(each))]
        super().__init__(workers, as_engine_data(shown[0] if alone else shown, columns))

    def send(self, stretches: Stretches, address: str) -> list[Future]:
        parts: list[Any] = []
        cuts: dict[int, tuple[int, list[_Cut]]] = {}
        for index, group in itertools.groupby(stretches, lambda stretch: self._origins[stretch[0]][0]):
            item, wanted = self._items[index], list(group)
            rows = [(self._origins[trajectory][1], start, stop) for trajectory, start, stop in wanted]
            if _is_dask_array(item):
                parts += self._slices(item, rows)
            elif is_remote(item):
                cuts[len(parts)] = index, rows
                parts.append(None)
            else:
                parts += self._scatter([self.data[each][start:stop] for each, start, stop in wanted], address)
        # Dask runs these where the futures lie, so only the wanted frames travel.
        inputs = self._futures([index for index, _ in cuts.values()])
        futures = self.workers.submit(_cut, [None] * len(cuts), inputs, list(cuts.values()), (self._meaning,))
        for position, future in zip(cuts, futures, strict=True):
            parts[position] = future
        return self._computed(parts, address)

    def _slices(self, array: Any, rows: list[_Cut]) -> list[Any]:
        """Whole rows that follow each other are one slice, since each slice is a graph."""
        is_one_trajectory = len(self.data) == 1 and array.ndim < 3 and len(array) == self.data.n_frames
        if self._meaning is None or is_one_trajectory:
            return [array[start:stop] for _, start, stop in rows]
        slices = []
        for is_whole, group in itertools.groupby(rows, lambda cut: cut[2] - cut[1] == array.shape[1]):
            cuts = list(group)
            if is_whole:
                slices.append(array[cuts[0][0] : cuts[-1][0] + 1].reshape(-1, *array.shape[2:]))
            else:
                slices += [array[row, start:stop] for row, start, stop in cuts]
        return slices

    def _futures(self, indices: list[int]) -> list[list[Future]]:
        items = [self._items[index] for index in indices]
        for index, item in zip(indices, items, strict=True):
            if _is_future(item) and item.status == "cancelled":
                raise InputError(
                    f"Future {index} of the data is cancelled, or was scattered to a worker that is lost. "
                    "Dask cannot make scattered data again: pass arrays, paths, or submitted futures."
                )
        return [[future] for future in self._computed(items)]

    def _computed(self, items: list[Any], address: str | None = None) -> list[Future]:
        """A future for each item. Those that are futures already stay the user's."""
        made = iter(self.workers.compute([item for item in items if not _is_future(item)], address))
        return [item if _is_future(item) else next(made) for item in items]

    def _outline_futures(self) -> dict[int, _Outline]:
        self.workers.present()
        indices = [index for index, item in enumerate(self._items) if _is_future(item) or _is_delayed(item)]
        own = [(index, self._meaning) for index in indices]
        futures = self.workers.submit(_outline, [None] * len(indices), self._futures(indices), own)
        return dict(zip(indices, self.workers.gather(futures), strict=True))


def _is_future(item: Any) -> bool:
    import distributed

    return isinstance(item, distributed.Future)


def _is_delayed(item: Any) -> bool:
    from dask.delayed import Delayed

    return isinstance(item, Delayed)


def _is_dask_array(item: Any) -> bool:
    return not _is_delayed(item) and hasattr(item, "__dask_graph__") and hasattr(item, "chunks")


def _shown(item: Any, index: int, meaning: str | None) -> Trajectories:
    """An item that is not a future as `Trajectories`, with stand-ins for a Dask array."""
    if _is_dask_array(item):
        if np.isnan(item.shape).any():
            raise InputError("A Dask array has chunks of unknown size. Call its compute_chunk_sizes() first.")
        item = stand_in(item.shape)
    return _as_data(item, index, meaning)


def _as_data(value: Any, index: int, meaning: str | None) -> Trajectories:
    """An item of a list is one trajectory, unless it is a list of arrays or says otherwise itself."""
    if meaning is not None:
        return as_engine_data(value, meaning)
    if isinstance(value, list | tuple) and value and all(isinstance(each, np.ndarray) for each in value):
        return Trajectories(value)
    if isinstance(value, np.ndarray) and not value.dtype.names:
        return Trajectories([trajectory_array(value, f"Trajectory {index}")], names=[f"trajectory {index}"])
    return Trajectories([value])


def _outline(value: Any, index: int, meaning: str | None) -> _Outline:
    with collect_warnings() as doubts:
        data = _as_data(value, index, meaning)
    return _Outline(without_frames(data), data.lengths, data.names, doubts)


def _cut(value: Any, index: int, rows: list[_Cut], meaning: str | None) -> list[np.ndarray]:
    with collect_warnings():  # they went with the outline
        data = _as_data(value, index, meaning)
    return [data[row][start:stop] for row, start, stop in rows]

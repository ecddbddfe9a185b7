"""The engine whose data lies on the workers of a Dask cluster."""

from __future__ import annotations

import itertools
import operator
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pmmhmm._types import Integers
from pmmhmm.distributed.array_source import Source
from pmmhmm.distributed.counts import count_pairs
from pmmhmm.distributed.e_step import ClusterEStep
from pmmhmm.distributed.file_source import FileSource
from pmmhmm.distributed.files import Files
from pmmhmm.distributed.labels import linked_sets, scan, warn_once
from pmmhmm.distributed.plan import Request, edges_on_steps
from pmmhmm.distributed.remote_source import RemoteSource, is_remote
from pmmhmm.distributed.shard import Shard
from pmmhmm.distributed.shards import Shards
from pmmhmm.distributed.workers import Workers
from pmmhmm.engine import as_engine_data
from pmmhmm.inference.blocks import Blocks
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories

Result = TypeVar("Result")


class DaskEngine:
    """An `Engine` that gives what `LocalEngine` gives, up to the order of its sums."""

    def __init__(self, data: Any, columns: str, client: Any) -> None:
        self._workers = Workers(client)
        self._discretisation: Discretisation | None = None
        self._n_labels = 0
        try:
            self._source = _open_source(self._workers, data, columns)
            self._deal(np.arange(len(self._source.data)))
        except BaseException:
            self.close()
            raise

    @property
    def lengths(self) -> Integers:
        return self._lengths

    @property
    def description(self) -> Trajectories:
        return self._source.data

    def map_signal(self, function: Callable[[Trajectories, Integers], Result]) -> list[Result]:
        return self._map(function, on_signal=True)

    def map_labels(self, function: Callable[[Trajectories, Integers], Result]) -> list[Result]:
        return self._map(function, on_signal=False)

    def _map(self, function: Callable[[Trajectories, Integers], Result], on_signal: bool) -> list[Result]:
        results, doubts = zip(*self._shards.map(Shard.apply, function, on_signal), strict=True)
        warn_once(itertools.chain(*doubts), self._n_frames)
        return list(results)

    def discretise(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._shards.advance(Shard.discretised, discretisation)
        warn_once(itertools.chain(*self._shards.map(operator.attrgetter("doubts"))), self._n_frames)

    def scan(self, labels: Integers | None = None) -> tuple[Integers, Integers]:
        labels, counts = scan(self._shards, labels)
        self._n_labels = len(labels)
        self._shards.advance(Shard.with_labels, labels)
        return labels, counts

    def linked_sets(self) -> tuple[Integers, Integers]:
        return linked_sets(self._shards, self._n_labels, len(self._lengths))

    def keep(self, trajectories: Integers) -> None:
        self._deal(self._kept[trajectories])

    def transition_counts(self, lag: int, every: int = 1) -> sparse.csr_array:
        return count_pairs(self._shards, self._n_labels, lag, every, np.array([0, self._n_frames]))[0]

    def block_counts(self, lag: int, blocks: Blocks, every: int = 1) -> list[sparse.csr_array]:
        return count_pairs(self._shards, self._n_labels, lag, every, blocks.edges)

    def e_step(
        self, n_states: int, lag: int, *, on_signal: bool, phase_step: int = 1, blocks: Blocks | None = None
    ) -> ClusterEStep:
        edges = (0, self._n_frames) if blocks is None else edges_on_steps(blocks.edges, self._lengths, lag)
        return ClusterEStep(
            self._shards, Request(n_states, lag, on_signal, phase_step, tuple(map(int, edges)))
        )

    def close(self) -> None:
        self._workers.close()

    def _deal(self, kept: Integers) -> None:
        """Balanced shards of these trajectories of the source, in place of any before."""
        self._kept, self._lengths = kept, self._source.data.lengths[kept]
        self._n_frames = int(self._lengths.sum())
        self._shards = Shards(self._workers, self._source, kept)
        if self._discretisation is not None:
            self._shards.advance(Shard.discretised, self._discretisation)


def _open_source(workers: Workers, data: Any, columns: str) -> Source:
    if isinstance(data, Files):
        return FileSource(workers, data, columns)
    if is_remote(data):
        return RemoteSource(workers, [data], columns, alone=True)
    if isinstance(data, Mapping | Iterator):
        data = list(data.values() if isinstance(data, Mapping) else data)
    items = data if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return FileSource(workers, Files(items), columns)
    if any(map(is_remote, items)):
        return RemoteSource(workers, items, columns, alone=False)
    return Source(workers, as_engine_data(data, columns))

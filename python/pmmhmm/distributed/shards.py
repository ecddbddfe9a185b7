"""The shards as the client sees them: where each lies, how to make it again, and sums over all."""

from __future__ import annotations

import functools
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pmmhmm._types import Integers
from pmmhmm.data.phrases import listing
from pmmhmm.distributed.array_source import Source
from pmmhmm.distributed.layout import divide
from pmmhmm.distributed.shard import Shard, assemble
from pmmhmm.distributed.workers import Future, Workers
from pmmhmm.errors import InputError

_FAN_IN = 8


class Shards:
    """A shard for each worker that is there at the start, of the `kept` trajectories of the source.

    Shards keep their frames and their order wherever they move, so a lost worker changes no bit of a sum.
    """

    def __init__(self, workers: Workers, source: Source, kept: Integers) -> None:
        self._workers, self._source, self._kept = workers, source, kept
        threads = workers.despite_losses(workers.present, lambda: "the data")
        self.layout = divide(source.data.lengths[kept], list(threads.values()))
        self._homes = list(threads)[: len(self.layout)]
        self._futures: list[Future | None] = [None] * len(self.layout)
        self._steps: list[tuple[Callable[..., Shard], Any]] = []
        self._steps_taken = [0] * len(self.layout)
        self._latest: list[Future] = []
        self._settled = False
        self._lock = threading.Lock()

    def advance(self, step: Callable[[Shard, Any], Shard], argument: Any) -> None:
        """From now on every shard is `step(shard, argument)`, also one that is made again."""
        self._steps.append((step, argument))

    def map(
        self, function: Callable[..., Any], *common: Any, own: Sequence[tuple[Any, ...]] | None = None
    ) -> list[Any]:
        """`function(shard, *own[i], *common)` of each shard."""
        return self._run(function, common, own, None)

    def reduce(
        self,
        combine: Callable[[Any, Any], Any],
        function: Callable[..., Any],
        *common: Any,
        own: Sequence[tuple[Any, ...]] | None = None,
    ) -> Any:
        """The same results combined in a fixed tree, whose root is the client."""
        return functools.reduce(combine, self._run(function, common, own, combine))

    def _run(self, function: Any, common: tuple[Any, ...], own: Any, combine: Any) -> list[Any]:
        def attempt() -> list[Any]:
            # Where shards share a worker, keep looking for one that has come to replace the lost.
            unsettled = not self._settled or len(set(self._homes)) < len(self._homes)
            self._settled = False
            if unsettled:
                self._place()
            self._catch_up()
            homes, inputs = self._homes, [[future] for future in self._futures]
            futures = self._workers.submit(_on_shard, homes, inputs, own, (*common, function))
            while combine and len(futures) > _FAN_IN:
                groups = [futures[first : first + _FAN_IN] for first in range(0, len(futures), _FAN_IN)]
                homes = homes[::_FAN_IN]
                futures = self._workers.submit(_combined, homes, groups, common=(combine,))
            # The last tasks are let go only now: word of it would hold these up in Dask's message batches.
            self._latest = futures
            results = self._workers.gather(futures)
            self._settled = True
            return results

        with self._lock:
            return self._workers.despite_losses(attempt, self._at_stake)

    def _place(self) -> None:
        """Give each shard without a worker of its own the least loaded one, and build what is missing."""
        threads = self._workers.present()
        load = Counter(home for home in self._homes if home in threads)
        for index, home in enumerate(self._homes):
            best = min(
                threads, key=lambda address: (load[address] > 0, (load[address] + 1) / threads[address])
            )
            if home not in threads or (load[home] > 1 and not load[best]):
                load.update({home: -1, best: 1})
                self._homes[index], self._futures[index] = best, None
        for index, future in enumerate(self._futures):
            if future is None or future.status in ("cancelled", "error"):
                self._futures[index], self._steps_taken[index] = self._build(index), 0
        self._source.release()

    def _build(self, index: int) -> Future:
        stretches, home = self.layout[index], self._homes[index]
        parts = self._source.send(replace(stretches, trajectories=self._kept[stretches.trajectories]), home)
        own = (stretches, self._names(index), self._source.description)
        return self._workers.submit(assemble, [home], [parts], [own])[0]

    def _catch_up(self) -> None:
        for number, (step, argument) in enumerate(self._steps):
            behind = [index for index, taken in enumerate(self._steps_taken) if taken == number]
            if not behind:
                continue
            homes, inputs = [self._homes[i] for i in behind], [[self._futures[i]] for i in behind]
            futures = self._workers.submit(_on_shard, homes, inputs, common=(argument, step))
            for index, future in zip(behind, futures, strict=True):
                self._futures[index], self._steps_taken[index] = future, number + 1

    def _names(self, index: int) -> list[str]:
        names = self._source.data.names
        return [names[trajectory] for trajectory in self._kept[self.layout[index].trajectories].tolist()]

    def _at_stake(self) -> str:
        present = self._workers.client.nthreads()
        lost = [index for index, home in enumerate(self._homes) if home not in present]
        return listing(name for index in lost for name in self._names(index)) or "the data"


def _on_shard(shard: Shard, *arguments: Any) -> Any:
    *arguments, function = arguments  # type: ignore[assignment]
    try:
        return function(shard, *arguments)
    except InputError:
        raise
    except Exception as error:
        error.add_note(f"The worker was busy with {listing(shard.signal.names)}.")
        raise


def _combined(*arguments: Any) -> Any:
    *results, combine = arguments
    return functools.reduce(combine, results)


def add_by_key(first: dict[int, Any], second: dict[int, Any]) -> dict[int, Any]:
    """Sums by block, of shards that each know only their own blocks."""
    return first | {key: first[key] + value if key in first else value for key, value in second.items()}

"""All dealings with the Dask client: tasks on chosen workers, their results, and clearing up."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import itertools
import time
import uuid
import weakref
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeVar

from pmmhmm import _core
from pmmhmm._extras import require
from pmmhmm.data.phrases import counted
from pmmhmm.distributed.tasks import Failure, run_task, version_probe
from pmmhmm.errors import InputError

Future = Any
Result = TypeVar("Result")

_WATCH_SECONDS = 0.25
_CLEARING_SECONDS = 3.0
_QUEUE_PATIENCE = 120  # times as long a wait for workers that the cluster has ordered, as from a batch queue
_LARGEST_IN_GRAPH = 1 << 21  # bytes; Dask warns of graphs from 10 MB


class WorkerLostError(Exception):
    """Work was lost with a worker, and can be tried again."""


class Workers:
    """A cluster's workers, for the length of one estimation.

    Tasks are tied to their worker, or work stealing could drag a shard across the network after one. Dask
    lets such a task wait for ever if its worker dies, so every wait here also watches the workers.
    """

    def __init__(self, client: Any) -> None:
        self._dask = require("dask", "dask[distributed]", "Running on a cluster")
        self._distributed = require("distributed", "dask[distributed]", "Running on a cluster")
        if not isinstance(client, self._distributed.Client):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}. "
                "Make one with Client(cluster) or Client(address)."
            )
        if client.asynchronous or client.status != "running":
            raise InputError("The client is closed or asynchronous. Pass an open, blocking Client.")
        self.client = client
        self._prefix, self._numbers = f"pmmhmm-{uuid.uuid4().hex}-", itertools.count()
        self._checked: set[str] = set()
        self._watched: set[str] = set()
        self._futures: weakref.WeakSet[Future] = weakref.WeakSet()
        self._demand: list[Future] = []
        self._closed = False

    def present(self) -> dict[str, int]:
        """The threads of each worker by address, largest first. All have our version of the package."""
        threads = self.client.nthreads() or self._first_workers()
        self._watched = set(threads)
        new = sorted(self._watched - self._checked)
        for address, version in zip(new, self.gather(self._map(version_probe(), new, new)), strict=True):
            if version != _core.__version__:
                found = "no pmmhmm" if version is None else f"pmmhmm {version}"
                raise InputError(
                    f"The worker at {address} has {found}, but this process has version {_core.__version__}. "
                    "Install the same version everywhere, and start the workers again."
                )
            self._checked.add(address)
        return dict(sorted(threads.items(), key=lambda item: (-item[1], item[0])))

    def submit(
        self,
        function: Callable[..., Any],
        addresses: Sequence[str | None],
        inputs: Sequence[Sequence[Future]] | None = None,
        own: Sequence[tuple[Any, ...]] | None = None,
        common: tuple[Any, ...] = (),
    ) -> list[Future]:
        """A task `function(*inputs[i], *own[i], *common)` for each address. With None, Dask chooses."""
        from cloudpickle import dumps  # it comes with Dask

        shared: Any = dumps((function, *common))
        if len(shared) > _LARGEST_IN_GRAPH:
            shared = self.scatter(shared, filter(None, addresses))
        private = [dumps(each) for each in own or [()] * len(addresses)]
        if sum(map(len, private)) > _LARGEST_IN_GRAPH:
            private = [
                self.scatter(each, [address]) if address else each
                for each, address in zip(private, addresses, strict=True)
            ]
        needs = [list(each) for each in inputs or [()] * len(addresses)]
        return self._map(run_task, addresses, [shared] * len(addresses), private, needs)

    def scatter(self, value: Any, addresses: Iterable[str]) -> Future:
        """Put a value on workers. Dask cannot make it again, and cancels what needs it if it is lost."""
        key, targets = self._key(), sorted(set(addresses)) or None

        async def request() -> list[Future]:
            broadcast = len(targets or ()) > 1
            # Elsewhere the client may reach only the scheduler, which then passes the data on.
            direct = isinstance(self.client.cluster, self._distributed.LocalCluster) or None
            futures = await self.client.scatter({key: value}, targets, broadcast, direct, asynchronous=True)
            return [futures[key]]

        try:
            return self._own(request)[0]
        except OSError as error:  # the scheduler may not know of the loss yet
            raise WorkerLostError from error

    def compute(self, collections: list[Any], address: str | None = None) -> list[Future]:
        """Futures of Dask arrays or delayed objects, made on one worker if Dask sees fit."""

        async def request() -> list[Future]:
            place = {"workers": [address], "allow_other_workers": True} if address else {}
            return list(self.client.compute(collections, **place))

        return self._own(request) if collections else []

    def gather(self, futures: list[Future]) -> list[Any]:
        """The results, or the error of the first task that has one."""
        if not futures:
            return []
        try:
            results = self._watch(lambda: self.client.gather(futures, asynchronous=True))
        except WorkerLostError:
            _release(futures)
            raise
        for result in results:
            if isinstance(result, Failure):
                raise result.error
        return list(results)

    def despite_losses(self, attempt: Callable[[], Result], at_stake: Callable[[], str]) -> Result:
        """Try again after a lost worker, as often in a row as Dask itself would."""
        attempts = self._dask.config.get("distributed.scheduler.allowed-failures") + 1
        for _ in range(attempts):
            with contextlib.suppress(WorkerLostError, concurrent.futures.CancelledError):
                return attempt()
        raise InputError(
            f"Work on {at_stake()} was lost in {counted(attempts, 'attempt')} in a row. See the workers' "
            "logs: they may need more memory, or data that was scattered to them is gone. If they are only "
            "being replaced, raise distributed.scheduler.allowed-failures in Dask's configuration."
        )

    def close(self) -> None:
        """Release all that is ours, also what a traceback refers to, and see it gone from the workers."""
        self._closed, prefix = True, self._prefix
        if self.client.status != "running":
            return

        async def release_all() -> None:
            _release(list(self._futures))

        def holds_ours(dask_worker: Any) -> bool:
            return any(str(key).startswith(prefix) for key in list(dask_worker.data))

        # A cluster that no longer answers must not hide the result, or the error that brought us here.
        with contextlib.suppress(OSError):
            self.client.sync(release_all, callback_timeout=_CLEARING_SECONDS)
            deadline = time.monotonic() + _CLEARING_SECONDS
            options = {"on_error": "ignore", "callback_timeout": _CLEARING_SECONDS}
            while any(self.client.run(holds_ours, **options).values()) and time.monotonic() < deadline:
                time.sleep(0.005)

    def _key(self) -> str:
        return f"{self._prefix}{next(self._numbers)}"

    def _map(self, function: Any, addresses: Sequence[str | None], *arguments: Sequence[Any]) -> list[Future]:
        """One graph for all workers: the client sends messages in batches, and a second would wait 10 ms."""
        places = defaultdict(list, {self._key(): [address] if address else [] for address in addresses})

        async def request() -> list[Future]:
            with self._dask.annotate(workers=places.__getitem__, allow_other_workers=False):
                return list(self.client.map(function, *arguments, key=list(places)))

        return self._own(request) if addresses else []

    def _own(self, request: Callable[[], Awaitable[list[Future]]]) -> list[Future]:
        """Make futures and note them on the client's own thread, where Ctrl-C cannot come between the two."""

        async def noted() -> list[Future]:
            futures = await request()
            self._futures.update(futures)
            if self._closed:
                _release(futures)
            return futures

        return self._watch(noted)

    def _watch(self, request: Callable[[], Awaitable[Result]]) -> Result:
        async def answer() -> Result:
            return await request()

        pending = asyncio.run_coroutine_threadsafe(answer(), self.client.loop.asyncio_loop)
        while not concurrent.futures.wait([pending], _WATCH_SECONDS).done:
            self._check_for_losses()
        try:
            return pending.result()
        except (concurrent.futures.CancelledError, self._distributed.KilledWorker) as error:
            raise WorkerLostError from error
        except Exception:
            self._check_for_losses()
            raise

    def _check_for_losses(self) -> None:
        if self.client.status != "running":
            raise InputError(
                "The client has lost its scheduler. Connect again; checkpoint= lets a fit go on."
            )
        if not self._watched <= self.client.nthreads().keys():
            raise WorkerLostError

    def _first_workers(self) -> dict[str, int]:
        seconds = self._dask.utils.parse_timedelta(self._dask.config.get("distributed.comm.timeouts.connect"))
        began = time.monotonic()
        waiting = self._map(str, [None], [0])  # an adaptive cluster grows only for work that waits
        while not (threads := self.client.nthreads()):
            waited = time.monotonic() - began
            if waited > seconds * (_QUEUE_PATIENCE if getattr(self.client.cluster, "plan", None) else 1):
                _release(waiting)
                raise InputError(
                    f"The cluster has had no workers for {waited:.0f} s. Start some and wait for them with "
                    "client.wait_for_workers, or raise Dask's setting distributed.comm.timeouts.connect."
                )
            time.sleep(_WATCH_SECONDS)
        self._demand = waiting  # while it holds this result, the worker is not retired as idle
        return dict(threads)


def _release(futures: list[Future]) -> None:
    """`Client.cancel` would also reach the user's own futures of a key, and can fail on a chain of tasks."""
    for future in futures:
        future.release()

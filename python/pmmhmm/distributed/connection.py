"""A client for the length of one command."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pmmhmm._extras import require
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError

_MOST_LOCAL_WORKERS = 1024
_LOOPBACK = "127.0.0.1"
_REMEDY = "Give its address, such as tcp://127.0.0.1:8786, or a number of local workers."
# They feed the dashboard, and would take a few percent of the cores that the workers need.
_NO_MONITORS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


@contextmanager
def connect(scheduler: str | int) -> Iterator[Any]:
    """A `Client` of the scheduler at an address, or of so many local workers, stopped afterwards."""
    distributed = require("distributed", "dask[distributed]", "Running on a cluster")
    scheduler = str(scheduler).strip()
    with ExitStack() as stack:
        if scheduler.removeprefix("-").isdecimal():
            count = whole_number(int(scheduler), "The number of workers", 1, _MOST_LOCAL_WORKERS)
            cluster = stack.enter_context(local_cluster(count, max(_cores() // count, 1)))
            yield stack.enter_context(distributed.Client(cluster, set_as_default=False))
            return
        if not scheduler:
            raise InputError(f"The scheduler is empty. {_REMEDY}")
        try:
            client = distributed.Client(scheduler, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). {_REMEDY}") from error
        yield stack.enter_context(client)


def local_cluster(workers: int, threads: int) -> Any:
    """Worker processes that only this machine can reach, with no dashboard."""
    distributed = require("distributed", "dask[distributed]", "Running on a cluster")
    # Without a dashboard, the scheduler and older workers still serve HTTP, by default on every interface.
    private_http = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}

    def nanny(*arguments: Any, **options: Any) -> Any:
        return distributed.Nanny(*arguments, **options | private_http)

    with require("dask", "dask[distributed]", "Running on a cluster").config.set(_NO_MONITORS):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs=private_http,
            worker_class=nanny,
            # Dask counts the pages of mapped files as memory in use, and would stop a worker for them.
            memory_limit=0,
            silence_logs=logging.ERROR,
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

"""What every task on a worker is wrapped in."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pmmhmm.errors import InputError
from pmmhmm.inference.frames import default_threads


@dataclass(frozen=True)
class Failure:
    """An error as a result. Dask would raise whichever came first in time; we want the first in the data."""

    error: Exception


def run_task(common: bytes, own: bytes, inputs: list[Any]) -> Any:
    """Call `function(*inputs, *own, *arguments)`, where `common` holds the function and its arguments.

    They come pickled, so that Dask does not search them for keys, and the scheduler does not unpack them.
    """
    for item in inputs:
        if isinstance(item, Failure):
            return item
    try:
        function, *arguments = pickle.loads(common)
        with default_threads(worker_threads()):
            return function(*inputs, *pickle.loads(own), *arguments)
    except InputError as error:
        return Failure(error)
    except Exception as error:
        error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        return Failure(error)


def worker_threads() -> int:
    """The threads that Dask gave this worker. Tasks that overlap share one kernel pool of that size."""
    from distributed import get_worker

    return int(get_worker().state.nthreads)


def version_probe() -> Callable[[Any], str | None]:
    """A nested function is pickled whole, so it also runs where this module is another or is missing."""

    def installed_version(_: Any) -> str | None:
        try:
            import pmmhmm

            return str(pmmhmm.__version__)
        except ImportError:
            return None

    return installed_version

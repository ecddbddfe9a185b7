"""Keeping NumPy's linear algebra on one thread while we estimate.

Our matrices are small, and idle BLAS threads spin on the cores that the kernel needs. One thread also
gives the same bits on every machine size.
"""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


class _Limit:
    """The limit is the whole process's, so the first user sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.users, self.held = threading.Lock(), 0, ExitStack()

    def renew_lock(self) -> None:
        self.lock = threading.Lock()


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.renew_lock)


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    libraries = _libraries()
    with _limit.lock:
        if _limit.users == 0:
            _limit.held.enter_context(libraries.limit(limits=1))
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if _limit.users == 0:
                _limit.held.close()

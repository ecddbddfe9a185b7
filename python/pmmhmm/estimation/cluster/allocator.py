"""Letting a task reuse its memory.

Dask starts workers with glibc set to hand freed memory back to the system at once. Each scratch buffer of the
kernel then costs fresh page faults, which add an eighth to a pass.
"""

from __future__ import annotations

import ctypes
import functools
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the options of mallopt(3)
_DEFAULT_MMAP_BYTES = 1 << 17
_REUSING = {_TRIM_THRESHOLD: 1 << 26, _MMAP_THRESHOLD: 1 << 25}  # as far as glibc goes by itself


@contextmanager
def reusing_memory() -> Iterator[None]:
    """The worker's own settings come back afterwards."""
    own = _settings_of_worker()
    if own:
        _apply(_REUSING)
    try:
        yield
    finally:
        _apply(own)


@functools.cache
def _settings_of_worker() -> dict[int, int]:
    """Empty if there are none to lift."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mmap = os.environ.get("MALLOC_MMAP_THRESHOLD_", str(_DEFAULT_MMAP_BYTES))
    if not (trim.isdecimal() and mmap.isdecimal() and platform.libc_ver()[0] == "glibc"):
        return {}
    return {_TRIM_THRESHOLD: int(trim), _MMAP_THRESHOLD: int(mmap)}


@functools.cache
def _libc() -> Any:
    return ctypes.CDLL(None)


def _apply(settings: dict[int, int]) -> None:
    for option, value in settings.items():
        _libc().mallopt(option, value)

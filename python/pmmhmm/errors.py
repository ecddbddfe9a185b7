"""The errors and warnings of the package."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType


class InputError(ValueError):
    """An argument or the data cannot be used. The message names the cause and the remedy."""


class FormatError(InputError):
    """A data file or a model file cannot be read."""


class LimitError(InputError):
    """The input is past one of the documented limits."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class PmmhmmWarning(UserWarning):
    """The base of all our warnings."""


class DataWarning(PmmhmmWarning):
    """Part of the data was left out or taken as missing."""


class ConvergenceWarning(PmmhmmWarning):
    """An iteration or a sampler stopped before it had converged."""


class ModelWarning(PmmhmmWarning):
    """The data may not support the model, or a quantity derived from it."""


_NOT_THE_USERS = (str(Path(__file__).parent), contextlib.__file__)
_collected: ContextVar[list[PmmhmmWarning] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[PmmhmmWarning]) -> None:
    """Warn at the user's own line, or add to the innermost `collect_warnings` list."""
    collected = _collected.get()
    if collected is not None:
        collected.append(category(message))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_again(collected: Iterable[PmmhmmWarning]) -> None:
    """Pass on warnings that `collect_warnings` held back."""
    for warning in collected:
        warn(str(warning), type(warning))


@contextmanager
def collect_warnings() -> Iterator[list[PmmhmmWarning]]:
    """Gather our warnings and show none. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[PmmhmmWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)

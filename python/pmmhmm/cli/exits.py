"""How a command ends: an exit code for each kind of failure, and one line that says why."""

from __future__ import annotations

import enum
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pmmhmm.errors import FormatError, InputError, LimitError, MissingExtraError


class Exit(enum.IntEnum):
    DONE = 0
    FAULT = 1
    USAGE = 2
    INPUT = 3
    FORMAT = 4
    OUTPUT = 5
    LIMIT = 6
    MISSING_LIBRARY = 7
    IN_DOUBT = 8
    INTERRUPTED = 130  # 128 and the number of the signal, as a shell reports it
    CLOSED_PIPE = 141
    TERMINATED = 143


class UsageError(Exception):
    """The command line itself is wrong."""


class _Terminated(BaseException):
    """Raised on SIGTERM, so that scratch files and local workers are cleared away."""


def guarded(command: Callable[[], Exit | None]) -> int:
    """Run `command`, and turn the way it ends into an exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal without µ must not lose the results
            stream.reconfigure(errors="backslashreplace")
    try:
        with _unwinding_on_sigterm():
            code = command()
            sys.stdout.flush()
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except _Terminated:
        return Exit.TERMINATED
    except BrokenPipeError:
        _drop_output()
        return Exit.CLOSED_PIPE
    except Exception as error:
        if os.environ.get("PMMHMM_TRACEBACK"):
            raise
        code, message = _explained(error)
        tell("error", message)
        if isinstance(error, OSError):
            _drop_output()
        return code
    return code or Exit.DONE


def tell(kind: str, message: str) -> None:
    """One line on standard error. Control characters in a user's text must not reach the terminal."""
    print(f"pmmhmm: {kind}: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def printable(text: str) -> str:
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


def _explained(error: Exception) -> tuple[Exit, str]:
    if isinstance(error, UsageError):
        return Exit.USAGE, str(error)
    if isinstance(error, MemoryError):
        return (
            Exit.LIMIT,
            "Out of memory. Store the data as .npy files, which are mapped, or use fewer labels.",
        )
    if isinstance(error, MissingExtraError):
        return Exit.MISSING_LIBRARY, str(error)
    if isinstance(error, InputError):
        from pmmhmm.report.destinations import OutputError
        from pmmhmm.report.wording import for_command_line

        kinds = {OutputError: Exit.OUTPUT, FormatError: Exit.FORMAT, LimitError: Exit.LIMIT}
        code = next((code for kind, code in kinds.items() if isinstance(error, kind)), Exit.INPUT)
        return code, for_command_line(str(error))
    if isinstance(error, OSError) and error.strerror:
        return Exit.OUTPUT, f"Cannot write {error.filename or 'the results'}: {error.strerror}."
    return Exit.FAULT, (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in pmmhmm; for a bug report, "
        "run it again with PMMHMM_TRACEBACK=1."
    )


def _drop_output() -> None:
    """Python flushes standard output once more as it ends, which would fail aloud."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def stop(*_: Any) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)

"""Finding out, before the long work, whether the outputs can be written."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pmmhmm._files import atomic_path
from pmmhmm.errors import InputError
from pmmhmm.io.paths import PathLike


class OutputError(InputError):
    """A result cannot be written where it was asked for."""


class Destinations:
    """The outputs of one run. None may be an input, under any name, or another output."""

    def __init__(self, inputs: Iterable[PathLike] = ()) -> None:
        self._inputs = {_identity(Path(path)) for path in inputs} - {None}
        self._files: set[Path] = set()
        self._folders: set[Path] = set()

    def file(self, path: PathLike | None) -> None:
        """Check a file, whose folder must exist."""
        if path is not None:
            with explained(path):
                target = self._claim(path)
                if os.fspath(path).endswith(("/", os.sep)):
                    raise OutputError(f"Cannot write {path}: it names a folder. Give the name of a file.")
                if not target.parent.is_dir():
                    raise OutputError(f"Cannot write {path}: its folder does not exist. Create it first.")
                _try_writing_in(target.parent)

    def folder(self, path: PathLike | None, names: Iterable[str]) -> None:
        """Check a folder, which need not exist yet, and the files that will go into it."""
        if path is not None:
            with explained(path):
                target = _resolved(path)
                nearest = next(each for each in (target, *target.parents) if each.exists())
                if not nearest.is_dir() or target in self._files:
                    raise OutputError(
                        f"Cannot write into {path}: a file is in the way. Choose another folder."
                    )
                _try_writing_in(nearest)
                self._folders.add(target)
                for name in names:
                    self._claim(Path(path, name))

    def _claim(self, path: PathLike) -> Path:
        target = _resolved(path)
        if _identity(target) in self._inputs:
            raise OutputError(f"Cannot write {path}: it is one of the inputs. Choose another name.")
        if target in self._files or target in self._folders:
            raise OutputError(f"Cannot write {path}: it is named for two outputs. Give each its own name.")
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not a regular file"
            raise OutputError(f"Cannot write {path}: it is {kind}. Give the name of a file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise OutputError(f"Cannot write {path}: it is read-only. Choose another name.")
        self._files.add(target)
        return target


@contextmanager
def explained(path: PathLike) -> Iterator[None]:
    """Turn a failure of the file system into an error that names the output, and not a scratch file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """A scratch file that becomes `path` if the block succeeds. Missing folders are made."""
    with explained(path):
        _resolved(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(_resolved(path)) as scratch:
            yield scratch


def write_text(path: PathLike, text: str) -> None:
    """Bytes of a file name that are not UTF-8 are written as escapes."""
    with writing(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", "backslashreplace"))


def _resolved(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - Path.expanduser fails on "~x.csv"


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = _resolved(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _try_writing_in(folder: Path) -> None:
    """Permissions alone do not tell, on a read-only or a network file system."""
    with tempfile.TemporaryFile(dir=folder):
        pass

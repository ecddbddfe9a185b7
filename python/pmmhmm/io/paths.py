"""From the paths, folders and globs that users give to a list of files."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from pmmhmm.errors import InputError

PathLike = str | os.PathLike[str]

# What lies beside data in a folder: documents, pictures, scripts, job files and backups.
_NOT_DATA = re.compile(
    r"(readme|license|provenance|notes)(\.\w+)?|thumbs\.db|desktop\.ini|[.#].*|~\$.*|bck\.\d+\..*|.*~|"
    r".*\.(md|rst|pdf|html?|docx?|png|jpe?g|svg|tiff?|py|pyc|ipynb|sh|m|r|json|ya?ml|toml|log|err|bak|"
    r"mdp|top|itp|tpr|cpt|edr|gro|pdb|psf|ndx|prmtop|tdms_index)",
    re.IGNORECASE | re.DOTALL,
)


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key under which "run2" comes before "run10"."""
    parts = re.split(r"(\d{1,100})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def files_and_skipped(paths: PathLike | Iterable[PathLike]) -> tuple[list[Path], list[Path]]:
    """The files to read, and what was passed over in folders."""
    items = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str | bytes) else [paths]
    if not items:
        raise InputError("No file was given. Name a file, a folder or a glob.")
    files: list[Path] = []
    skipped: list[Path] = []
    for item in items:
        if not isinstance(item, str | bytes | os.PathLike) or not os.fspath(item):
            raise InputError(f"Expected the path of a file, a folder or a glob, and got {item!r:.60}.")
        try:
            for path in _matching(os.fsdecode(item)):
                if path.is_dir():
                    data, others = _folder(path)
                    files += data
                    skipped += others
                else:
                    files.append(path)
        except OSError as error:
            raise InputError(
                f"{os.fsdecode(item)}: {error.strerror}. Check the path and its permissions."
            ) from error
    return files, skipped


def _matching(pattern: str) -> list[Path]:
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 - Path.expanduser fails on names such as "~x.csv"
    if Path(pattern).exists():  # a name may hold brackets without being a glob
        return [Path(pattern)]
    if not glob.has_magic(pattern):
        raise InputError(f"{pattern}: there is no such file or folder. Check the path.")
    for candidate in (pattern, pattern.replace("[", "[[]")):
        if matches := glob.glob(candidate, recursive=True):  # noqa: PTH207 - Path.glob takes no absolute pattern
            found = [Path(match) for match in sorted(set(matches), key=natural_key)]
            return [path for path in found if not path.is_dir()] if "**" in pattern else found
    raise InputError(f"{pattern}: no file matches. Check the pattern and the current folder.")


def _folder(folder: Path) -> tuple[list[Path], list[Path]]:
    data: list[Path] = []
    others: list[Path] = []
    for path in sorted(folder.iterdir(), key=lambda path: natural_key(path.name)):
        (others if _NOT_DATA.fullmatch(path.name) or path.is_dir() else data).append(path)
    if not data:  # beside other data, JSON holds settings
        data = [path for path in others if path.suffix.lower() == ".json" and not path.name.startswith(".")]
        others = [path for path in others if path not in data]
    if not data:
        raise InputError(
            f'{folder}: the folder holds no data files. For files in subfolders, use a glob such as "'
            f'{folder / "*" / "*.npy"}".'
        )
    return data, others

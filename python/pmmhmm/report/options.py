"""The options of an analysis, and the command that repeats it."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import parse_time
from pmmhmm.errors import InputError
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.selection.request import CORRECTIONS, Request

_READING = (
    "column", "dt", "dataset", "allow_pickle", "delimiter", "decimal", "encoding", "topology", "features",
    "between", "stride",
)  # fmt: skip
_FLAGS = {
    "n_states": "states",
    "n_samples": "samples",
    "n_clusters": "clusters",
    "n_components": "components",
}
_SWITCHES = ("reversible", "allow_pickle", "fret", *CORRECTIONS)


@dataclass(frozen=True)
class Choices(Request):
    """The options that bear on the result. `analyze` describes them."""

    column: Any = None
    dt: Any = None
    dataset: Any = None
    allow_pickle: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    topology: Any = None
    features: Any = None
    between: Any = None
    stride: int | None = None
    n_samples: int = 200
    title: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.seed, "The seed", 0, 2**53)
        if whole_number(self.n_samples, "The number of samples", 0, 10**6) == 1:
            raise InputError("One sample gives no error bars. Ask for more, or for 0 to do without.")

    def reading(self) -> dict[str, Any]:
        """The options of `load` that were given."""
        return {name: value for name in _READING if (value := getattr(self, name)) is not None}

    def repeated(self, paths: list[str] | None, output: str | os.PathLike[str] | None) -> str:
        """A shell command if the data came from files, else a Python call. Paths stay as they were typed."""
        defaults = {field.name: field.default for field in fields(self)} | {"seed": None}
        given = {name: value for name, value in vars(self).items() if not _is_default(value, defaults[name])}
        target = [] if output is None else [os.fspath(output)]
        if paths is None or isinstance(self.bins, Discretisation) or callable(self.features):
            named = [f"{name}={_plain(value)!r}" for name, value in given.items()]
            source = "data" if paths is None else repr(paths)
            return f"pmmhmm.analyze({', '.join([source, *map(repr, target), *named])})"
        words = ["pmmhmm", "analyze", *map(_no_option, paths)]
        words += [word for path in target for word in ("-o", _no_option(path))]
        return shlex.join(words + [word for name, value in given.items() for word in _flag(name, value)])


def _is_default(value: Any, default: Any) -> bool:
    return value is None if default is None else bool(value == default)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _no_option(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path


def _flag(name: str, value: Any) -> list[str]:
    flag = "--" + _FLAGS.get(name, name).replace("_", "-")
    if name in _SWITCHES:
        return [flag if value else f"--no-{flag[2:]}"]
    if name == "between":
        return [flag, *value]
    if name == "set_aside" and isinstance(value, bool):
        value = "auto" if value else "none"
    if name in ("lag", "dt") and not isinstance(value, str) and not isinstance(_plain(value), int | float):
        value = "{!r} {}".format(*parse_time(value))
    items = [str(item) for item in (value if _is_list(value) else [value])]
    texts = items if name in ("column", "dataset", "features") else [",".join(items)]
    return [word for text in texts for word in ([f"{flag}={text}"] if text[:1] == "-" else [flag, text])]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)

"""Files that are named on the client and read on the workers."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

from pmmhmm.data.units import Time, parse_dt
from pmmhmm.io.paths import PathLike
from pmmhmm.loading import load
from pmmhmm.trajectories import Trajectories


@dataclass(frozen=True)
class Files:
    """Data files with the options of `load`, for the workers of a cluster to read themselves.

    Pass it as `data` together with `client`. Paths alone work too, where no option is needed.
    Without a client, the files are read in this process.

    Parameters
    ----------
    paths : path, or a list of them
        Files, folders or globs, which all workers see under the same names.
    column, dt, dataset, allow_pickle, delimiter, decimal, encoding
        As for `load`.

    Examples
    --------
    >>> Files("runs/*.xvg", column="distance", dt="10 ps").paths
    ('runs/*.xvg',)
    """

    paths: PathLike | Iterable[PathLike]
    column: str | int | Sequence[str | int] | None = None
    dt: Time | None = None
    _: KW_ONLY
    dataset: str | Sequence[str] | None = None
    allow_pickle: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        parse_dt(self.dt)
        paths = self.paths
        is_one = isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable)
        vars(self)["paths"] = (paths,) if is_one else tuple(paths)  # type: ignore[arg-type]

    def __iter__(self) -> Iterator[Trajectories]:
        """Data may be a list of `Trajectories`, so this makes the files data for any function."""
        yield load(**vars(self))

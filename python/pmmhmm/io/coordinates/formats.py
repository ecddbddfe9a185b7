"""Which inputs are coordinates."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from pmmhmm._extras import require
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError
from pmmhmm.io.paths import files_and_skipped

Source = Any  # the Path of a file, or an mdtraj.Trajectory

NETCDF = (".nc", ".ncdf", ".netcdf")
HDF5 = (".h5", ".hdf5")
_ALWAYS = (".xtc", ".trr", ".dcd", ".pdb")


def mdtraj() -> ModuleType:
    return require("mdtraj", "mdtraj", "Reading coordinates")


def holds_coordinates(data: Any) -> bool:
    """Whether `data` is coordinate files, folders or globs of them, or trajectories of MDTraj."""
    items = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return all(map(is_in_memory, items))
    try:
        return all(map(_is_coordinate_file, files_and_skipped(items)[0]))
    except InputError:  # whoever reads it reports that
        return False


def coordinate_sources(data: Any, topology: Any = None) -> tuple[list[Source], list[Path]]:
    """The coordinates that `data` names, and the other files that came with them."""
    items = data if isinstance(data, list | tuple) else [data]
    if items and all(map(is_in_memory, items)):
        return list(items), []
    files = files_and_skipped(data)[0]
    sources = [path for path in files if _is_coordinate_file(path)]
    if not sources:
        raise InputError(
            f"{listing(map(str, files))}: a topology and features are for coordinate files, which end in "
            f"{', '.join(_ALWAYS + NETCDF)} or, from MDTraj, .h5."
        )
    if isinstance(topology, str | os.PathLike):  # a glob may catch it beside the runs
        sources = [path for path in sources if path.resolve() != Path(topology).resolve()] or sources
    return sources, sorted(set(files) - set(sources))


def is_in_memory(item: Any) -> bool:
    return isinstance(item, getattr(sys.modules.get("mdtraj"), "Trajectory", ()))


def _is_coordinate_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix not in NETCDF + HDF5:
        return suffix in _ALWAYS
    import h5py

    try:
        with h5py.File(path) as file:
            return getattr(file.get("coordinates"), "shape", ())[2:] == (3,)
    except OSError:
        return suffix in NETCDF

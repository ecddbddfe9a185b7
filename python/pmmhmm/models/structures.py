"""Structures of a model's states, and of frames to start new runs from."""

from __future__ import annotations

import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm._types import Seed
from pmmhmm.errors import InputError
from pmmhmm.io.coordinates.structures import Place, superposed, whole_frames, write_pdb
from pmmhmm.io.coordinates.topology import read_topology
from pmmhmm.preparation.features import features_of


def state_structures(model: Any, data: Any, n: int, seed: Seed = None) -> dict[int, Any]:
    """For each state that the data visits, `n` superposed frames as an mdtraj.Trajectory."""
    step = features_of(data)
    drawn = {state: rows for state, rows in enumerate(model.sample_frames(data, n, seed)) if len(rows)}
    groups = [places_of(data, rows) for rows in drawn.values()]
    wanted = step.plan.atoms if step.plan.measures else step.plan.atoms[:0]
    return dict(zip(drawn, superposed(groups, read_topology(step.topology), wanted), strict=True))


def save_structures(
    model: Any, data: Any, folder: str | os.PathLike[str], n: int = 100, seed: Seed = None
) -> list[Path]:
    """Write `state_0.pdb`, `state_1.pdb`, ...: `n` superposed frames of each state, without the solvent."""
    structures = state_structures(model, data, n, seed)
    paths = _paths(folder, "state", structures)
    for path, frames in zip(paths, structures.values(), strict=True):
        write_pdb(path, frames.xyz, frames.topology)
    return paths


def save_starts(data: Any, starts: Any, folder: str | os.PathLike[str]) -> list[Path]:
    """Write frames of a simulation as structures to start new runs from.

    Parameters
    ----------
    data : Trajectories
        As `load` read it from coordinate files.
    starts : array_like, shape (n, 2)
        Rows of (trajectory, frame), as from `next_starts`.
    folder : path
        It gets `start_0.pdb`, `start_1.pdb` and so on, each with all atoms, whole molecules and the box.

    Returns
    -------
    list of Path
    """
    topology, places = read_topology(features_of(data).topology), places_of(data, starts)
    paths = _paths(folder, "start", range(len(places)))
    for position, frame, _ in whole_frames(places, topology):
        write_pdb(paths[position], frame.xyz, topology, None if frame.boxes is None else frame.boxes[0])
    return paths


def places_of(data: Any, rows: Any) -> list[Place]:
    """The file, and the number of the frame in it, for rows of (trajectory, frame)."""
    step, rows, places = features_of(data), np.asarray(rows), []
    if rows.dtype.kind not in "iu" or rows.shape[1:] != (2,):
        raise InputError("The frames must be whole numbers in rows of (trajectory, frame).")
    uses = Counter(data.names)
    for trajectory, frame in rows.tolist():
        if not (0 <= trajectory < len(data) and 0 <= frame < data.lengths[trajectory]):
            raise InputError(f"The data has no frame {frame} of a trajectory {trajectory}.")
        origin = step.origins.get(name := data.names[trajectory])
        if origin is None or uses[name] > 1 or len(origin.rows) != data.lengths[trajectory]:
            raise InputError(
                f"{name} was renamed, cut or joined to others after it was loaded, so its coordinates cannot "
                "be found. Load all files in one call."
            )
        if origin.rows[frame] < 0:
            raise InputError(f"Frame {frame} of {name} lies in a gap, and has no coordinates.")
        places.append((origin.source, int(origin.rows[frame]) * step.stride))
    return places


def _paths(folder: str | os.PathLike[str], stem: str, numbers: Any) -> list[Path]:
    folder = Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    return [folder / f"{stem}_{number}.pdb" for number in numbers]

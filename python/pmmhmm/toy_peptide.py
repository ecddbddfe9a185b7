"""A toy peptide and its ligand, simulated as coordinate files whose kinetics are known exactly."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants, linalg

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Integers, Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError
from pmmhmm.io.coordinates.formats import mdtraj
from pmmhmm.io.coordinates.structures import write_pdb
from pmmhmm.models.msm import MSM

_FOLDING, _UNFOLDING, _UNBINDING = 0.05, 0.1, 0.004  # per ns
_BINDING = 0.5  # per molar and ns, to the helix
_SEQUENCE = ("ALA", "SER", "ALA", "ALA", "SER", "ALA")
_EXTENDED, _HELIX = (-120.0, 130.0), (-60.0, -45.0)  # φ and ψ
_WOBBLE = 12.0  # degrees
_REACH = 1.3  # nm from the peptide's centre; a free ligand stays outside


def peptide_and_ligand(
    folder: str | os.PathLike[str],
    seed: Seed = 0,
    *,
    n_trajectories: int = 10,
    length: int = 5000,
    box: float = 4.0,
) -> list[Integers]:
    """Write runs of a toy peptide that folds to a helix and then binds a ligand. Needs MDTraj.

    The states are 0 (extended), 1 (helix) and 2 (bound). The peptide folds at 0.05 and unfolds at 0.1 per
    ns. The helix binds at 0.5 per molar and ns, and lets go at 0.004 per ns. Overall, K_d is 24 mM. As in
    a real run, the molecules tumble and are split by the periodic box.

    Parameters
    ----------
    folder : path
        It gets `peptide.pdb`, and `run0.xtc`, `run1.xtc` and so on, with a frame each ns.
    seed : int or numpy.random.Generator, optional
    n_trajectories, length : int
        The number of runs, and of frames in each.
    box : float
        The edge of the cubic box, in nm, from 3 to 100.

    Returns
    -------
    list of ndarray
        The true state in each frame of each run.
    """
    from scipy.spatial.transform import Rotation

    n_trajectories = whole_number(n_trajectories, "n_trajectories", 1, 10**5)
    length = whole_number(length, "length", 1, 10**7)
    if not isinstance(box, int | float) or not 3 <= box <= 100:
        raise InputError(f"box must be from 3 to 100 nm; got {box!r}.")
    md, rng, topology, folder = mdtraj(), generator(seed), _topology(), Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    molar = 1e24 / (constants.Avogadro * box**3)
    rates = np.array([[0, _FOLDING, 0], [_UNFOLDING, 0, _BINDING * molar], [0, _UNBINDING, 0]])
    dynamics = MSM(linalg.expm(rates - np.diag(rates.sum(axis=1))))
    paths = [dynamics.simulate(length, rng).states.astype(np.int64) for _ in range(n_trajectories)]
    for number, states in enumerate(paths):
        peptide = _peptide(states, rng)
        turns = Rotation.from_quat(rng.normal(size=(length, 4))).as_matrix()
        xyz = np.hstack([peptide, _ligand(peptide, states, box, rng)]) @ turns
        free = states != 2  # a free ligand fills the box, which does not turn
        xyz[free, -3:] = xyz[free, -3:] @ turns[free].transpose(0, 2, 1)
        if number == 0:
            write_pdb(folder / "peptide.pdb", xyz[:1] + box / 2, topology, box * np.eye(3))
        xyz = (xyz + rng.uniform(0, box, (length, 1, 3))) % box
        boxes = np.tile(np.float32(box) * np.eye(3, dtype=np.float32), (length, 1, 1))
        with md.formats.XTCTrajectoryFile(str(folder / f"run{number}.xtc"), "w") as file:
            file.write(xyz.astype(np.float32), 1000 * np.arange(length, dtype=np.float32), box=boxes)
    return paths


def _topology() -> Any:
    md = mdtraj()
    topology = md.Topology()
    peptide, ligand = topology.add_chain(), topology.add_chain()
    for number, name in enumerate((*_SEQUENCE, "LIG"), 1):
        residue = topology.add_residue(name, ligand if name == "LIG" else peptide, number)
        for atom in {"ALA": "N CA C O CB", "SER": "N CA C O CB OG", "LIG": "C1 C2 O1"}[name].split():
            topology.add_atom(atom, md.element.get_by_symbol(atom[0]), residue)
    topology.create_standard_bonds()
    return topology


def _peptide(states: Integers, rng: np.random.Generator) -> Floats:
    """Its atoms (frames, atoms, 3) about their centre, built from bond lengths, angles and torsions."""
    frames, atoms = len(states), []
    before = [
        np.tile(point, (frames, 1)) for point in ([-0.15, 0.2, 0.0], [-0.133, 0.05, 0.0], [0.0, 0.0, 0.0])
    ]
    alpha, carbon, nitrogen = before
    for name in _SEQUENCE:
        phi, psi = (np.where(states[:, None] > 0, _HELIX, _EXTENDED) + rng.normal(0, _WOBBLE, (frames, 2))).T
        alpha = _placed(alpha, carbon, nitrogen, 0.146, 122, 180)
        carbon = _placed(carbon, nitrogen, alpha, 0.152, 111, phi)
        beta = _placed(carbon, nitrogen, alpha, 0.153, 110, -122)
        atoms += [nitrogen, alpha, carbon, _placed(nitrogen, alpha, carbon, 0.123, 121, psi + 180), beta]
        if name == "SER":
            atoms.append(_placed(nitrogen, alpha, beta, 0.142, 111, rng.choice([-60, 60, 180], frames)))
        nitrogen = _placed(nitrogen, alpha, carbon, 0.133, 116, psi)
    xyz = np.stack(atoms, axis=1)
    return xyz - xyz.mean(axis=1, keepdims=True)


def _ligand(peptide: Floats, states: Integers, box: float, rng: np.random.Generator) -> Floats:
    """Three atoms, beside the third residue if bound, and else anywhere out of reach."""
    nitrogen, alpha, beta = peptide[:, [11, 12, 15]].transpose(1, 0, 2)
    first = _placed(nitrogen, alpha, beta, 0.37, 150, 180) + rng.normal(0, 0.02, beta.shape)
    second = _placed(alpha, beta, first, 0.15, 110, rng.uniform(0, 360, len(states)))
    xyz = np.stack([first, second, _placed(beta, first, second, 0.14, 110, 180)], axis=1)
    pending = states != 2
    while pending.any():
        xyz[pending] += rng.uniform(-box / 2, box / 2, (pending.sum(), 1, 3)) - xyz[pending, :1]
        pending &= np.linalg.norm(xyz[:, 0], axis=1) < _REACH
    return xyz


def _placed(a: Floats, b: Floats, c: Floats, bond: float, angle: float, torsion: Any) -> Floats:
    """The atom d with this bond c-d, angle b-c-d and torsion a-b-c-d, in degrees."""
    along, normal = c - b, np.cross(b - a, c - b)
    along, normal = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (along, normal))
    bend, twist = np.radians(angle), np.radians(np.reshape(torsion, (-1, 1)))
    across = np.cos(twist) * np.cross(normal, along) + np.sin(twist) * normal
    return c + bond * (np.sin(bend) * across - np.cos(bend) * along)

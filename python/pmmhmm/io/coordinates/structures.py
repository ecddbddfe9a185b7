"""Single frames as structures: fetched, made whole, superposed, and written as PDB files."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pmmhmm._files import atomic_path
from pmmhmm._types import Integers
from pmmhmm.errors import InputError
from pmmhmm.io.coordinates.formats import Source, mdtraj
from pmmhmm.io.coordinates.frames import Frames
from pmmhmm.io.coordinates.periodic import make_whole, whole_boxes
from pmmhmm.io.coordinates.readers import open_source
from pmmhmm.io.coordinates.topology import Topology, alpha_carbon, check_match, molecules, rigid_bonds

Place = tuple[Source, int]  # and the number of a frame in it

_MOST_COPIES = 10  # a molecule with more is solvent, salt or membrane
_MEDOID_SAMPLE = 20
_NEIGHBOURS = np.array(list(itertools.product((0, -1, 1), repeat=3)))


def whole_frames(places: Sequence[Place], topology: Topology) -> Iterator[tuple[int, Frames, Integers]]:
    """For each place, in the order that reads best: its position, its frame, and each atom's molecule."""
    by_source: dict[int, list[int]] = {}
    for position, (source, _) in enumerate(places):
        by_source.setdefault(id(source), []).append(position)
    bonds, molecule = rigid_bonds(topology), None
    for positions in by_source.values():
        source = places[positions[0]][0]
        with open_source(source) as reader:
            for position in sorted(positions, key=lambda position: places[position][1]):
                if (frame := reader.read(places[position][1])) is None:
                    raise InputError(f"{source} has lost frames since it was read. Load it again.")
                if molecule is None:
                    check_match(frame, topology.n_atoms, bonds, str(source))
                    molecule = molecules(topology, frame)[[atom.residue.index for atom in topology.atoms]]
                make_whole(frame, np.diff(molecule, prepend=-1) == 0)
                yield position, frame, molecule


def superposed(groups: Sequence[Sequence[Place]], topology: Topology, wanted: Integers) -> list[Any]:
    """An mdtraj.Trajectory of the solute for each group, with its most typical frame first.

    The others are superposed on that frame, and it on that of the first group, by the backbone of the
    largest molecule. The molecules of the atoms `wanted` count as solute.
    """
    places = [place for group in groups for place in group]
    fetched = whole_frames(places, topology)
    first = next(fetched)
    atoms = _solute(topology, first[2], wanted)
    molecule = np.unique(first[2][atoms], return_inverse=True)[1]
    xyz = np.empty((len(places), len(atoms), 3), np.float32)
    for position, frame, _ in itertools.chain([first], fetched):
        xyz[position] = _gathered(
            frame.xyz[0, atoms], molecule, None if frame.boxes is None else frame.boxes[0]
        )
    solute = topology.subset(atoms)
    largest = np.flatnonzero(molecule == np.bincount(molecule).argmax())
    amino = {each.index for each in solute.residues if alpha_carbon(each) is not None}
    backbone = [
        atom.index
        for atom in map(solute.atom, largest)
        if atom.residue.index in amino and atom.name in ("N", "CA", "C", "BB")
    ]
    fitted = np.array(backbone) if len(backbone) > 3 else largest
    results: list[Any] = []
    for frames in np.split(xyz, np.cumsum([len(group) for group in groups])[:-1]):
        core = frames[:, fitted]
        distances = sum(
            ((_fitted(core, slice(None), each) - each) ** 2).sum(axis=(1, 2))
            for each in core[:_MEDOID_SAMPLE]
        )
        frames = np.roll(frames, -int(np.argmin(distances)), axis=0)
        typical = (
            _fitted(frames[:1], fitted, results[0].xyz[0]) if results else frames[:1] - frames[0].mean(axis=0)
        )
        results.append(mdtraj().Trajectory(_fitted(frames, fitted, typical[0]), solute))
    return results


def _solute(topology: Topology, molecule: Integers, wanted: Integers) -> Integers:
    sizes = np.bincount(molecule)
    heads = [topology.atom(index).residue for index in (sizes.cumsum() - sizes).tolist()]
    copies = Counter(residue.name for residue in heads)
    kept = np.array(
        [
            not residue.is_water and (residue.n_atoms < size or copies[residue.name] <= _MOST_COPIES)
            for residue, size in zip(heads, sizes, strict=True)
        ]
    )
    kept[molecule[wanted]] = True
    return np.flatnonzero(kept[molecule] if kept.any() else molecule >= 0)


def _gathered(xyz: np.ndarray, molecule: Integers, box: np.ndarray | None) -> np.ndarray:
    """Each molecule at its image nearest to the largest one."""
    if box is None:
        return xyz
    sizes = np.bincount(molecule)
    centres = np.column_stack([np.bincount(molecule, axis) / sizes for axis in xyz.T])
    offsets = centres - centres[sizes.argmax()]
    shifts = whole_boxes(offsets[None], box[None])[0][:, None] + _NEIGHBOURS @ box
    nearest = np.linalg.norm(offsets[:, None] - shifts, axis=2).argmin(axis=1)
    return xyz - shifts[np.arange(len(sizes)), nearest][molecule]


def _fitted(xyz: np.ndarray, atoms: Any, reference: np.ndarray) -> np.ndarray:
    """Frames turned and moved so that `atoms` lie closest to those of the reference (Kabsch)."""
    centre = reference[atoms].mean(axis=0)
    xyz = xyz - xyz[:, atoms].mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(xyz[:, atoms].transpose(0, 2, 1) @ (reference[atoms] - centre))
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]  # a rotation, never a mirror image
    return xyz @ (left @ right) + centre


def write_pdb(path: str | os.PathLike[str], xyz: np.ndarray, topology: Topology, box: Any = None) -> None:
    """Write frames as the models 1, 2, ... of a PDB file."""
    md, cell = mdtraj(), {}
    if box is not None:
        measures = np.array(md.utils.box_vectors_to_lengths_and_angles(*box))
        cell = {"unitcell_lengths": 10 * measures[:3], "unitcell_angles": measures[3:]}
    with atomic_path(path) as scratch, md.formats.PDBTrajectoryFile(str(scratch), "w") as file:
        for number, frame in enumerate(xyz, 1):
            file.write(10 * frame, topology, modelIndex=number, **cell)

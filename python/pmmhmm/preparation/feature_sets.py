"""The named sets of features: which atoms each column measures, and the measuring."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.errors import DataWarning, InputError, LimitError, warn
from pmmhmm.io.coordinates.formats import mdtraj
from pmmhmm.io.coordinates.frames import Frames
from pmmhmm.io.coordinates.periodic import is_rectangular, rectangular_distances
from pmmhmm.io.coordinates.topology import (
    Topology,
    alpha_carbon,
    atoms_by_name,
    composition,
    is_heavy,
    residue_names,
    select,
)
from pmmhmm.limits import MAX_COLUMNS

TORSION, WITHIN, ACROSS = "torsion", "within", "across"
_SETS = ("torsions", "sidechains", "distances", "contacts")
_NEAREST_IN_CHAIN = 3  # the distances of closer neighbours hardly change
_THINNED_RESIDUES = 64
_BLOCK_VALUES = 1 << 20
_FEW_PAIRS = 5000  # with fewer, MDTraj spends longer on a frame's box than on its distances


class Measure(NamedTuple):
    """Columns of one kind: torsions, or distances within a whole molecule or across to the nearest image."""

    kind: str
    atoms: np.ndarray  # (n, 4) or (n, 2)
    starts: Integers  # the first row of each column, which is the least of its rows' values

    def of(self, frames: Frames) -> np.ndarray:
        step, parts = max(_BLOCK_VALUES // len(self.atoms), 1), []
        for start in range(0, len(frames.xyz), step):
            boxes = (
                frames.boxes[start : start + step]
                if self.kind == ACROSS and frames.boxes is not None
                else None
            )
            values = self._rows(frames.xyz[start : start + step], boxes)
            grouped = len(self.starts) < len(self.atoms)
            parts.append(np.minimum.reduceat(values, self.starts, axis=1) if grouped else values)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _rows(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        if boxes is not None and len(self.atoms) < _FEW_PAIRS and is_rectangular(boxes):
            return rectangular_distances(xyz, boxes, self.atoms)
        md, atoms = mdtraj(), self.atoms.copy()  # it refuses the read-only arrays of a model file
        block = md.Trajectory(xyz, None)
        block.unitcell_vectors = boxes
        return (md.compute_dihedrals if self.kind == TORSION else md.compute_distances)(block, atoms)


class _Column(NamedTuple):
    name: str
    kind: str
    atoms: Any  # rows of atom indices


def measures_for(
    features: Any, between: Any, topology: Topology, molecule: Integers
) -> tuple[list[Measure], list[str]]:
    """What measures the named sets, and the name of each column. `molecule` is that of each residue."""
    sets = _checked_names(features, between)
    sides = None if between is None else [select(topology, side) for side in between]
    names, columns = residue_names(topology), []
    for name in sets:
        if name in ("torsions", "sidechains"):
            found = (
                _backbone(topology, molecule, names) if name == "torsions" else _side_chains(topology, names)
            )
        else:
            found = _residue_pairs(topology, molecule, names, sides, closest=name == "contacts")
        if not found:
            raise InputError(
                f'There are no "{name}" to measure{"" if between is None else " between these selections"}. '
                f"{composition(topology)} Choose other features= (--features), or give a function."
            )
        columns += found
    measures = []
    for kind, group in itertools.groupby(columns, lambda column: column.kind):
        rows = [column.atoms for column in group]
        starts = np.cumsum([0, *map(len, rows[:-1])])
        measures.append(Measure(kind, np.concatenate(rows, dtype=np.int32), starts))
    return measures, [column.name for column in columns]


def _checked_names(features: Any, between: Any) -> list[str]:
    if features is None:
        features = "torsions" if between is None else "contacts"
    sets = list(features) if isinstance(features, list | tuple) else [features]
    if not sets or not all(isinstance(name, str) and name in _SETS for name in sets):
        raise InputError(
            f"features must be one of {', '.join(_SETS)}, a list of those, or a function of an "
            f"mdtraj.Trajectory; got {features!r:.80}."
        )
    if between is not None and not (isinstance(between, list | tuple) and len(between) == 2):
        raise InputError(
            f'between must be two selections, as ("protein", "resname LIG"); got {between!r:.80}.'
        )
    if between is not None and not {"contacts", "distances"} & set(sets):
        raise InputError(
            'between chooses the residues of "contacts" or "distances". Add one to the features.'
        )
    return list(dict.fromkeys(sets))


def _backbone(topology: Topology, molecule: Integers, names: Sequence[str]) -> list[_Column]:
    atoms = [atoms_by_name(residue) for residue in topology.residues]
    links = np.flatnonzero(np.diff(molecule) == 0).tolist()
    columns = []
    for angle, first, second, owner in (("phi", "C", "N CA C", 1), ("psi", "N CA C", "N", 0)):
        for index in links:
            four = [*map(atoms[index].get, first.split()), *map(atoms[index + 1].get, second.split())]
            if None not in four:
                columns.append(_Column(f"{angle} {names[index + owner]}", TORSION, [four]))
    return columns


def _side_chains(topology: Topology, names: Sequence[str]) -> list[_Column]:
    return [
        _Column(f"chi{depth} {names[topology.atom(four[0]).residue.index]}", TORSION, [four])
        for depth in range(1, 5)
        for four in getattr(mdtraj().geometry.dihedral, f"indices_chi{depth}")(topology)
    ]


def _residue_pairs(
    topology: Topology, molecule: Integers, names: Sequence[str], sides: list[Integers] | None, closest: bool
) -> list[_Column]:
    """Distances between residues: of their closest heavy atoms, or of their Cα atoms."""
    if sides is None:
        protein = [
            atom.index for each in topology.residues if alpha_carbon(each) is not None for atom in each.atoms
        ]
        left = right = _by_residue(topology, protein, closest)
        if not closest and len(left) * (len(left) - 1) // 2 > MAX_COLUMNS:
            left = right = _thinned(left)
    else:
        left, right = (_by_residue(topology, side, closest) for side in sides)
    first, second = (each.ravel() for each in np.meshgrid(list(left), list(right), indexing="ij"))
    if not len(first):
        return []
    same = molecule[first] == molecule[second]
    mirrored = (first > second) & np.isin(second, list(left)) & np.isin(first, list(right))
    kept = ~mirrored & (~same | (np.abs(first - second) >= (_NEAREST_IN_CHAIN if sides is None else 1)))
    if kept.sum() > MAX_COLUMNS:
        raise LimitError(
            f"There are {kept.sum():,} pairs of residues, past the limit of {MAX_COLUMNS:,} features. Choose "
            'fewer with between= (--between), or take "distances" or "torsions" of the whole protein.'
        )
    return [
        _Column(
            f"{'contact' if closest else 'CA'} {names[one]}-{names[other]}",
            kind,
            list(itertools.product(left[one], right[other])),
        )
        for kind, chosen in ((WITHIN, kept & same), (ACROSS, kept & ~same))
        for one, other in zip(first[chosen].tolist(), second[chosen].tolist(), strict=True)
    ]


def _by_residue(topology: Topology, atoms: Any, all_heavy: bool) -> dict[int, list[int]]:
    groups: dict[int, list[int]] = {}
    for atom in map(topology.atom, atoms):
        if is_heavy(atom) if all_heavy else atom.index == alpha_carbon(atom.residue):
            groups.setdefault(atom.residue.index, []).append(atom.index)
    return groups


def _thinned(groups: dict[int, list[int]]) -> dict[int, list[int]]:
    every = -(-len(groups) // _THINNED_RESIDUES)
    warn(
        f"The {len(groups):,} residues have more pairs than the limit of {MAX_COLUMNS:,} features, so the "
        f"distances are those of one residue in {every}. To choose the residues, use between= (--between).",
        DataWarning,
    )
    return dict(list(groups.items())[::every])

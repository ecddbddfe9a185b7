"""The topology: reading it, selecting atoms, and what its residues and molecules are."""

from __future__ import annotations

import itertools
import json
import os
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.phrases import listing
from pmmhmm.errors import FormatError, InputError
from pmmhmm.io.coordinates.formats import HDF5, Source, is_in_memory, mdtraj
from pmmhmm.io.coordinates.frames import Frames
from pmmhmm.io.coordinates.periodic import bond_lengths

Topology = Any  # an mdtraj.Topology

_LONGEST_LINK = 0.6  # nm, between the linking atoms of residues in a chain, coarse-grained ones too
_LONGEST_BOND = 0.25  # nm
_STRAINED_SHARE = 0.1
_ALPHA = ("CA", "BB")
_LINKS = (("C", "N"), ("O3'", "P"), ("CA", "CA"), ("BB", "BB"))


def topology_source(topology: Any, first: Source) -> Any:
    """What `read_topology` takes: the given topology, or else that which the first source holds."""
    if topology is None and not is_in_memory(first) and first.suffix.lower() not in (".pdb", *HDF5):
        raise InputError(
            f"{first} holds coordinates, but does not say what the atoms are. Give a pdb, gro, psf or prmtop "
            "file of the same atoms as topology= (--topology) to pmmhmm.load."
        )
    topology = first if topology is None else topology
    if isinstance(topology, str | os.PathLike):
        return Path(topology).expanduser().absolute()
    topology = topology.topology if is_in_memory(topology) else topology
    if not isinstance(topology, mdtraj().Topology):
        raise InputError(f"topology must be the path of a file or an mdtraj.Topology; got {topology!r:.60}.")
    return topology


def read_topology(source: Any) -> Topology:
    if not isinstance(source, Path):
        return source
    md, suffix = mdtraj(), source.suffix.lower()
    if not source.is_file():
        raise InputError(f"{source}: there is no such topology file. Check the path.")
    try:
        if suffix in HDF5:
            return _from_hdf5(source)
        return _from_first_model(source) if suffix == ".pdb" else md.load_topology(str(source))
    except Exception as error:  # MDTraj's parsers raise every kind, some of their own
        raise FormatError(
            f"{source} cannot be read as a topology ({error!s:.150}). Give a pdb, gro, psf or prmtop file."
        ) from error


def _from_first_model(path: Path) -> Topology:
    with path.open("rb") as lines, tempfile.TemporaryDirectory() as folder:
        first = Path(folder, "first.pdb")
        model = list(itertools.takewhile(lambda line: not line.startswith(b"END"), lines))
        first.write_bytes(b"".join([*model, *(line for line in lines if line.startswith(b"CONECT"))]))
        return mdtraj().load_pdb(str(first), no_boxchk=True).topology


def _from_hdf5(path: Path) -> Topology:
    import h5py

    with h5py.File(path) as file:
        described = json.loads(file["topology"][0])
    md = mdtraj()
    topology = md.Topology()
    for chain in described["chains"]:
        added = topology.add_chain()
        for residue in chain["residues"]:
            parent = topology.add_residue(residue["name"], added, residue.get("resSeq"))
            for atom in residue["atoms"]:
                element = md.element.get_by_symbol(atom["element"]) if atom["element"] else None
                topology.add_atom(atom["name"], element, parent)
    for first, second in described["bonds"]:
        topology.add_bond(topology.atom(first), topology.atom(second))
    return topology


def select(topology: Topology, selection: Any) -> Integers:
    """The atoms of a selection in MDTraj's language, or given by their indices. It may not be empty."""
    try:
        chosen = topology.select(selection) if isinstance(selection, str) else selection
        atoms = np.unique(np.arange(topology.n_atoms)[chosen]) if len(chosen) else np.empty(0, np.int64)
    except Exception as error:  # the selection is parsed by another library, and then compiled
        raise InputError(
            f'{selection!r:.80} is not a selection of these atoms. Write it as for MDTraj: "protein", '
            '"resname LIG" or "chainid 0 and resSeq 10 to 20".'
        ) from error
    if not len(atoms):
        raise InputError(f"The selection {selection!r} is empty. {composition(topology)}")
    return atoms


def composition(topology: Topology) -> str:
    names = listing(dict.fromkeys(residue.name for residue in topology.residues))
    return f"The topology has {topology.n_residues:,} residues, of the names {names}."


def atoms_by_name(residue: Any) -> dict[str, int]:
    return {atom.name: atom.index for atom in residue.atoms}


def alpha_carbon(residue: Any) -> int | None:
    """The Cα atom or backbone bead of an amino acid. A calcium ion has none, though it is named CA."""
    atoms = atoms_by_name(residue)
    if not (residue.is_protein or {"N", "C"} <= atoms.keys()):
        return None
    return next((atoms[name] for name in _ALPHA if name in atoms), None)


def is_heavy(atom: Any) -> bool:
    return atom.element is None or atom.element.atomic_number != 1


def residue_names(topology: Topology) -> list[str]:
    """Such as "LEU2"; with the chain where that recurs, "B:LEU2"; and if need be with the index."""
    residues = list(topology.residues)
    names = [str(residue) for residue in residues]
    for extended in (
        lambda name, residue: f"{residue.chain.chain_id or residue.chain.index}:{name}".replace(" :", ""),
        lambda name, residue: f"{name}#{residue.index}",
    ):
        counts = Counter(names)
        names = [
            name if counts[name] == 1 else extended(name, each)
            for name, each in zip(names, residues, strict=True)
        ]
    return names


def molecules(topology: Topology, frame: Frames) -> Integers:
    """For each residue, the number of its molecule.

    Some formats have no chains and some no bonds, so a frame tells which neighbours are linked.
    """
    residues = list(topology.residues)
    atoms = [atoms_by_name(residue) for residue in residues]
    linked = np.zeros(len(residues), bool)
    for index, (before, residue) in enumerate(itertools.pairwise(residues), 1):
        ours, theirs = atoms[index - 1], atoms[index]
        link = next(([ours[a], theirs[b]] for a, b in _LINKS if a in ours and b in theirs), None)
        if link is None or before.chain is not residue.chain or "OXT" in ours:
            continue
        # With no box, a long link between consecutive amino acids is a split, which is refused later.
        in_sequence = residue.resSeq == before.resSeq + 1 and before.is_protein and residue.is_protein
        linked[index] = (frame.boxes is None and in_sequence) or bond_lengths(frame, [link])[
            0
        ] < _LONGEST_LINK
    return np.cumsum(~linked) - 1


def rigid_bonds(topology: Topology) -> Integers:
    """Bonds (n, 2) between heavy atoms within the amino acids of an all-atom model."""
    all_atom = {each.index for each in topology.residues if {"N", "CA", "C"} <= atoms_by_name(each).keys()}
    pairs = [
        (first.index, second.index)
        for first, second in topology.bonds
        if first.residue is second.residue
        and first.residue.index in all_atom
        and is_heavy(first)
        and is_heavy(second)
    ]
    return np.array(sorted(map(sorted, pairs)), np.int64).reshape(-1, 2)


def check_match(frame: Frames, n_atoms: int, bonds: Integers, name: str) -> None:
    """Refuse a frame that is not of the topology's atoms, in its order."""
    if frame.xyz.shape[1] != n_atoms:
        raise InputError(
            f"{name} has {frame.xyz.shape[1]:,} atoms, but the topology has {n_atoms:,}, so they do not "
            "match. Give a topology of just the atoms that were saved; often one lacks the water."
        )
    strained = np.count_nonzero(bond_lengths(frame, bonds) > _LONGEST_BOND)
    if strained > _STRAINED_SHARE * len(bonds):
        split = (
            "" if frame.boxes is not None else ", or the molecule is split across a box that the file lacks"
        )
        raise InputError(
            f"{name} does not match the topology: {strained:,} of {len(bonds):,} bonds are longer than "
            f"{_LONGEST_BOND} nm. The atoms are in another order or of another molecule{split}."
        )

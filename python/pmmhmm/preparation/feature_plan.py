"""From one source of coordinates to rows of features."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.arrays import numeric_array
from pmmhmm.data.periods import Period
from pmmhmm.errors import InputError, LimitError
from pmmhmm.io.coordinates.formats import Source, mdtraj
from pmmhmm.io.coordinates.frames import Frames
from pmmhmm.io.coordinates.periodic import longest_steps, make_whole
from pmmhmm.io.coordinates.readers import open_source
from pmmhmm.io.coordinates.topology import Topology, alpha_carbon, check_match, molecules, rigid_bonds
from pmmhmm.limits import MAX_COLUMNS
from pmmhmm.preparation.feature_sets import TORSION, Measure, measures_for

_CHUNK_VALUES = 1 << 20
_LONGEST_STEP = 1.5  # nm, between atoms of a protein that are neighbours in the file
_ARRAYS = ("bonds", "atoms", "follows", "in_protein")


class Measured(NamedTuple):
    """What measuring a source found out, besides the features."""

    n_frames: int
    times: np.ndarray | None
    cut_short: bool
    default_times: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is needed of a topology to measure features."""

    n_atoms: int
    bonds: Integers  # (n, 2): short in any file of these atoms in this order
    atoms: Integers  # those to read; the masks and the measures refer to them
    follows: np.ndarray  # whether an atom is in the molecule of the one before
    in_protein: np.ndarray
    measures: tuple[Measure, ...]
    columns: tuple[str, ...]
    function: Callable[[Any], Any] | None = None  # the user's, in place of measures
    topology: Topology = None  # for the function

    @classmethod
    def make(cls, features: Any, between: Any, topology: Topology, frame: Frames, name: str) -> Plan:
        """The plan for the user's choices. `frame` is any one of all atoms, from the source `name`."""
        bonds = rigid_bonds(topology)
        check_match(frame, topology.n_atoms, bonds, name)
        molecule = molecules(topology, frame)
        residue = np.array([atom.residue.index for atom in topology.atoms])
        measures: list[Measure] = []
        columns: list[str] = []
        atoms = np.arange(topology.n_atoms)
        if not callable(features):
            measures, columns = measures_for(features, between, topology, molecule)
            atoms = np.unique(np.concatenate([measure.atoms.ravel() for measure in measures]))
            # A molecule is followed across the box through an atom of each of its residues.
            skipped = np.isin(molecule, molecule[residue[atoms]])
            skipped[residue[atoms]] = False
            atoms = np.union1d(
                atoms, [topology.residue(index).atom(0).index for index in np.flatnonzero(skipped)]
            )
            atoms = atoms.astype(np.int64)
            measures = [
                each._replace(atoms=atoms.searchsorted(each.atoms).astype(np.int32)) for each in measures
            ]
        elif between is not None:
            raise InputError("between does not apply to a function. Select the atoms inside the function.")
        follows = np.diff(molecule[residue[atoms]], prepend=-1) == 0
        amino = np.array([alpha_carbon(each) is not None for each in topology.residues])
        plan = cls(
            topology.n_atoms, bonds, atoms, follows, amino[residue[atoms]], tuple(measures), tuple(columns)
        )
        return plan._with_function(features, topology, frame) if callable(features) else plan

    def _with_function(self, function: Callable[[Any], Any], topology: Topology, frame: Frames) -> Plan:
        # Two frames, as a function that squeezes its result would lose the axis of one.
        twice = Frames._make(None if part is None else np.repeat(part, 2, axis=0) for part in frame)
        result = function(_as_mdtraj(twice, topology))
        width = _as_rows(result, 2).shape[1]
        if width > MAX_COLUMNS:
            raise LimitError(f"The function gives {width:,} features, past the limit of {MAX_COLUMNS:,}.")
        names = result.keys() if hasattr(result, "keys") else ()
        columns = list(map(str, names)) or [f"feature {index + 1}" for index in range(width)]
        return replace(self, function=function, topology=topology, columns=tuple(columns))

    @property
    def periods(self) -> tuple[Period, ...] | None:
        kinds = [measure.kind for measure in self.measures for _ in measure.starts]
        return tuple((-np.pi, np.pi) if kind == TORSION else None for kind in kinds) or None

    @property
    def unit(self) -> str | None:
        units = {"rad" if measure.kind == TORSION else "nm" for measure in self.measures}
        return units.pop() if len(units) == 1 else None

    def write(
        self,
        source: Source,
        name: str,
        stride: int,
        sink: IO[bytes],
        tick: Callable[[int], None] | None = None,
    ) -> Measured:
        """Append the features of every `stride`-th frame to `sink`, as rows of single precision."""
        count = max(_CHUNK_VALUES // max(3 * self.n_atoms, len(self.columns)), 8)
        atoms = None if len(self.atoms) == self.n_atoms else self.atoms
        done, times = 0, list[Any]()
        with open_source(source) as reader:
            if (first := reader.read(0)) is not None:
                check_match(first, self.n_atoms, self.bonds, name)
        with open_source(source) as reader:  # to go back in an xtc file would take a pass over all of it
            while (frames := reader.read(done * stride, count, stride, atoms)) is not None:
                self._mend(frames, name, range(done * stride, (done + count) * stride, stride))
                sink.write(np.ascontiguousarray(self._features(frames), np.float32).data)
                done += len(frames.xyz)
                times.append(frames.times)
                if tick:
                    tick(len(frames.xyz))
        stamps = np.concatenate(times) if times and all(each is not None for each in times) else None
        return Measured(done, stamps, reader.cut_short, reader.default_times)

    def _mend(self, frames: Frames, name: str, numbers: range) -> None:
        make_whole(frames, self.follows)
        if frames.boxes is None:
            split = longest_steps(frames.xyz, self.follows & self.in_protein) > _LONGEST_STEP
            if split.any():
                raise InputError(
                    f"{name}: a molecule is split across the box in frame {numbers[split.argmax()]}, and the "
                    "file has no box to mend it with. Make it whole first, as with gmx trjconv -pbc mol."
                )

    def _features(self, frames: Frames) -> np.ndarray:
        if self.function is None:
            parts = [measure.of(frames) for measure in self.measures]
            return parts[0] if len(parts) == 1 else np.hstack(parts)
        rows = _as_rows(self.function(_as_mdtraj(frames, self.topology)), len(frames.xyz))
        if rows.shape[1] != len(self.columns):
            raise InputError(
                f"The function gave {len(self.columns):,} features at first and {rows.shape[1]:,} later. "
                "It is called on chunks of frames, and must give the same features for each."
            )
        return rows

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: np.asarray(getattr(self, name)) for name in ("n_atoms", "columns", *_ARRAYS)}
        arrays["measures"] = np.array([measure.kind for measure in self.measures], dtype=str)
        for index, measure in enumerate(self.measures):
            arrays |= {f"atoms_{index}": measure.atoms, f"starts_{index}": measure.starts}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Plan:
        measures = tuple(
            Measure(kind, arrays[f"atoms_{index}"], arrays[f"starts_{index}"])
            for index, kind in enumerate(arrays["measures"].tolist())
        )
        bonds, atoms, follows, in_protein = (arrays[name] for name in _ARRAYS)
        n_atoms, columns = int(arrays["n_atoms"]), tuple(arrays["columns"].tolist())
        bounded = [(bonds, n_atoms), (atoms, n_atoms)]
        for measure in measures:
            bounded += [(measure.atoms, len(atoms)), (measure.starts, len(measure.atoms))]
        if (
            any(each.dtype.kind != "i" or ((each < 0) | (each >= bound)).any() for each, bound in bounded)
            or not atoms.shape == follows.shape == in_protein.shape
            or (measures and sum(len(measure.starts) for measure in measures) != len(columns))
        ):
            raise ValueError("its atoms and features do not agree")
        return cls(n_atoms, bonds, atoms, follows, in_protein, measures, columns)


def _as_mdtraj(frames: Frames, topology: Topology) -> Any:
    run = mdtraj().Trajectory(frames.xyz, topology, None if frames.times is None else frames.times.copy())
    run.unitcell_vectors = frames.boxes
    return run


def _as_rows(result: Any, n_frames: int) -> np.ndarray:
    if isinstance(result, Mapping):
        result = np.column_stack([np.reshape(values, n_frames) for values in result.values()])
    rows = numeric_array(result, "What the function of the features gives")
    if rows.shape[:1] != (n_frames,) or not rows.size:
        raise InputError(
            f"The function of the features gave shape {rows.shape} for {n_frames} frames. It must give a row "
            "for each frame, or a dictionary with a value for each frame under each name."
        )
    return rows.reshape(n_frames, -1)

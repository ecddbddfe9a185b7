import numpy as np
import pytest

from pmmhmm.systems import peptide_and_ligand


@pytest.fixture(scope="session")
def md():
    return pytest.importorskip("mdtraj")


@pytest.fixture(scope="session")
def toy(md, tmp_path_factory):
    """The folder of two runs of the toy peptide, and their true states."""
    folder = tmp_path_factory.mktemp("toy")
    return folder, peptide_and_ligand(folder, n_trajectories=2, length=1500)


@pytest.fixture
def split(md, toy):
    """Sixty frames as they were written, with the molecules split by the box."""
    return md.load(toy[0] / "run0.xtc", top=toy[0] / "peptide.pdb")[:60]


@pytest.fixture
def whole(split):
    run = split[:]
    run.topology = run.topology.copy()
    for first, second in ((-3, -2), (-2, -1)):
        run.topology.add_bond(run.topology.atom(first), run.topology.atom(second))
    # MDTraj mends along bonds, in the order given.
    bonds = sorted(sorted((a.index, b.index)) for a, b in run.topology.bonds)
    return run.make_molecules_whole(sorted_bonds=np.array(bonds, np.int32))

import ctypes
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants, stats

import pmmhmm
from pmmhmm import InputError, load
from pmmhmm.models.contrasts import telling_features
from pmmhmm.models.structures import save_starts, save_structures
from pmmhmm.plot.structures import structures
from pmmhmm.preparation.features import with_topology
from pmmhmm.systems import peptide_and_ligand


def analysed(folder, **options):
    """The data, its model, and the model's state that is extended, a free helix and bound."""
    options |= {"features": ["torsions", "contacts"], "between": ("protein", "resname LIG")}
    data = load(folder, topology=folder / "peptide.pdb", **options)
    model = pmmhmm.fit(pmmhmm.cluster(data, 1, n_clusters=12, seed=0), 3, 1)
    means = {each.column: each.means for each in telling_features(model, data, 16)}
    extended, bound = means["psi ALA3"].argmax(), means["contact ALA3-LIG7"].argmin()
    return data, model, (extended, 3 - extended - bound, bound)


@pytest.fixture(scope="module")
def fitted(toy):
    return analysed(toy[0], stride=2)


def test_structures_are_whole_superposed_and_of_their_state(md, fitted, tmp_path):
    data, model, states = fitted
    paths = save_structures(model, data, tmp_path / "states", n=30, seed=0)
    assert [path.name for path in paths] == ["state_0.pdb", "state_1.pdb", "state_2.pdb"]
    for kind, state in enumerate(states):
        frames = md.load(paths[state])
        backbone = frames.topology.select("name N CA C")
        as_written = np.sqrt(((frames.xyz - frames.xyz[0])[:, backbone] ** 2).sum(axis=2).mean(axis=1))
        assert_allclose(as_written, md.rmsd(frames[:], frames[0], atom_indices=backbone), atol=2e-3)
        assert len(frames) == 30 and 0.02 < as_written.max() < 0.2
        assert ((md.compute_psi(frames)[1][:, 2] > 1) == (kind == 0)).all()
        assert ((md.compute_contacts(frames, [[2, 6]])[0] < 0.5) == (kind == 2)).all()


def test_solvent_is_left_out_of_states_and_kept_in_starts(md, split, tmp_path):
    water = md.Topology()
    chain = water.add_chain()
    for _ in range(20):
        water.add_atom("O", md.element.oxygen, water.add_residue("HOH", chain))
    wet = split.stack(md.Trajectory(np.random.default_rng(0).uniform(0, 4, (60, 20, 3)), water))
    data = load(wet, features="sidechains")
    model = pmmhmm.fit(pmmhmm.cluster(data, 1, 2, 6, seed=0), 2, 1)
    assert md.load(save_structures(model, data, tmp_path, n=2, seed=0)[0]).n_atoms == 35
    assert md.load(save_starts(data, [[0, 3]], tmp_path)[0]).n_atoms == 55


def test_starts_are_the_frames_asked_for(md, fitted, toy, tmp_path):
    rows = [[1, 700], [0, 3], [1, 2]]
    for path, (run, frame) in zip(save_starts(fitted[0], rows, tmp_path), rows, strict=True):
        start = md.load(path)
        original = md.load_frame(toy[0] / f"run{run}.xtc", 2 * frame, top=start.topology)
        assert_allclose(start.unitcell_vectors, original.unitcell_vectors, atol=1e-4)
        assert_allclose((start.xyz - original.xyz + 2) % 4, 2, atol=1e-3)
        assert np.ptp(start.xyz[0, :32], axis=0).max() < 2.5


def test_a_model_file_needs_only_the_topology_to_write_structures(fitted, toy, tmp_path):
    fitted[1].save(tmp_path / "model")
    data = with_topology(pmmhmm.load_model(tmp_path / "model"), toy[0], toy[0] / "peptide.pdb")
    ours, theirs = (save_starts(each, [[1, 9]], tmp_path)[0].read_text() for each in (data, fitted[0]))
    assert ours == theirs


@pytest.mark.skipif(sys.platform == "win32", reason="flushes the C library of Unix")
def test_a_frame_fetched_twice_from_a_dcd_file_prints_nothing(split, tmp_path, capfd):
    split.save(str(tmp_path / "run.dcd"))
    data = load(tmp_path / "run.dcd", topology=split.topology, dt="1 ns")
    first, second = save_starts(data, [[0, 5], [0, 5]], tmp_path)
    ctypes.CDLL(None).fflush(None)
    assert first.read_text() == second.read_text()
    assert capfd.readouterr().out == ""


def test_frames_without_coordinates_are_refused(fitted, tmp_path):
    data, model, _ = fitted
    with pytest.raises(InputError, match="loaded from coordinates"):
        save_structures(model, list(data), tmp_path)
    with pytest.raises(InputError, match="no frame 750"):
        save_starts(data, [[0, 750]], tmp_path)
    with pytest.raises(InputError, match="renamed"):
        save_starts(pmmhmm.Trajectories(data, names=["a", "b"]), [[0, 1]], tmp_path)


def test_telling_features_are_those_of_an_analysis_of_variance(fitted):
    data, model, _ = fitted
    found = {each.column: each for each in telling_features(model, data, 16)}
    frames, path = np.concatenate(list(data), dtype=float), np.concatenate(model.viterbi(data))
    distances, angles = ([frames[path == state, column] for state in range(3)] for column in (12, 0))
    contact, phi = found["contact ALA3-LIG7"], found["phi SER2"]
    within = sum(len(each) * each.var() for each in distances) / len(frames)
    assert contact.explained == pytest.approx(1 - within / frames[:, 12].var())
    assert_allclose([contact.means, contact.spreads], [list(map(f, distances)) for f in (np.mean, np.std)])
    assert_allclose(phi.means, [stats.circmean(each, np.pi, -np.pi) for each in angles], rtol=1e-6)
    assert_allclose(phi.spreads, [stats.circstd(each) for each in angles], rtol=1e-5)
    assert next(iter(found)).startswith("psi")


def test_the_picture_has_every_state(fitted):
    ax = structures(fitted[1], fitted[0], n=5)
    assert [text.get_text()[:7] for text in ax.texts] == ["state 0", "state 1", "state 2"]
    assert len(ax.collections[0].get_segments()) == 4 * 17
    plt.close(ax.figure)


@pytest.mark.parametrize("box", [3.5, 5.0])
def test_binding_constants_from_passage_times(md, tmp_path, box):
    """The tutorial's recipe, against the closed form of folding followed by binding."""
    peptide_and_ligand(tmp_path, n_trajectories=4, length=25_000, box=box)
    _, model, (extended, helix, bound) = analysed(tmp_path)
    molar = 1e24 / (constants.Avogadro * box**3)
    k_on = 1000 / (model.mfpt([extended, helix], bound) * molar)
    k_off = 1000 / model.mfpt(bound, [extended, helix])  # per ns, from times in ps
    from_helix = (1 + 0.1 / 0.05) / (0.5 * molar)
    assert k_on == pytest.approx(1 / ((from_helix + 2 / 3 / 0.05) * molar), rel=0.2)
    assert k_off == pytest.approx(0.004, rel=0.2)
    assert molar * (1 / model.populations[bound] - 1) == pytest.approx(0.024, rel=0.25)

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pmmhmm
from pmmhmm import DataWarning, InputError, LimitError, load
from pmmhmm.preparation import feature_sets
from pmmhmm.preparation.kinds import from_arrays

pytestmark = pytest.mark.filterwarnings("error::pmmhmm.PmmhmmWarning")

SIDES = ("protein", "resname LIG")


def test_features_of_split_molecules_are_mdtrajs_of_whole_ones(md, split, whole):
    data = load(split, features=["sidechains", "distances", "contacts"])
    contacts = md.compute_contacts(whole, scheme="closest-heavy", periodic=False)
    alphas = md.compute_contacts(whole, contacts[1], scheme="ca", periodic=False)[0]
    assert_allclose(np.exp(1j * data[0][:, :2]), np.exp(1j * md.compute_chi1(whole)[1]), atol=1e-4)
    assert_allclose(data[0][:, 2:], np.hstack([alphas, contacts[0]]), atol=1e-5)
    assert data.columns[1:3] + data.columns[-1:] == ("chi1 SER5", "CA ALA1-ALA4", "contact ALA3-ALA6")
    assert [period is not None for period in data.periods] == [True] * 2 + [False] * 12


@pytest.mark.parametrize("angles", [(90, 90, 90), (60, 60, 90)])
def test_a_molecule_longer_than_half_the_box_keeps_its_length(md, whole, angles):
    expected = md.compute_contacts(whole, scheme="ca", periodic=False)[0]
    whole.unitcell_lengths, whole.unitcell_angles = np.full((60, 3), 2.4), np.tile(angles, (60, 1))
    box = whole.unitcell_vectors[0]
    whole.xyz = (whole.xyz @ np.linalg.inv(box)) % 1 @ box
    assert np.abs(md.compute_contacts(whole, scheme="ca")[0] - expected).max() > 0.1
    assert_allclose(load(whole, features="distances")[0], expected, atol=1e-5)


@pytest.mark.parametrize("angles", [(90, 90, 90), (60, 60, 90)])
def test_contacts_between_molecules_go_to_the_nearest_image(md, whole, angles):
    whole.unitcell_angles = np.tile(angles, (60, 1))
    data = load(whole, between=SIDES)
    assert_allclose(data[0], md.compute_contacts(whole, [[index, 6] for index in range(6)])[0], atol=1e-5)
    assert (data.columns[1], data.signal_unit) == ("contact SER2-LIG7", "nm")


def test_selections_within_one_split_molecule(md, split, whole):
    data = load(split, between=("resid 0", "resid 5"))
    assert_allclose(data[0], md.compute_contacts(whole, [[0, 5]], periodic=False)[0][:, 0], atol=1e-5)
    assert load(split, between=("resid 0 to 2", "resid 0 to 2")).n_columns == 3


def test_two_chains_have_their_own_names_and_no_torsion_between_them(whole):
    peptide = whole.atom_slice(range(32))
    other = peptide[:]
    other.xyz += 1.5
    columns = load(peptide.stack(other, keep_resSeq=True)).columns
    assert len(set(columns)) == len(columns) == 20


def test_a_split_molecule_without_a_box_is_refused(split, whole):
    whole.xyz[30:] = split.xyz[30:]
    whole.unitcell_vectors = None
    with pytest.raises(InputError, match="split across the box in frame 3"):
        load(whole)


def test_a_function_gets_whole_molecules_and_may_name_its_columns(md, split, whole):
    data = load(split, features=lambda run: {"size": md.compute_rg(run.atom_slice(range(32)))})
    assert_allclose(data[0], md.compute_rg(whole.atom_slice(range(32))), atol=1e-5)
    assert data.columns == ("size",)
    assert load(split, features=lambda run: run.xyz[:, :2]).n_columns == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": ("protein", "resname ATP")}, "'resname ATP' is empty.*ALA, SER, LIG"),
        ({"between": ("protein", "ligand (")}, "not a selection"),
        ({"between": "protein"}, "two selections"),
        ({"between": SIDES, "features": "torsions"}, "between chooses"),
        ({"between": SIDES, "features": "distances"}, 'no "distances" to measure between'),
        ({"features": "angles"}, "must be one of"),
        ({"features": lambda run: np.zeros(7)}, "a row for each frame"),
        ({"features": lambda run: np.eye(len(run))}, "same features"),
        ({"stride": 0}, "at least 1"),
    ],
)
def test_bad_choices(split, options, message):
    with pytest.raises(InputError, match=message):
        load(split, **options)


def test_too_many_pairs(split, monkeypatch):
    monkeypatch.setattr(feature_sets, "MAX_COLUMNS", 5)
    monkeypatch.setattr(feature_sets, "_THINNED_RESIDUES", 3)
    with pytest.warns(DataWarning, match="one residue in 2"):
        assert load(split, features="distances").columns == ("CA ALA1-SER5",)
    with pytest.raises(LimitError, match="6 pairs of residues"):
        load(split, features="contacts")


def test_a_model_file_decodes_new_coordinates(toy, tmp_path):
    folder, states = toy
    options = {"features": ["torsions", "contacts"], "between": SIDES, "stride": 2}
    data = load(folder / "run0.xtc", topology=folder / "peptide.pdb", **options)
    model = pmmhmm.fit(pmmhmm.cluster(data, 1, n_clusters=30, seed=0), 3, 1)
    model.save(tmp_path / "model")
    true_state = np.zeros(3, int)
    true_state[model.viterbi(data)[0]] = states[0][::2]
    expected = model.viterbi(load(folder / "run1.xtc", topology=folder / "peptide.pdb", **options))[0]
    assert np.mean(true_state[expected] == states[1][::2]) > 0.95
    for copy in (pmmhmm.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert copy.preparation == data.preparation
        assert_array_equal(copy.viterbi(folder / "run1.xtc")[0], expected)


def test_a_function_is_never_stored(md, toy, tmp_path):
    path = toy[0] / "run0.xtc"
    data = load(path, topology=toy[0] / "peptide.pdb", features=lambda run: md.compute_psi(run)[1][:, 2])
    model = pmmhmm.fit(data, 2, 1, bins=20)
    assert_array_equal(model.viterbi(path), model.viterbi(data))
    model.save(tmp_path / "model")
    for copy in (pmmhmm.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.viterbi(data), model.viterbi(data))
        with pytest.raises(InputError, match="came from a function"):
            copy.viterbi(path)


def test_a_damaged_plan_is_refused(split):
    arrays = load(split).preparation[0]._to_arrays()
    with pytest.raises(pmmhmm.FormatError, match="damaged"):
        from_arrays(arrays | {"atoms": arrays["atoms"] + 100})

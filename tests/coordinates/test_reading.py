import json
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmmhmm import DataWarning, FormatError, InputError, MissingExtraError, load
from pmmhmm.preparation import feature_plan, feature_tables

pytestmark = pytest.mark.filterwarnings("error::pmmhmm.PmmhmmWarning", "ignore:.*netCDF4")


def save(run, path):
    if path.suffix != ".h5":
        run.save(str(path))
        return path
    # MDTraj writes this layout through PyTables, which we do without.
    residues = [
        [
            {
                "name": residue.name,
                "resSeq": residue.resSeq,
                "atoms": [{"name": atom.name, "element": atom.element.symbol} for atom in residue.atoms],
            }
            for residue in chain.residues
        ]
        for chain in run.topology.chains
    ]
    bonds = [[a.index, b.index] for a, b in run.topology.bonds]
    with h5py.File(path, "w") as file:
        file["topology"] = [json.dumps({"chains": [{"residues": each} for each in residues], "bonds": bonds})]
        file["coordinates"], file["time"] = run.xyz, run.time
        file["cell_lengths"], file["cell_angles"] = run.unitcell_lengths, run.unitcell_angles
    return path


def assert_torsions(md, values, run):
    expected = np.hstack([md.compute_phi(run)[1], md.compute_psi(run)[1]])
    assert_allclose(np.exp(1j * values), np.exp(1j * expected), atol=5e-3)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(feature_plan, "_CHUNK_VALUES", 1)


@pytest.mark.parametrize("stride", [1, 2, 7, 59, 100])
@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "nc", "h5", "pdb"])
def test_every_format_gives_mdtrajs_torsions(md, split, tmp_path, small_chunks, capfd, suffix, stride):
    topology = None if suffix in ("h5", "pdb") else split.topology
    data = load(save(split, tmp_path / f"run.{suffix}"), topology=topology, stride=stride, dt="1 ns")
    assert_torsions(md, data[0], split[::stride])
    assert (data.dt, data.time_unit, data.signal_unit) == (stride, "ns", "rad")
    assert (data.columns[0], data.columns[-1], data.periods[0]) == ("phi SER2", "psi SER5", (-np.pi, np.pi))
    assert capfd.readouterr().out == ""


def test_a_gro_topology_has_no_chains_and_gives_the_same(toy, split, tmp_path):
    options = {"features": ["torsions", "contacts"], "between": ("protein", "resname LIG")}
    ours, theirs = (
        load(toy[0] / "run0.xtc", topology=path, **options)
        for path in (save(split[0], tmp_path / "a.gro"), toy[0] / "peptide.pdb")
    )
    assert ours.columns == theirs.columns
    assert_array_equal(ours[0], theirs[0])


def test_folders_and_globs_pass_over_the_topology(toy):
    for paths in (toy[0], toy[0] / "*"):
        data = load(paths, topology=toy[0] / "peptide.pdb")
        assert (data.lengths.tolist(), data.dt, data.time_unit) == ([1500, 1500], 1000, "ps")


def test_the_pentapeptide_has_the_published_torsions(md, shared_data):
    folder = shared_data / "pentapeptide"
    data = load(folder / "job1-protein.xtc", topology=folder / "init-ww-penta.pdb")
    published = load(shared_data / "pentapeptide.npz", ["phi", "psi"])
    assert min(np.abs(np.exp(1j * run) - np.exp(1j * data[0])).max() for run in published) < 2e-3
    assert (data.dt, data.time_unit) == (100, "ps")


@pytest.mark.parametrize("start", [0, 1e6, 3e6])
def test_dt_comes_from_the_whole_span(toy, md, tmp_path, start):
    run = md.load(toy[0] / "run0.xtc", top=toy[0] / "peptide.pdb")[:600]
    run.time = start + 0.2 * np.arange(600)
    data = load(save(run, tmp_path / "late.xtc"), topology=run.topology)
    assert (data.dt, data.lengths[0]) == (pytest.approx(0.2, rel=1e-3), 600)


@pytest.mark.parametrize("suffix", ["dcd", "pdb", "xtc"])
def test_files_without_real_times_count_frames(split, tmp_path, suffix):
    split.time = np.zeros(60)
    with pytest.warns(DataWarning, match="no real times"):
        assert load(save(split, tmp_path / f"run.{suffix}"), topology=split.topology).time_unit == "frames"


@pytest.mark.parametrize("suffix", ["xtc", "nc", "h5"])
def test_a_converters_default_times_are_doubted(split, tmp_path, suffix):
    split.time = np.arange(60.0)
    path = save(split, tmp_path / f"run.{suffix}")
    with pytest.warns(DataWarning, match="0, 1, 2"):
        load(path, topology=split.topology)
    assert load(path, topology=split.topology, dt="5 ps").dt == 5


def test_restarts_and_gaps_follow_the_times(md, split, tmp_path):
    path = save(split[np.r_[0:20, 15:40, 45:60]], tmp_path / "run.xtc")
    with pytest.warns(DataWarning, match=r"restart|gaps"):
        values = load(path, topology=split.topology)[0]
    assert np.isnan(values[40:45]).all()
    assert_torsions(md, values[np.r_[0:40, 45:60]], split[np.r_[0:40, 45:60]])


@pytest.mark.parametrize("lost", [0.05, 0.5, 0.93])
@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "pdb"])
def test_a_last_frame_cut_short_is_left_out(md, split, tmp_path, suffix, lost):
    before = len(save(split[:59], tmp_path / f"less.{suffix}").read_bytes())
    path = save(split, tmp_path / f"run.{suffix}")
    content = path.read_bytes()
    path.write_bytes(content[: -int(lost * (len(content) - before))])
    with pytest.warns(DataWarning, match="cut short"):
        assert_torsions(md, load(path, topology=split.topology, dt="1 ns")[0], split[:59])


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "nc"])
def test_other_content_is_refused(split, tmp_path, suffix):
    (tmp_path / f"run.{suffix}").write_text("not coordinates\n" * 20)
    with pytest.raises(FormatError, match=f"run.{suffix}.*damaged"):
        load(tmp_path / f"run.{suffix}", topology=split.topology)


@pytest.mark.parametrize("stride", [1, 7])
@pytest.mark.parametrize("suffix", ["xtc", "trr"])
def test_damage_in_the_middle_is_not_taken_for_the_end(split, tmp_path, suffix, stride):
    middle = len(save(split[:30], tmp_path / f"half.{suffix}").read_bytes())
    path = save(split, tmp_path / f"run.{suffix}")
    content = bytearray(path.read_bytes())
    content[middle : middle + 200] = bytes(200)
    path.write_bytes(content)
    with pytest.raises(FormatError, match="damaged"):
        load(path, topology=split.topology, stride=stride)


def test_trr_frames_with_only_velocities_are_passed_over(md, split, tmp_path):
    path = save(split, tmp_path / "run.trr")
    frames = np.fromfile(path, ">i4").reshape(60, -1)
    frames[1::2, [13, 14]] = frames[1::2, [14, 13]]  # the sizes of the coordinates and of the velocities
    frames.tofile(path)
    data = load(path, topology=split.topology)
    assert_torsions(md, data[0], split[::2])
    assert data.dt == 2000


def test_an_empty_file_is_left_out(split, tmp_path):
    (tmp_path / "a.xtc").touch()
    with pytest.raises(FormatError, match="not one whole frame"):
        load(tmp_path, topology=split.topology)
    save(split, tmp_path / "b.xtc")
    with pytest.warns(DataWarning, match=r"a.xtc: left out"):
        assert len(load(tmp_path, topology=split.topology)) == 1


def test_a_topology_that_does_not_match(toy, split, tmp_path):
    with pytest.raises(InputError, match="topology="):
        load(toy[0] / "run0.xtc")
    with pytest.raises(InputError, match="has 35 atoms, but the topology has 32"):
        load(toy[0] / "run0.xtc", topology=split.topology.subset(range(32)))
    with pytest.raises(FormatError, match="as a topology"):
        load(toy[0] / "run0.xtc", topology=toy[0] / "run1.xtc")
    split.xyz = split.xyz[:, np.argsort([atom.name for atom in split.topology.atoms], kind="stable")]
    with pytest.raises(InputError, match=r"other.xtc does not match.*another order"):
        load([toy[0] / "run0.xtc", save(split, tmp_path / "other.xtc")], topology=split.topology)


def test_without_mdtraj_the_error_says_how_to_install_it(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "mdtraj", None)
    with pytest.raises(MissingExtraError, match=r"pip install.*mdtraj"):
        load(toy[0] / "run0.xtc", topology=toy[0] / "peptide.pdb")


def test_large_features_go_to_disk_and_memory_does_not_grow(toy, monkeypatch):
    options = {"topology": toy[0] / "peptide.pdb", "features": ["torsions", "contacts", "distances"]}
    expected, peaks = load(toy[0] / "run0.xtc", **options)[0], []
    monkeypatch.setattr(feature_tables, "_IN_MEMORY_BYTES", 10_000)
    for copies in (2, 20):
        tracemalloc.start()
        data = load([toy[0] / "run0.xtc"] * copies, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert isinstance(data[-1], np.memmap)
    assert_array_equal(data[-1], expected)
    assert peaks[1] < 1.1 * peaks[0]


def test_files_read_in_processes_give_the_same(toy, monkeypatch):
    alone = load(toy[0], topology=toy[0] / "peptide.pdb")
    monkeypatch.setattr(feature_tables, "_PARALLEL_BYTES", 0)
    together = load(toy[0], topology=toy[0] / "peptide.pdb", progress=True)
    assert_array_equal(list(together), list(alone))
    assert (together.names, together.dt) == (alone.names, alone.dt)

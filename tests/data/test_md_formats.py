import numpy as np
import pytest

from pmmhmm import DataWarning, InputError, load

XVG = '# gmx\n@    xaxis  label "Time (ns)"\n@    yaxis  label "RMSD (nm)"\n@TYPE xy\n'
COLVAR = "#! FIELDS time phi d\n#! SET min_phi -pi\n#! SET max_phi pi\n"


def lists(data):
    return [np.nan_to_num(array, nan=-1).tolist() for array in data]


@pytest.mark.parametrize("label", [r"\xm\f{}s", r"\8m\4s", "us"])
def test_xvg_time_unit_and_old_legends(read, label):
    data = read(
        XVG.replace("ns", label) + '@ legend string 0 "a"\n@ legend string 1 "b"\n0 1 2\n2 3 4\n', "b"
    )
    assert (lists(data), data.dt, data.time_unit, data.signal_unit) == ([[2, 4]], 2, "us", "nm")


def test_xvg_sets_are_trajectories(read):
    assert lists(read(XVG + "0 1\n1 2\n&\n0 3\n1 4\n2 5\n&\n")) == [[1, 2], [3, 4, 5]]


def test_xvg_sets_are_chosen_by_legend(read):
    text = XVG + '@ s0 legend "core"\n@ s1 legend "loop"\n0 1\n1 2\n&\n0 3\n1 4\n'
    assert lists(read(text, "loop")) == [[3, 4]]
    with pytest.warns(DataWarning, match="different names.*core.*loop"):
        assert len(read(text)) == 2


def test_joined_xvg_files_continue(read):
    with pytest.warns(DataWarning, match="restart"):
        assert lists(read(XVG + "0 1\n1 2\n2 3\n" + XVG + "2 4\n3 5\n")) == [[1, 2, 4, 5]]


def test_xvg_along_residues_is_no_time_series(read):
    with pytest.raises(InputError, match="Residue"):
        read(XVG.replace("Time (ns)", "Residue") + "1 0.1\n2 0.3\n3 0.2\n")


def test_xvg_of_gmx_energy_has_no_common_unit(read):
    text = XVG.replace("RMSD (nm)", "(kJ/mol), (K)") + '@ s0 legend "E"\n@ s1 legend "T"\n0 1 2\n1 3 4\n'
    assert read(text, "E").signal_unit is None


def test_plumed_bounds_make_a_column_periodic(read):
    data = read(COLVAR + "0 1 5\n0.5 2 6\n", "all")
    assert (data.periods, data.dt, data.time_unit) == (((-np.pi, np.pi), None), 0.5, "ps")
    assert read(COLVAR.replace("-pi", "0").replace(" pi", " 2*pi") + "0 1 5\n", "phi").periods == (
        (0, 2 * np.pi),
    )


def test_plumed_columns_follow_their_names_across_a_restart(read):
    text = COLVAR + "0 1 5\n1 2 6\n#! FIELDS time d bias phi\n2 7 9 3\n3 8 9 4\n"
    assert lists(read(text, "phi")) == [[1, 2, 3, 4]]
    with pytest.warns(DataWarning, match="absent from 2 of 4 rows"):
        assert lists(read(text, "bias")) == [[-1, -1, 9, 9]]


def test_plumed_killed_in_mid_line_and_restarted(read):
    with pytest.warns(DataWarning, match="line 6 is cut short"):
        assert lists(read(COLVAR + "0 1 5\n1 2 6\n2 9" + COLVAR + "2 3 7\n", "phi")) == [[1, 2, 3]]


def test_cpptraj_noise_stays_missing(read):
    data = read("#Frame  C1\n     1   0\n     2  -1\n     3   1\n")
    assert (data[0].tolist(), data.time_unit) == ([0, -1, 1], "frames")


def test_colvars_vectors_and_recurring_headers(read):
    header = "# step   r     d\n"
    text = header + "0 ( 1 , 2 , 3 ) 7\n500 ( 4 , 5 , 6 ) 8\n" + header + "1000 ( 7 , 8 , 9 ) 9\n"
    data = read(text, "r")
    assert (lists(data), data.dt, data.time_unit) == ([[[1, 2, 3], [4, 5, 6], [7, 8, 9]]], 500, "steps")
    assert lists(read(text, "r[1]")) == [[2, 5, 8]]
    assert lists(read(text, "d", dt="1 ps")) == [[7, 8, 9]]


@pytest.mark.parametrize(
    ("name", "column", "index", "dt"),
    [
        ("clust-id.xvg", None, 1, (1, "ps")),
        ("gyrate.xvg", "Rg", 1, (10, "ps")),
        ("gyrate.xvg", "RgY", 3, (10, "ps")),
        ("gyrate.xvg", r"Rg\sZ\N", 4, (10, "ps")),
        ("pullx.xvg", "1 ref", 2, (2, "ps")),
        ("COLVAR_restart_same_fields", "MetaD.bias", 2, (1, "ps")),
        ("cnumvtime.dat", None, 1, (1, "frames")),
        ("dihedral.colvars.traj", "one", 1, (1, "steps")),
        ("kinsoft_trace_1.txt", "FRET E", 4, (0.2, "s")),
        ("woodside_CR_line_ends.txt", None, 0, (1, "frames")),
    ],
)
def test_real_files_agree_with_numpy(shared_data, name, column, index, dt):
    path = shared_data / "formats" / name
    data = load(path, column)
    expected = np.loadtxt(path, comments=("#", "@", "%", "Ext"), usecols=index)
    assert (lists(data), (data.dt, data.time_unit)) == ([expected.tolist()], dt)


def test_real_plumed_reset(shared_data):
    with pytest.warns(DataWarning, match="starts again"):
        data = load(shared_data / "formats" / "COLVAR_restart_changed_fields", "md.bias")
    assert (data.lengths.tolist(), data[0][1], data[1][0]) == ([5, 5], 0.95, 4.222)


def test_real_colvars_restart(shared_data, read):
    text = "".join(
        (shared_data / "formats" / f"dihedral{part}.colvars.traj").read_text() for part in ("", ".restart")
    )
    with pytest.warns(DataWarning, match="1 row that a restart"):
        assert read(text, "one").lengths.tolist() == [41]
    vectors = load(shared_data / "formats" / "vector_valued.colvars.traj", "one")
    np.testing.assert_allclose(np.linalg.norm(vectors[0], axis=1), np.ones(21))

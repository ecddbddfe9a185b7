import contextlib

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
    assert lists(read(text, "all")) == [[[1, 3], [2, 4]]]
    with pytest.raises(InputError, match=r"core.*loop"):
        read(text)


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
    text = COLVAR + "0 1 5\n1 2 6\n#! FIELDS time d bias phi\n2 7 9 3\n3 8 9 -3\n"
    assert lists(read(text, "phi")) == [[1, 2, 3, -3]]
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
    is_biased = name.startswith(("pullx", "COLVAR", "dihedral"))
    with pytest.warns(DataWarning, match="biased") if is_biased else contextlib.nullcontext():
        data = load(path, column)
    expected = np.loadtxt(path, comments=("#", "@", "%", "Ext"), usecols=index)
    assert (lists(data), (data.dt, data.time_unit)) == ([expected.tolist()], dt)


def test_real_plumed_reset(shared_data):
    with pytest.warns(DataWarning, match="biased"), pytest.warns(DataWarning, match="starts again"):
        data = load(shared_data / "formats" / "COLVAR_restart_changed_fields", "md.bias")
    assert (data.lengths.tolist(), data[0][1], data[1][0]) == ([5, 5], 0.95, 4.222)


def test_real_colvars_restart(shared_data, read):
    text = "".join(
        (shared_data / "formats" / f"dihedral{part}.colvars.traj").read_text() for part in ("", ".restart")
    )
    with pytest.warns(DataWarning, match="biased"), pytest.warns(DataWarning, match="1 row that a restart"):
        assert read(text, "one").lengths.tolist() == [41]
    with pytest.warns(DataWarning, match="biased"):
        vectors = load(shared_data / "formats" / "vector_valued.colvars.traj", "one")
    np.testing.assert_allclose(np.linalg.norm(vectors[0], axis=1), np.ones(21))


def rows_of(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


TIMES, FIRST, SECOND = [0, 10, 20], [0.5, 0.25, 0.75], [1.5, 3.5, 2.5]
A, B = rows_of(TIMES, FIRST), rows_of(TIMES, SECOND)
X_AXIS = '@ xaxis  label "Time (ps)"\n'
NAMED_SETS = {
    "gmx anaeig": f'@ with g0\n@ g0 on\n@ title "projection"\n@ yaxis  label "a"\n{A}&\n'
    f'@ with g1\n@ g1 on\n{X_AXIS}@ yaxis  label "b"\n{B}&\n',
    "cpptraj": f'@with g0\n{X_AXIS}@  yaxis label ""\n@  s0  legend "a"\n@target G0.S0  \n@type xy\n{A}'
    f'@  s1  legend "b"\n@target G0.S1  \n@type xy\n{B}',
    "Grace project": f'@with g0\n{X_AXIS}@ s0 legend "b"\n@with g1\n@ s3 legend "a"\n'
    f"@target G1.S3\n@type xy\n{A}&\n@target G0.S0\n@type xy\n{B}&\n",
    "legends alone": f'{X_AXIS}@ s0 legend "a"\n{A}@ s1 legend "b"\n{B}',
    "joined files": f'{X_AXIS}@ yaxis label "a"\n{A}{X_AXIS}@ yaxis label "b"\n{B}',
}


@pytest.mark.parametrize("form", NAMED_SETS)
def test_named_sets_are_columns(read, form):
    data = read(NAMED_SETS[form], "all")
    assert (data[0].T.tolist(), data.columns, len(data)) == ([FIRST, SECOND], ("a", "b"), 1)
    for name, values in (("a", FIRST), ("b", SECOND)):
        data = read(NAMED_SETS[form], name)
        assert (lists(data), data.dt, data.time_unit) == ([values], 10, "ps")


def test_graphs_that_are_split_into_runs(read):
    text = f'@ with g0\n@ yaxis label "a"\n{A}&\n{B}&\n@ with g1\n{X_AXIS}@ yaxis label "b"\n{B}&\n{A}&\n'
    assert [run.T.tolist() for run in read(text, "all")] == [[FIRST, SECOND], [SECOND, FIRST]]


def test_a_shorter_set_has_missing_frames(read):
    text = NAMED_SETS["cpptraj"].removesuffix("20 2.5\n")
    assert lists(read(text, "b")) == [SECOND[:2]]
    with pytest.warns(DataWarning, match="differ in their times"):
        assert lists(read(text, "all")) == [[[0.5, 1.5], [0.25, 3.5], [0.75, -1]]]


DEGREES = X_AXIS + '@ yaxis label "Angle (degrees)"\n'


@pytest.mark.parametrize(
    ("header", "values", "period"),
    [
        ('@ title "Average Angle: r_5"\n' + DEGREES, [-170.5, 175.5, 60.5], (-180, 180)),
        ('@ title "Average Angle: dihedrals"\n' + DEGREES, [55.5, 65.5, 60.5], (-180, 180)),
        ('@ title "Chi1 LEU5"\n' + DEGREES, [355.5, 5.5, 60.5], (0, 360)),
        ('@ title "Average Angle: chitosan"\n' + DEGREES, [105.5, 115.5, 109.5], None),
        ("#Frame  phi:2\n", [-70.5, -65.5, -80.5], (-180, 180)),
        ("#Frame  Dis_00001\n", [7.5, 6.5, 8.5], None),
    ],
)
def test_dihedrals_are_periodic_and_other_angles_are_not(read, header, values, period):
    assert read(header + rows_of(TIMES, values)).periods == (period,)


@pytest.mark.parametrize(
    ("bound", "value"),
    [("pi*2", 2 * np.pi), ("2pi", 2 * np.pi), ("+pi", np.pi), ("(3*pi)/2", 1.5 * np.pi), ("2^3-1e-1", 7.9)],
)
def test_plumed_bounds_can_be_formulas(read, bound, value):
    text = f"#! FIELDS time a\n#! SET min_a 0\n#! SET max_a {bound}\n{A}"
    assert read(text).periods == ((0, pytest.approx(value)),)


@pytest.mark.parametrize("bound", ["L", "1/0", "9^9^9^9", "open(1)", "("])
def test_a_bound_that_is_not_understood_spoils_no_column(read, bound):
    with pytest.warns(DataWarning, match="not understood"):
        assert lists(read(f"#! FIELDS time a\n#! SET min_a 0\n#! SET max_a {bound}\n{A}")) == [FIRST]


@pytest.mark.parametrize(
    "header",
    [
        "#! FIELDS time d opes.bias\n",
        "#! FIELDS time d restraint.force2\n",
        "#! FIELDS time d smd.d_cntr\n",
        "# step  d  fa_d\n",
        "# step  d  E_harmonic1\n",
        X_AXIS + '@ s0 legend "d"\n@ s1 legend "COM Pull En."\n',
        "# time d Boost-Energy-Potential\n",
        "time d bias_energy(kJ/mol)\n",
    ],
)
def test_a_bias_is_marked_on_the_data_and_is_no_signal(read, header):
    with pytest.warns(DataWarning, match="biased run"):
        data = read(header + rows_of(TIMES, FIRST, SECOND))
    assert lists(data) == [FIRST]
    assert len(data[:1].bias) == 1


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("#! FIELDS time d wall.bias\n", [0, 0, 0]),
        ("time,d,bias (mV)\n", SECOND),
        ("time,d,unbiased\n", SECOND),
    ],
)
def test_what_is_no_bias(read, header, values):
    rows = rows_of(TIMES, FIRST, values)
    assert read(header + (rows.replace(" ", ",") if "," in header else rows), "d").bias == ()

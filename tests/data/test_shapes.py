"""Which axis holds the frames, what stands beside the data, and which column is which."""

import contextlib

import numpy as np
import pytest
import scipy.io

from pmmhmm import DataWarning, InputError, Trajectories, load
from pmmhmm.errors import collect_warnings
from pmmhmm.report.column_choice import read as read_for_analysis
from pmmhmm.trajectories import as_signal, as_trajectories, matched_columns


def noise(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def traces(count, length):
    """A row each, of a signal with memory."""
    flips = np.random.default_rng(count).random((count, length)) < 0.03
    return (flips.cumsum(axis=1) + (noise(count, 1) > 0)) % 2 + 0.2 * noise(count, length)


@pytest.fixture(params=["npz", "mat", "dict"])
def stored(request, tmp_path):
    def stored(**arrays):
        if request.param == "dict":
            return arrays
        path = tmp_path / f"a.{request.param}"
        np.savez(path, **arrays) if request.param == "npz" else scipy.io.savemat(path, arrays)
        return path

    return stored


@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_two_colours_with_a_row_or_a_column_per_molecule(stored, count, turn):
    acceptor = traces(count, 300)
    data = load(stored(donor=turn(1 - acceptor), acceptor=turn(acceptor)), ["donor", "acceptor"])
    np.testing.assert_array_equal(data, np.stack([1 - acceptor, acceptor], axis=2))
    assert data.columns == ("donor", "acceptor")


def test_more_molecules_than_frames(stored):
    acceptor = traces(400, 50)
    with pytest.warns(DataWarning, match="400 trajectories of 50 frames"):
        data = load(stored(donor=1 - acceptor, acceptor=acceptor), ["donor", "acceptor"])
    np.testing.assert_array_equal(data[7][:, 1], acceptor[7])


def test_features_side_by_side_stay_one_trajectory(stored):
    assert load(stored(phi=noise(200, 4), psi=noise(200, 4)), ["phi", "psi"])[0].shape == (200, 8)


@pytest.mark.parametrize(
    ("shape", "times", "column", "expected"),
    [
        ((5, 60), (60,), None, (5, 60)),
        ((90, 60), (60,), None, (90, 60)),
        ((5, 60), (5, 60), None, (5, 60)),
        ((60, 3), (60,), "all", (1, 60, 3)),
        ((3, 60), (60,), "all", (1, 60, 3)),
        ((4, 60, 2), (60,), "all", (4, 60, 2)),
    ],
)
def test_times_beside_an_array_of_any_shape(stored, shape, times, column, expected):
    stamps = np.broadcast_to(0.25 * np.arange(60), times)
    with pytest.warns(DataWarning, match="each row") if len(times) == 2 else contextlib.nullcontext():
        data = load(stored(x=noise(*shape), time_s=stamps), column, dataset="x")
    assert (np.shape(data), data.dt, data.time_unit) == (expected, 0.25, "s")


def test_times_beside_ragged_trajectories(stored):
    times = np.concatenate([[0, 1, 2, 4, 5], np.arange(7)]) / 2
    with pytest.warns(DataWarning, match="1 missing frame"):
        data = load(stored(x=noise(12), t_ms=times, lengths=np.array([5, 7])))
    assert (data.lengths.tolist(), data.dt, data.time_unit) == ([6, 7], 0.5, "ms")


def test_times_under_no_telling_name(tmp_path):
    times, values = np.arange(30) / 4, noise(30)
    np.savez(tmp_path / "a.npz", times, values)
    for read in (lambda: load(tmp_path / "a.npz"), lambda: Trajectories((times, values))):
        with pytest.warns(DataWarning, match="time"):
            data = read()
        assert (np.shape(data), data.dt) == ((1, 30), 0.25)
    assert np.shape(Trajectories((times, values), names=["a", "b"])) == (2, 30)


def test_times_that_do_not_fit_are_reported(stored):
    with pytest.warns(DataWarning, match='"time".*not used'):
        assert load(stored(x=noise(12), time=np.arange(9.0))).time_unit == "frames"


def test_molecule_numbers_beside_a_vector(stored):
    assert load(stored(E=noise(12), molecule=np.repeat([1, 2], [5, 7]))).lengths.tolist() == [5, 7]


def test_molecule_names_beside_a_vector(tmp_path):
    arrays = {"E": noise(12), "molecule": np.repeat(["a", "b"], [5, 7])}
    np.savez(tmp_path / "a.npz", **arrays)
    for source in (arrays, tmp_path / "a.npz", {"E": arrays["E"], "trace": list(arrays["molecule"])}):
        assert load(source, "E").lengths.tolist() == [5, 7]


def test_a_time_column_in_arrays_gives_dt():
    tables = [np.column_stack([0.5 * np.arange(n), noise(n)]) for n in (40, 2)]
    for source, lengths in ((tables[0], [40]), (tables[0].T, [40]), (tables, [40, 2])):
        with pytest.warns(DataWarning, match="time from column 0"):
            implicit = Trajectories(source)
        for data in (implicit, load(source)):
            assert (data.lengths.tolist(), data.n_columns, data.dt) == (lengths, 1, 0.5)
    assert Trajectories(tables, columns=["ramp", "x"]).n_columns == as_signal(tables, 2).n_columns == 2


@pytest.mark.parametrize("short", [1, 9, 25])
def test_one_short_run_of_features_is_not_turned(tmp_path, short):
    runs = [noise(short, 30), noise(200, 30)]
    np.savez(tmp_path / "a.npz", *runs)
    for index, run in enumerate(runs):
        np.save(tmp_path / f"{index}.npy", run)
    for source in (runs, tmp_path / "a.npz", tmp_path / "*.npy"):
        assert [run.tolist() for run in load(source, 3)] == [run[:, 3].tolist() for run in runs]


def test_ragged_traces_with_a_row_per_colour():
    runs = [noise(2, 50), noise(2, 70)]
    assert [run.shape for run in load(runs, "all")] == [(50, 2), (70, 2)]
    with pytest.warns(DataWarning, match="50 frames of 2 columns"):
        assert [run.shape for run in Trajectories(runs)] == [(50, 2), (70, 2)]


@pytest.mark.parametrize(
    ("read", "array", "message", "shape"),
    [
        (as_trajectories, np.rint(traces(4, 2000).T).clip(0), r"pass array\.T", (2000, 4)),
        (as_signal, traces(2, 500), "a colour", (2, 500)),
        (lambda array: as_signal(array, 2), traces(2, 500), "a column of one", (1, 500, 2)),
        (as_signal, traces(2000, 4), r"list\(array\)", (1, 2000, 4)),
        (as_signal, traces(500, 100), "read as a trajectory", (500, 100)),
        (as_signal, noise(300, 20, 2), "swap the first two", (300, 20, 2)),
        (as_signal, traces(200, 100).T[:, :, None] + [0, 1], "swap the first two", (100, 200, 2)),
        (as_signal, noise(500, 2).tolist(), r"numpy\.array", (500, 2)),
        (as_signal, noise(5, 2, 300), "300 frames of 2 columns", (5, 300, 2)),
        (lambda array: load(array, "all"), traces(2, 500), "500 frames of 2 columns", (1, 500, 2)),
    ],
)
def test_a_doubtful_shape_names_the_other_reading(read, array, message, shape):
    with pytest.warns(DataWarning, match=message):
        assert np.shape(read(array)) == shape


def test_an_analysis_doubts_features_that_look_like_traces(tmp_path):
    for array, message in (
        (traces(6, 3000).T, "look like separate traces"),
        (traces(2000, 4), "hang together"),
    ):
        np.save(tmp_path / f"{len(array)}.npy", array)
        with pytest.warns(DataWarning, match=message):
            read_for_analysis(tmp_path / f"{len(array)}.npy", {})
    assert read_for_analysis(traces(1, 3000).T + 0.3 * noise(3000, 6), {})[0].n_columns == 6


@pytest.mark.parametrize(
    "source",
    [
        {"E": np.empty((0, 2)), "dt": np.empty((0, 2))},
        {"donor": np.empty((0, 3)), "time": np.arange(20.0)},
        {"acceptor": np.empty((2, 0)), "molecule": 2.0, "index": 2.0},
        {"t": 2.0},
    ],
)
def test_degenerate_collections_are_empty_or_refused(source):
    with collect_warnings(), contextlib.suppress(InputError):
        assert Trajectories(source).n_frames == 0


def test_paths_in_any_container(tmp_path):
    np.save(tmp_path / "a.npy", [1, 2])
    for paths in ({tmp_path / "a.npy"}, np.array([str(tmp_path / "a.npy")]), tmp_path.glob("*")):
        assert load(paths)[0].tolist() == [1, 2]


def test_plain_shapes_raise_no_doubt():
    swarm = np.repeat(np.arange(50), 40)[:, None] + (noise(2000, 3) > 2).cumsum(axis=1)
    assert len(as_trajectories(swarm)) == 2000
    assert np.shape(as_signal(traces(30, 3000).T)) == (1, 3000, 30)
    assert np.shape(as_signal(noise(50, 1, 200) + 0.1 * noise(50, 4, 200))) == (50, 4, 200)


class TestColumnsOfAModel:
    DATA = Trajectories(noise(20, 3), columns=["Acceptor", "other", "donor"], periods=[None, (-9, 9), None])

    def test_are_matched_by_name(self):
        np.testing.assert_array_equal(
            matched_columns(self.DATA, ["donor", "acceptor"])[0], self.DATA[0][:, [2, 0]]
        )
        assert matched_columns(self.DATA, ["other"]).periods == ((-9, 9),)

    def test_other_names_are_refused(self):
        with pytest.raises(InputError, match="fitted to the columns x, y, z"):
            matched_columns(self.DATA, ["x", "y", "z"])

    def test_unnamed_data_is_taken_as_it_comes(self):
        np.testing.assert_array_equal(matched_columns(self.DATA[0], ["x", "y", "z"])[0], self.DATA[0])


def test_angles_outside_their_period():
    with pytest.warns(DataWarning, match="outside their period.*degrees or radians"):
        Trajectories(60 * noise(100), periods=(-np.pi, np.pi))


def test_the_steps_that_data_went_through_survive_slicing_and_joining():
    raw = Trajectories([noise(5), noise(6)])
    prepared = raw._with_arrays(raw, preparation=("step",))
    assert Trajectories([prepared[:1], prepared[1:]]).preparation == ("step",)
    with pytest.raises(InputError, match="same steps"):
        Trajectories([prepared, raw])


def test_stride():
    data = load(np.arange(7), dt="2 ps", stride=3)
    assert (data[0].tolist(), data.dt) == ([0, 3, 6], 6)


def test_coordinates_ask_for_a_topology(tmp_path):
    (tmp_path / "run.xtc").write_bytes(b"\0\0\x07\xcb" + bytes(range(90)))
    with pytest.raises(InputError, match="topology="):
        Trajectories(tmp_path / "run.xtc")

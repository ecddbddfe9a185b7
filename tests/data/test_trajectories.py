import pickle

import numpy as np
import pytest

from pmmhmm import DataWarning, InputError, Trajectories
from pmmhmm.trajectories import as_trajectories

A, B = [0, 0, 1, 2, 1], [2, 2, 0, 1, 1]


def lists(data):
    return [np.nan_to_num(array, nan=-1).tolist() for array in data]


def objects(*items):
    array = np.empty(len(items), dtype=object)
    array[:] = items
    return array


@pytest.mark.parametrize(
    "data",
    [
        A,
        tuple(A),
        [A],
        np.array(A, "u1"),
        np.array(A, "f2"),
        np.array(A)[:, None],
        np.array([A]),
        objects(*A),
        np.array(A, object)[:, None],
        iter(A),
    ],
)
def test_forms_of_one_trajectory(data):
    assert lists(as_trajectories(data)) == [A]


@pytest.mark.parametrize(
    "data",
    [
        [A, B],
        (np.array(A), tuple(B)),
        np.array([A, B]),
        np.array([A, B], float),
        np.array([A, B], object),
        np.array([A, B])[:, :, None],
        objects(np.array(A), np.array(B)),
        {"first": A, "second": B},
        (np.array(each) for each in (A, B)),
        [Trajectories(A), Trajectories(B)],
    ],
)
def test_forms_of_two_trajectories(data):
    assert lists(as_trajectories(data)) == [A, B]


def test_views_and_maps_are_kept_as_they_are(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(6))
    arrays = [np.load(tmp_path / "a.npy", mmap_mode="r"), np.arange(9, dtype=">i2")[::-2]]
    data = Trajectories(arrays)
    assert all(kept is given for kept, given in zip(data, arrays, strict=True))
    assert arrays[1].flags.writeable


def test_masked_entries_and_none_are_missing():
    assert lists(as_trajectories([np.ma.array([3, 4, 5], mask=[0, 1, 0]), [1, None], []])) == [
        [3, -1, 5],
        [1, -1],
        [],
    ]
    assert lists(as_trajectories(np.ma.masked_equal([[1, 2, 9], [3, 9, 9]], 9))) == [[1, 2, -1], [3, -1, -1]]


def test_a_matrix_is_frames_by_columns_as_a_signal():
    counts = np.arange(12).reshape(4, 3)
    data = as_trajectories(Trajectories(counts, dt="1 ms"), signal=True)
    assert (len(data), data[0].shape, data.time_unit) == (1, (4, 3), "ms")
    assert Trajectories(counts + 0.5)[0].shape == (4, 3)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "no data"),
        (None, "cannot be used"),
        (5, "cannot be used"),
        ({1, 2}, "cannot be used"),
        (np.array(["a", "b"]), "text"),
        (np.ones(3, complex), "real"),
        ([1, [2, 3]], "not an array"),
        ([np.ones((3, 2)), np.ones((3, 4))], "same columns"),
        ([np.ones((3, 2, 2))], "shape"),
    ],
)
def test_what_is_no_data_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        as_trajectories(data)


def test_slices_and_pickles_keep_the_description():
    data = Trajectories([A, B, A], "2 ps", names=["a", "b", "c"], columns=["phi"], periods=(0, 3))
    part = pickle.loads(pickle.dumps(data[1:]))
    assert (part.names, part.dt, part.columns, part.periods) == (("b", "c"), 2, ("phi",), ((0, 3),))
    assert not part.lengths.flags.writeable
    assert Trajectories(data, dt="4 ps").dt == 4
    with pytest.raises(AttributeError):
        data.dt = 1


def test_indices_and_masks_choose_trajectories():
    data = Trajectories([A, B, A[:2]], "2 ps", names=["a", "b", "c"])
    for part in (data[[0, 2]], data[np.array([True, False, True])]):
        assert (lists(part), part.names, part.dt) == ([A, A[:2]], ("a", "c"), 2)
    for choice in ([True, False], [], [3]):
        with pytest.raises(InputError):
            data[choice]


def test_paths_work_as_data(tmp_path):
    (tmp_path / "a").write_text("t (ns),x\n0,1\n2,1\n4,0\n")
    for data in (tmp_path / "a", str(tmp_path / "*"), [tmp_path / "a"]):
        assert (lists(as_trajectories(data)), as_trajectories(data).dt) == ([[1, 1, 0]], 2)


def test_trajectories_with_different_dt_do_not_join():
    with pytest.raises(InputError, match=r"disagree on dt: trajectory 0 .* trajectory 1 "):
        as_trajectories([Trajectories(A, "1 ns"), Trajectories(B, "2 ns")])


class TestPandas:
    @pytest.fixture
    def pd(self):
        return pytest.importorskip("pandas")

    @pytest.mark.parametrize("dtype", ["int32", "Int64", "category", "object", "Float64"])
    def test_series(self, pd, dtype):
        data = as_trajectories([pd.Series(A, dtype=dtype), pd.Series(B, dtype=dtype, index=range(5, 10))])
        assert (lists(data), data.time_unit) == ([A, B], "frames")

    @pytest.mark.parametrize("dtype", ["Int64", "category", "object"])
    def test_missing_values(self, pd, dtype):
        assert lists(as_trajectories(pd.Series([1, None, 2], dtype=dtype))) == [[1, -1, 2]]

    def test_time_column_or_index_gives_dt(self, pd):
        frame = pd.DataFrame({"time (ms)": np.arange(5) * 20, "force (pN)": A})
        dates = pd.date_range("2024-01-01", periods=5, freq="20ms", tz="UTC")
        for data in (frame, frame.set_index("time (ms)"), frame.set_index("time (ms)")["force (pN)"]):
            found = as_trajectories(data)
            assert (lists(found), found.dt, found.time_unit, found.signal_unit) == ([A], 20, "ms", "pN")
        for data in (
            pd.Series(A, dates),
            pd.Series(A, dates - dates[0]),
            pd.DataFrame({"when": dates, "x": A}),
        ):
            found = as_trajectories(data)
            assert (lists(found), found.dt, found.time_unit) == ([A], 0.02, "s")

    def test_columns_are_features(self, pd):
        data = as_trajectories(pd.DataFrame({"a": A, "b": B}))
        assert (data[0].T.tolist(), data.columns) == ([A, B], ("a", "b"))

    def test_dropped_rows_do_not_pass_in_silence(self, pd):
        with pytest.warns(DataWarning, match="index is not evenly"):
            as_trajectories(pd.Series([1, None, 2, 2]).dropna())

    def test_text_is_refused(self, pd):
        with pytest.raises(InputError, match="text"):
            as_trajectories(pd.Series(["open", "shut"]))

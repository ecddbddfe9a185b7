"""Files, Dask arrays and futures as data."""

import os

import numpy as np
import pytest

import pmmhmm
from cluster.comparison import assert_same_fit, assert_same_msm, left_on_workers
from pmmhmm.distributed import file_source
from pmmhmm.distributed.files import Files

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


def test_workers_read_the_files_by_the_paths_of_the_client(client, labels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()
    np.save("runs/run2.npy", labels[3])
    np.savetxt("runs/run10.txt", labels[0], fmt="%d")
    np.savez("runs/run11.npz", labels[5], labels[1])
    (tmp_path / "runs" / "run12.txt").write_text("# just started\n")
    local = pmmhmm.Trajectories([labels[3], labels[0], labels[5], labels[1]])
    assert "runs/run12.txt: left out" in assert_same_msm(client, "runs", "runs")[0].replace(os.sep, "/")
    monkeypatch.setattr(file_source, "read_file", lambda *_, **__: pytest.fail("the client read a file"))
    assert_same_fit(client, ["runs/run2.npy", "runs/run1[01].*"], local, 3, 5)
    assert not left_on_workers(client)


def test_files_take_the_options_of_load(client, force, tmp_path):
    for number, part in enumerate(np.split(force, [17_000])):
        table = np.column_stack([2 * np.arange(len(part)), -part, part])
        header = "time (ms),extension (nm),force (pN)"
        np.savetxt(tmp_path / f"{number}.csv", table, "%.5f", ",", header=header, comments="")
    files = Files(tmp_path / "*.csv", column="force")
    assert_same_msm(client, files, pmmhmm.load(tmp_path, column="force"), "4 ms", bins=10)
    files = Files(tmp_path, column=2, dt="3 ms")
    assert "the given dt of 3 ms is used" in assert_same_msm(client, files, files, bins=10)[0]


def test_dask_arrays(client, labels, force):
    rows = labels[3][:20_000].reshape(8, -1)
    for array in (labels[3], labels[3][:, None], labels[3][None], rows, rows[:, :, None]):
        assert_same_msm(
            client,
            da.from_array(array, chunks=(3 if len(array) < 9 else 3_001, *[999] * (array.ndim - 1))),
            array,
        )
    assert_same_msm(client, [da.from_array(each, chunks=4_000) for each in labels], labels)
    signal = np.column_stack([force, force[::-1]])
    assert_same_fit(client, da.from_array(signal, (7_000, 1)), signal, 2, 1, outputs="gaussian", max_iter=2)


def test_futures_stay_the_users(client, labels):
    futures = client.scatter(labels, hash=False)
    assert_same_msm(client, futures, labels)
    mixed = [futures[0], labels[1], labels[2], da.from_array(labels[3]), dask.delayed(labels[4]), futures[5]]
    assert_same_msm(client, mixed, labels)
    assert_same_msm(
        client, client.submit(pmmhmm.Trajectories, futures, "3 ps"), pmmhmm.Trajectories(labels, "3 ps")
    )
    assert_same_msm(client, [client.submit(list, futures[:2]), client.submit(list, futures[2:])], labels)
    assert not left_on_workers(client)
    np.testing.assert_array_equal(futures[3].result(), labels[3])


def test_many_short_arrays_of_mixed_types(client):
    rng = np.random.default_rng(0)
    data = [rng.integers(0, 5, rng.integers(30)).astype(["u1", "f4"][k // 700 % 2]) for k in range(3_000)]
    assert_same_msm(client, data, data)


def test_a_dask_array_of_unknown_length_is_refused(client, labels):
    array = da.from_array(labels[0])
    with pytest.raises(pmmhmm.InputError, match="compute_chunk_sizes"):
        pmmhmm.fit_msm(array[array > 1], 1, client=client)

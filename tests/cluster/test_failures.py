"""Lost workers, errors on workers, Ctrl-C, and what is left afterwards."""

import _thread
import itertools
import threading
from contextlib import closing

import numpy as np
import pytest

import pmmhmm
from cluster.comparison import assert_same_model, left_on_workers
from pmmhmm.distributed.e_step import ClusterEStep
from pmmhmm.distributed.engine import DaskEngine
from pmmhmm.distributed.workers import Workers

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.errors.DataWarning")


def kill(client, address):
    """End a worker process of the tests' own cluster at once, as a failing node would."""
    (nanny,) = (each for each in client.cluster.workers.values() if each.worker_address == address)
    psutil.Process(nanny.pid).kill()


def before_pass(monkeypatch, number, action):
    """Run `action` before one E-step. The list that is returned shows that it ran."""
    passes, statistics, ran = itertools.count(), ClusterEStep.statistics, []

    def interrupted(self, *arguments):
        if next(passes) == number:
            ran.append(action(self))
        return statistics(self, *arguments)

    monkeypatch.setattr(ClusterEStep, "statistics", interrupted)
    return ran


@pytest.mark.parametrize("source", ["arrays", "files", "dask array"])
def test_a_fit_outlives_a_killed_worker(client, labels, force, source, tmp_path, monkeypatch):
    np.save(tmp_path / "force.npy", force)
    remote, local, options = {
        "arrays": (labels, labels, {}),
        "files": (tmp_path, force, {"outputs": "gaussian"}),
        "dask array": (da.from_array(force, 4_000), force, {"bins": 12}),
    }[source]
    before = set(client.nthreads())
    ran = before_pass(monkeypatch, 3, lambda e_step: kill(client, e_step.shards._homes[1]))
    assert_same_model(pmmhmm.fit(remote, 3, 2, client=client, **options), pmmhmm.fit(local, 3, 2, **options))
    assert ran and before - set(client.nthreads())
    assert not left_on_workers(client)


def test_a_shard_moves_on_to_a_worker_that_replaces_the_lost(client, labels):
    def where(shard, offsets):
        from distributed import get_worker

        return get_worker().address, sum(float(np.sqrt(each).sum()) for each in shard)

    with closing(DaskEngine(labels, "labels", client)) as engine:
        homes, sums = zip(*engine.map_signal(where), strict=True)
        kill(client, homes[0])
        assert [each for _, each in engine.map_signal(where)] == list(sums)
        client.wait_for_workers(3, timeout=60)
        assert len({home for home, _ in engine.map_signal(where)} - {homes[0]}) == 3


def test_lost_scattered_data_is_a_clear_error(client, labels, monkeypatch):
    address = min(client.nthreads())
    future = client.scatter(labels[3], workers=[address], hash=False)
    before_pass(monkeypatch, 1, lambda _: kill(client, address))
    with pytest.raises(pmmhmm.InputError, match="scattered to a worker that is lost"):
        pmmhmm.fit([future], 3, 2, client=client)


def test_losses_end_in_an_error_that_names_the_file(client, labels, tmp_path, monkeypatch):
    np.save(tmp_path / "heavy.npy", labels[3])
    before_pass(monkeypatch, 1, lambda e_step: kill(client, e_step.shards._homes[0]))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        pytest.raises(pmmhmm.InputError, match=r"heavy\.npy was lost"),
    ):
        pmmhmm.fit(tmp_path, 3, 2, client=client)


@pytest.mark.parametrize("value", [2.5, -3, np.inf])
def test_the_first_bad_label_is_named_as_on_one_machine(client, labels, tmp_path, value):
    bad = labels[3].astype(float)
    bad[[9_876, -1]] = value
    for number, array in enumerate([labels[0], bad, labels[5]]):
        np.save(tmp_path / f"run{number}.npy", array)
    for data, place in ((tmp_path, r"1 \(.*run1\.npy\)"), ([labels[0], labels[2], bad], "2")):
        messages = []
        for each in (client, None):
            with pytest.raises(pmmhmm.InputError, match=f"In trajectory {place}, frame 9876 is") as caught:
                pmmhmm.fit(data, 3, 2, client=each)
            messages.append(str(caught.value))
        assert messages[0] == messages[1]
        assert not left_on_workers(client)


def test_errors_of_workers_name_the_file(client, labels, tmp_path):
    np.save(tmp_path / "a.npy", labels[0])
    with closing(DaskEngine(tmp_path, "labels", client)) as engine:  # noqa: SIM117
        with pytest.raises(ZeroDivisionError, match=r"a\.npy"):
            engine.map_signal(lambda *_: 1 / 0)
    (tmp_path / "b.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:500])
    with pytest.raises(pmmhmm.FormatError, match=r"b\.npy: it is cut short"):
        pmmhmm.fit(tmp_path, 3, 2, client=client)
    with pytest.raises(pmmhmm.InputError, match=r"c\.npy: there is no such file"):
        pmmhmm.fit(tmp_path / "c.npy", 3, 2, client=client)
    assert not left_on_workers(client)


@pytest.mark.parametrize("data", [[], [[], []], [[-1] * 9], [np.zeros((9, 2))], [[0, 1]], None], ids=str)
def test_bad_data_raises_what_it_does_on_one_machine(client, data):
    with pytest.raises(pmmhmm.InputError) as wanted:
        pmmhmm.fit(data, 2, 2)
    with pytest.raises(type(wanted.value)) as found:
        pmmhmm.fit(data, 2, 2, client=client)
    assert str(found.value) == str(wanted.value)


def test_another_version_on_a_worker_is_refused(client, labels):
    def pretend(version):
        import pmmhmm

        pmmhmm.__version__ = version

    address = max(client.nthreads())
    client.run(pretend, "0.0.0.1", workers=[address])
    try:
        with pytest.raises(pmmhmm.InputError, match=f"{address} has pmmhmm 0.0.0.1"):
            pmmhmm.fit(labels, 3, 2, client=client)
    finally:
        client.run(pretend, pmmhmm.__version__)


def test_ctrl_c_keeps_the_last_model_and_clears_the_workers(client, labels, monkeypatch):
    timer = threading.Timer(0.01, _thread.interrupt_main)
    before_pass(monkeypatch, 2, lambda _: timer.start())
    with pytest.raises(KeyboardInterrupt) as caught:
        pmmhmm.fit(labels, 3, 2, client=client, tol=0)
    assert caught.value.model.n_states == 3
    assert not left_on_workers(client)


def test_no_workers_is_a_clear_error(client, monkeypatch):
    monkeypatch.setattr(client, "nthreads", dict)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0s"}),
        pytest.raises(pmmhmm.InputError, match="no workers"),
    ):
        Workers(client).present()


def test_an_adaptive_cluster_grows_from_no_workers(labels):
    from distributed import Client, LocalCluster

    private = {
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **private
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert_same_model(pmmhmm.fit(labels[0], 3, 1, client=client), pmmhmm.fit(labels[0], 3, 1))


def test_an_address_is_not_a_client():
    with pytest.raises(pmmhmm.InputError, match=r"must be a dask\.distributed\.Client"):
        pmmhmm.fit([0, 1, 0, 1], 2, 1, client="tcp://127.0.0.1:8786")

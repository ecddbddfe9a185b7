"""The client of the command line."""

import pytest

import pmmhmm
from cluster.comparison import assert_same_msm
from pmmhmm.distributed.connection import connect
from pmmhmm.distributed.tasks import worker_threads

psutil = pytest.importorskip("psutil")


def test_a_count_starts_workers_on_loopback_and_stops_them(labels):
    with connect("1") as client:
        processes = [psutil.Process(nanny.pid) for nanny in client.cluster.workers.values()]
        sockets = [each for process in [psutil.Process(), *processes] for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        assert [client.submit(worker_threads).result()] == list(client.nthreads().values())
        assert_same_msm(client, labels, labels)
    assert not any(process.is_running() for process in processes)


def test_an_address_leaves_the_cluster_running(client, labels):
    with connect(client.scheduler.address) as other:
        assert_same_msm(other, labels, labels)
    assert other.status == "closed"
    assert len(client.nthreads()) == 3


@pytest.mark.parametrize("scheduler", ["0", "-2", "", "pigeon://127.0.0.1:1"])
def test_neither_a_count_nor_an_address(scheduler):
    with pytest.raises(pmmhmm.InputError), connect(scheduler):
        pass

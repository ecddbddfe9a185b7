import time

import numpy as np
import pytest

from pmmhmm import systems
from pmmhmm.distributed.connection import local_cluster

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="session")
def shared_client():
    """Three worker processes on loopback. One that a test kills is started again by its nanny."""
    with (
        # Or the cluster would give up a worker for good that happens to be down twice, 15 s apart.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        local_cluster(3, 1) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(shared_client):
    """The shared client. Every test also checks that it leaves no task behind."""
    shared_client.wait_for_workers(3, timeout=60)
    yield shared_client
    deadline = time.monotonic() + 10
    while left := shared_client.run_on_scheduler(
        lambda dask_scheduler: [key for key in dask_scheduler.tasks if "pmmhmm" in str(key)]
    ):
        assert time.monotonic() < deadline, left
        time.sleep(0.02)


@pytest.fixture(scope="session")
def labels():
    """Ragged trajectories, which three shards cut twice."""
    lengths = [9_001, 3, 0, 20_011, 1, 7_000]
    return [np.array(each) for each in systems.hmm_workload(3, 12, lengths, dwell=60.0).trajectories]


@pytest.fixture(scope="session")
def force():
    return systems.force_trace(length=30_001).trajectories[0]

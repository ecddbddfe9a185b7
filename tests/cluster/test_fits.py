"""Whole estimations on a cluster against those on one machine."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pmmhmm
from cluster.comparison import assert_same_fit, assert_same_msm, left_on_workers
from pmmhmm import systems
from pmmhmm.distributed.workers import Workers
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.inference.parameters import LabelOutputs, Parameters

pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.errors.DataWarning")


@pytest.mark.parametrize("options", [{}, {"start": "equilibrium"}], ids=str)
def test_discrete_outputs(client, labels, options):
    data = pmmhmm.Trajectories(labels, dt="2 ns")
    assert_same_fit(client, data, data, 3, "10 ns", **options)
    assert not left_on_workers(client)


def test_one_long_trajectory_with_early_iterations_on_some_phases(client):
    data = systems.hmm_workload(3, 20, [900_001], dwell=300.0).trajectories
    assert_same_fit(client, data, data, 3, 11)


def test_gaussian_outputs_with_spikes_and_gaps(client, force):
    data = force.copy()
    data[[5, 15_000, 29_000]], data[9_990:10_010] = 1e6, np.nan
    (message,) = assert_same_fit(client, data, data, 3, 2, outputs="gaussian")
    assert message.startswith("3 frame(s) are spikes")


def test_gaussian_outputs_of_two_columns(client, force):
    data = np.column_stack([force, force + np.random.default_rng(0).normal(size=len(force))])
    assert_same_fit(client, data.astype(">f4"), data.astype(">f4"), 2, 1, outputs="gaussian")


@pytest.mark.parametrize("bins", [15, "auto"])
def test_bins(client, force, bins):
    assert_same_msm(client, force, force, bins=bins)


def test_a_warning_from_all_workers_comes_once_with_the_total(client, force):
    outside = np.count_nonzero((force < 12.2) | (force > 14))
    (message,) = assert_same_fit(client, force, force, 2, 3, bins=np.linspace(12.2, 14, 9))
    assert message.startswith(f"{outside:,} of 30,001 frames lie outside")


def test_disjoint_sets_of_labels(client, labels):
    data = [labels[0] + 100, labels[3], labels[5] + 200, labels[5]]
    assert "3 disjoint sets" in assert_same_fit(client, data, data, 3, 5)[0]
    signal = [each + 0.5 for each in data]
    assert "3 disjoint sets" in assert_same_msm(client, signal, signal, bins=np.arange(300))[0]


def test_lag_scan(client, labels):
    found, wanted = (pmmhmm.implied_timescales(labels, 3, [2, 9], client=each) for each in (client, None))
    for name in ("hmm", "msm", "pmm"):
        assert_allclose(getattr(found, name), getattr(wanted, name), rtol=1e-10)


def test_bootstrap(client, labels):
    model = pmmhmm.fit(labels, 3, 5)
    found, wanted = (
        pmmhmm.uncertainty(model, labels, n_samples=40, seed=0, client=each) for each in (client, None)
    )
    assert_allclose(found.interval("timescales"), wanted.interval("timescales"), rtol=1e-10)


def test_the_bytes_of_an_iteration_do_not_grow_with_the_frames(client, monkeypatch):
    sent, submit, gather = [], Workers.submit, Workers.gather

    def counted_submit(self, function, addresses, inputs=None, own=None, common=()):
        sent.append(len(pickle.dumps((own, common))))
        return submit(self, function, addresses, inputs, own, common)

    def counted_gather(self, futures):
        results = gather(self, futures)
        sent.append(len(pickle.dumps(results)))
        return results

    def sent_by_workers():
        return client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)

    transitions, outputs = systems.random_hmm(3, 4)
    parameters = Parameters(transitions, np.full(3, 1 / 3), LabelOutputs(outputs, np.arange(4)))
    totals = []
    for frames in (100_000, 10_000_000):
        with prepare(np.resize(np.int8([0, 1, 2, 3]), frames), client=client) as prepared:
            before = sum(sent_by_workers().values())
            with monkeypatch.context() as patch:
                patch.setattr(Workers, "submit", counted_submit)
                patch.setattr(Workers, "gather", counted_gather)
                prepared.e_step(3, 5).statistics(parameters)
            assert sum(sent_by_workers().values()) - before < 20_000
        totals.append(sum(sent) - sum(totals))
    assert totals[0] == totals[1] < 20_000

"""Whole estimations on a cluster against those on one machine."""

import numpy as np
import pmmhmm
import pytest
from cluster.comparison import assert_same_fit, assert_same_model, assert_same_msm, left_on_workers
from numpy.testing import assert_allclose
from pmmhmm import systems

pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.errors.DataWarning")


@pytest.mark.parametrize("options", [{}, {"start": "equilibrium"}, {"reversible": False}], ids=str)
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


def test_a_repeated_fit_has_the_same_bits(client, labels):
    first, second = (pmmhmm.fit(labels, 3, 5, client=client) for _ in range(2))
    assert_same_model(first, second)
    assert first.transition_matrix.tobytes() == second.transition_matrix.tobytes()

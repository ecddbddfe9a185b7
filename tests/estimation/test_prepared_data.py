"""Data that is prepared once: its kept counts, its parts, and bins that take no memory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmmhmm import engine, fit, systems
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.inference.blocks import spread_stretches


def test_a_lag_is_counted_once():
    with prepare([0, 1, 1, 0, 2, 1] * 20) as prepared:
        assert prepared.transition_counts(2) is prepared.transition_counts(2)
        assert prepared.transition_counts(3).sum() == 117


@pytest.mark.parametrize("lengths", [[10**9], [300] * 10_000, [5, 0, 10**6, 7]])
def test_stretches_hold_the_wanted_frames_from_all_through_the_data(lengths):
    owners, starts, stops = spread_stretches(np.array(lengths), 100_000).T
    assert (stops - starts).sum() == pytest.approx(100_000, rel=0.05)
    places = (np.cumsum(lengths) - lengths)[owners] + starts
    assert np.diff([0, *places, sum(lengths)]).max() < 2.1 * sum(lengths) / 32  # one in each 32nd


def test_a_part_keeps_every_nth_frame_and_its_time():
    with prepare(np.arange(30_000) % 101) as prepared:
        part = prepared.part(3000, stride=5)
        assert (part.dt, part.n_frames) == (5, pytest.approx(3000, rel=0.05))
        counts = part.transition_counts(1).tocoo()
        assert ((part.labels[counts.col] - part.labels[counts.row]) % 101 == 5).all()


@pytest.mark.parametrize("options", [{"bins": 20}, {"outputs": "gaussian"}])
def test_bins_on_the_fly_give_the_fit_of_stored_labels(options, monkeypatch):
    signal = np.split(systems.force_trace(length=20_000).trajectories[0].astype(np.float32), [7000])
    signal[0][50:60] = np.nan
    stored = fit(signal, 3, 2, **options)
    monkeypatch.setattr(engine, "_MOST_STORED_LABELS", 0)
    monkeypatch.setattr("pmmhmm.Bins.assign", None)
    direct = fit(signal, 3, 2, **options)
    assert_allclose(direct.timescales, stored.timescales, rtol=1e-6)
    assert_array_equal(direct.fit_info.n_frames, stored.fit_info.n_frames)


def test_a_warm_up_on_stretches_keeps_a_state_that_they_lack():
    rng = np.random.default_rng(0)
    states = np.repeat(np.arange(4000) % 2, 250)
    states[2000:2400] = 2
    labels = 3 * states + rng.integers(3, size=len(states))
    assert_allclose(np.sort(fit(labels, 3, 1).lifetimes), [250, 250, 400], rtol=0.02)


def test_a_part_holds_both_of_two_conditions_that_take_turns():
    owners = spread_stretches(np.full(1000, 500), 50_000)[:, 0]
    assert len(owners) == 100 and 30 < np.count_nonzero(owners % 2) < 70

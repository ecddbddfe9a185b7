import numpy as np
import pytest
from matplotlib.figure import Figure

import pmmhmm
from pmmhmm import HMM, Gaussian, systems
from pmmhmm.inference import gaps
from pmmhmm.kinetics.dwells import DwellTimes

SLOW = [[0.99, 0.01], [0.01, 0.99]]


@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.parametrize("on_labels", [False, True])
def test_padding_and_long_gaps_are_in_no_visit(lag, on_labels, monkeypatch):
    monkeypatch.setattr(gaps, "frames_per_chunk", lambda _: 64)
    model = HMM(SLOW, [[0.999, 0.001], [0.001, 0.999]] if on_labels else Gaussian([0, 1], [0.1, 0.1]), lag)
    values = np.repeat(
        [np.nan, 0, 1, np.nan, 1, 0, np.nan, 0, 1, np.nan], [3, 50, 40, 4, 30, 20, 200, 60, 70, 2]
    )
    found = model.dwell_times([np.nan_to_num(values, nan=-1).astype(int) if on_labels else values])
    assert found.states.tolist() == [0, 1, 0, 0, 1]
    assert found.durations.tolist() == [50, 74, 20, 60, 70]
    assert found.censored.tolist() == [True, False, True, True, True]


def test_no_frame_is_drawn_from_a_gap():
    model, labels = HMM(SLOW, [[0.9, 0.1], [0.1, 0.9]]), np.repeat([0, -1, 1, 7], [20, 5000, 20, 5000])
    with pytest.warns(pmmhmm.DataWarning, match="new to the model"):
        frames = np.concatenate(model.sample_frames([labels], 200, seed=0))[:, 1]
    assert set(labels[frames]) == {0, 1}


def test_visits_on_one_level_join_unless_a_gap_or_an_end_lies_between():
    states, starts, owners = [0, 1, 2, 1, 0, 0], [0, 3, 5, 9, 20, 22], [0, 0, 0, 0, 0, 1]
    durations, censored = 0.1 * np.array([3, 2, 4, 1, 2, 6]), np.array([1, 0, 0, 1, 1, 1], bool)
    arrays = np.array(states), durations, censored, np.array(owners), np.array(starts)
    visits = DwellTimes(*arrays, 3, "s", ("C1", "C2", "O"), ("C", "C", "O"), 0.1)
    levels = visits.by_level()
    assert levels.of("C", include_censored=True) == pytest.approx([0.5, 0.1, 0.2, 0.6])
    assert levels.of("O") == pytest.approx([0.4]) and not len(levels.of("C"))
    with pytest.raises(pmmhmm.InputError, match="by_level"):
        visits.of("C")


def test_the_predicted_histogram_has_the_visits_that_decoding_sees():
    data = systems.ion_channel(((0, 2000), (3000, 0)), (0, 2), length=50_000).trajectories
    model = pmmhmm.fit_rates(data, "C <-> O", exposure=1.0)
    ax = pmmhmm.plot.dwell_times(model, data, Figure().subplots())
    counts, predicted = ax.patches[0].get_data().values, ax.lines[0].get_ydata()
    np.testing.assert_allclose(np.sqrt(counts), np.sqrt(predicted), atol=2.5)
    assert len(model.dwell_times(data).of("C")) < 0.85 * 5 * 2000 * 0.6  # many true visits are too brief
    assert ax.get_xscale() == "log" and ax.yaxis.get_transform().transform([49.0]) == pytest.approx([7])


def test_the_plot_of_corrections_shows_before_and_after():
    raw = systems.fret_molecules(n_molecules=20, bleaching_time=30.0, level_spread=0.05).trajectories
    clean = pmmhmm.correct(pmmhmm.fret(raw))
    before, after = pmmhmm.plot.corrections(raw, clean, 2, Figure().subplots()).lines
    np.testing.assert_array_equal(after.get_ydata(), clean[2])
    np.testing.assert_allclose(before.get_ydata()[:20], raw[2][:20, 1] / raw[2][:20].sum(axis=1))


def test_the_simulated_channel_has_its_rates():
    recording = systems.ion_channel(((0, 100), (300, 0)), (0, 1), length=300_000, noise=0, exposure=0)
    (states,), (current,) = recording.states, recording.trajectories
    np.testing.assert_array_equal(current, states)
    jumps = np.bincount(states[:-1], np.diff(states) != 0) / np.bincount(states[:-1]) / 1e-4
    np.testing.assert_allclose(jumps, -recording.rate_matrix.diagonal(), rtol=0.08)

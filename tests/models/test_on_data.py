"""Simulation, and the methods that take data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import pmmhmm
from kinetics.chains import birth_death, driven_cycle, normalised
from models.examples import OUTPUTS, TRANSITIONS, examples
from pmmhmm import HMM, MSM, DataWarning, Gaussian, InputError, Trajectories
from pmmhmm.data import arrays
from pmmhmm.kinetics import dwells

RATES = np.array([[-0.03, 0.02, 0.01], [0.04, -0.06, 0.02], [0.01, 0.01, -0.02]])


def pair_frequencies(path, lag, n):
    return normalised(np.bincount(path[:-lag] * n + path[lag:], minlength=n * n).reshape(n, n))


@pytest.mark.parametrize(
    "matrix", [linalg.expm(5 * RATES), driven_cycle(3, 0.7, 0.0)], ids=["root", "no root"]
)
@pytest.mark.parametrize("lag", [1, 5])
def test_every_lagged_sequence_follows_the_transition_matrix(matrix, lag):
    states, labels = HMM(matrix, np.eye(3), lag, labels=[9, 2, 5]).simulate(500_003, seed=0)
    assert_array_equal(np.array([9, 2, 5])[states], labels)
    assert len(states) == 500_003
    for offset in range(lag):
        assert_allclose(pair_frequencies(states[offset::lag], 1, 3), matrix, atol=0.012)


def test_between_lag_steps_the_state_follows_the_rates():
    states = HMM(linalg.expm(5 * RATES), np.eye(3), 5).simulate(500_000, seed=0).states
    assert_allclose(pair_frequencies(states, 1, 3), linalg.expm(RATES), atol=0.002)
    assert len(set(np.flatnonzero(np.diff(states)) % 5)) == 5


def test_fitting_a_simulation_gives_the_model_back():
    model = HMM(TRANSITIONS, OUTPUTS, 4)
    fitted = pmmhmm.fit(model.simulate(1_000_000, seed=1).observations, 2, 4)
    assert_allclose(fitted.transition_matrix, TRANSITIONS, rtol=0.08)
    assert_allclose(fitted.output_probabilities, OUTPUTS, atol=0.01)


def test_gaussian_outputs_are_simulated_with_their_covariances():
    model = examples()["gaussian"]
    states, signal = model.simulate(100_000, seed=0)
    for state in range(2):
        assert_allclose(signal[states == state].mean(axis=0), model.outputs.means[state], atol=0.03)
        assert_allclose(np.cov(signal[states == state].T), model.outputs.covariances[state], atol=0.04)


def test_a_large_sparse_msm_is_simulated():
    path = MSM(birth_death(np.zeros(5000)), 2).simulate(60_001, seed=0, start=2500).states
    assert path[0] == 2500 and len(path) == 60_001
    assert_allclose(np.bincount(np.diff(path[::2]) + 1) / 30_000, 1 / 3, atol=0.01)


@pytest.mark.parametrize("matrix", [linalg.expm(3 * RATES), driven_cycle()], ids=["reversible", "driven"])
def test_correlation_and_relaxation_agree_with_long_simulations(matrix):
    outputs = normalised(np.random.default_rng(0).random((3, 5)) ** 4)
    model, a, b = HMM(matrix, outputs, 3), np.array([0.0, 1, 2, -1, 1]), np.array([1.0, -1, 0, 2, 0])
    states, labels = model.simulate(2_000_000, seed=0)
    times = [3, 6, 30]
    assert_allclose(
        model.correlation(a, times, b), [np.mean(a[labels[:-t]] * b[labels[t:]]) for t in times], atol=0.01
    )
    starts = np.flatnonzero(states[:-30] == 1)
    assert_allclose(model.relaxation(1, a, times), [a[labels[starts + t]].mean() for t in times], atol=0.01)


@pytest.mark.parametrize("name", ["plain", "bins", "clusters", "gaussian"])
def test_a_model_decodes_its_own_simulation(name):
    model = examples()[name]
    states, seen = model.simulate(5000, seed=2)
    assert_array_equal(model.simulate(5000, seed=2).observations, seen)
    (path,), (posteriors,) = model.viterbi(seen), model.posteriors(seen)
    assert np.mean(path == states) > 0.9 and np.mean(posteriors.argmax(axis=1) == states) > 0.9
    assert np.isfinite(model.log_likelihood(seen))


def test_raw_data_and_its_labels_decode_alike():
    rng = np.random.default_rng(0)
    for name, raw in [("bins", rng.uniform(12, 15, 200)), ("clusters", rng.normal(size=(200, 2)))]:
        model = examples()[name]
        assert model.log_likelihood(raw) == model.log_likelihood(model.discretisation.assign(raw))


def test_decoding_into_given_arrays():
    model, data = HMM(TRANSITIONS, OUTPUTS, 2), [np.array([0, 0, 1, 2, 2]), np.array([2, -1, 2])]
    for decode, out in [
        (model.posteriors, [np.empty((len(labels), 2)) for labels in data]),
        (model.viterbi, [np.empty(len(labels), np.int32) for labels in data]),
    ]:
        decode(data, out=out)
        assert_array_equal(np.concatenate(out), np.concatenate(decode(data)))


def test_data_that_does_not_match_the_model_is_refused():
    model, signal = HMM(TRANSITIONS, Gaussian([0, 1], 1), dt="2 ns", signal_unit="pN"), np.arange(6) / 5
    assert model.log_likelihood(Trajectories(signal, dt="2000 ps")) == model.log_likelihood(signal)
    for data, message in [
        (Trajectories(signal, dt="1 ns"), "frames of 1 ns"),
        (Trajectories(signal, signal_unit="nm"), "in nm"),
        (signal.reshape(3, 2), "2 values a frame"),
        (pmmhmm.Bins([0, 0.5, 1]).assign(signal), "raw signal"),
    ]:
        with pytest.raises(InputError, match=message):
            model.viterbi(data)


def test_dwell_times_at_lag_1_are_the_runs_of_the_decoded_path():
    found = HMM(TRANSITIONS, np.eye(2), dt="2 ms").dwell_times(
        [np.repeat([0, 1, 0, 1], [3, 4, 5, 2]), np.ones(3, int)]
    )
    assert found.durations.tolist() == [6, 8, 10, 4, 6]
    assert found.censored.tolist() == [True, False, False, True, True]
    assert (found.starts.tolist(), found.time_unit) == ([0, 3, 7, 12, 0], "ms")


def test_dwell_times_at_a_longer_lag_count_each_visit_once():
    model = HMM(np.linalg.matrix_power([[0.999, 0.001], [0.002, 0.998]], 12), Gaussian([0, 1], 0.25), 12)
    states, signal = model.simulate(600_000, seed=0)
    jumps, found = np.count_nonzero(np.diff(states)), model.dwell_times(signal)
    assert np.count_nonzero(np.diff(model.viterbi(signal)[0])) > 1.3 * jumps
    assert len(found.states) == pytest.approx(jumps, rel=0.06)
    assert found.durations.sum() == 600_000
    assert_allclose([found.of(0).mean(), found.of(1).mean()], model.lifetimes, rtol=0.15)


def test_long_data_goes_through_files_with_the_same_result(monkeypatch):
    model = HMM(TRANSITIONS, OUTPUTS, 3)
    data = [model.simulate(length, seed=length).observations for length in (3000, 2, 500)]
    durations, frames = model.dwell_times(data).durations, model.sample_frames(data, 20, seed=0)
    monkeypatch.setattr("pmmhmm.preparation.base._BYTES_IN_MEMORY", 10)
    assert_array_equal(model.dwell_times(data).durations, durations)
    assert_array_equal(model.sample_frames(data, 20, seed=0), frames)


def test_frames_are_drawn_by_their_posteriors(monkeypatch):
    monkeypatch.setattr(arrays, "_CHUNK_VALUES", 16)
    model = HMM(TRANSITIONS, OUTPUTS)
    labels = model.simulate(1500, seed=3).observations
    data = [labels[:900], labels[:0], labels[900:]]
    posteriors = np.concatenate(model.posteriors(data))
    for state, pairs in enumerate(model.sample_frames(data, 40_000, seed=0)):
        assert pairs.shape == (40_000, 2) and set(pairs[:, 0]) == {0, 2}
        drawn = np.bincount(pairs[:, 1] + 450 * pairs[:, 0], minlength=1500) / 40_000
        assert_allclose(drawn.cumsum(), posteriors[:, state].cumsum() / posteriors[:, state].sum(), atol=0.01)


def test_an_msm_reads_its_visits_from_the_labels(monkeypatch):
    monkeypatch.setattr(dwells, "CHUNK", 4)
    model, data = MSM(TRANSITIONS, labels=[8, 3]), [np.array([8, 3, 3, 8, 8, 8, -1, 3, 5, 3])]
    with pytest.warns(DataWarning, match="1 of 10 frames have labels"):
        found = model.dwell_times(data)
    assert (found.states.tolist(), found.of(1).tolist()) == ([0, 1, 0, 1, 1], [2])
    with pytest.warns(DataWarning):
        pairs = model.sample_frames(data, 8000, seed=0)
    assert_allclose(np.bincount(pairs[0][:, 1]) / 2000, [1, 0, 0, 1, 1, 1], atol=0.08)
    with pytest.warns(DataWarning, match=r"never visits the states \[1\]"):
        assert model.sample_frames([8, 8], 5)[1].shape == (0, 2)
    with pytest.raises(InputError, match=r"frame 1 is 2\.5"):
        model.dwell_times([8, 2.5])


@pytest.mark.parametrize("count", [0, -3, 2.5, "ten"])
def test_bad_counts(count):
    model = HMM(TRANSITIONS, OUTPUTS)
    with pytest.raises(InputError, match="length must"):
        model.simulate(count)
    with pytest.raises(InputError, match="n must"):
        model.sample_frames([0, 1, 2], count)


def test_the_published_passage_times_of_the_double_well(shared_data):
    model = pmmhmm.fit(np.load(shared_data / "double_well.npz")["dtraj"], 2, 10)
    assert_allclose(sorted([model.mfpt(0, 1), model.mfpt(1, 0)]), [680.7, 699.6], rtol=0.01)

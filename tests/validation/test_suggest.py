"""A quick version of benches/choice.py."""

import pickle

import numpy as np
import pytest
from scipy import signal

import pmmhmm
from pmmhmm import InputError, ModelWarning, suggest, systems

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("n_states", range(2, 7))
def test_random_hmms(n_states):
    system = systems.hmm_workload(n_states, 6 * n_states, [60_000], dwell=15, seed=n_states)
    choice = suggest(system.trajectories)
    assert (choice.n_states, choice.reliable, len(choice.spectrum)) == (n_states, True, n_states - 1)
    assert choice.model.timescales[0] == pytest.approx(system.timescales[0], rel=0.15)


def test_poor_labels_get_a_longer_lag():
    system = systems.double_well(-0.95, n_trajectories=100, length=15_000)
    choice = suggest(system.trajectories)
    assert choice.n_states == 2 and choice.lag >= 16 and choice.reliable
    assert choice.model.timescales[0] == pytest.approx(system.timescales[0], rel=0.15)


def test_bpti_has_three_states_though_likelihood_wants_more(shared_data):
    data = pmmhmm.Trajectories([np.loadtxt(shared_data / "bpti.dtraj", dtype=int)], dt="0.01 us")
    choice = suggest(data)
    assert choice.n_states == 3 and choice.test.passed
    np.testing.assert_allclose(choice.model.timescales, [40, 20], rtol=0.15)


@pytest.mark.parametrize("options", [{"bins": 30}, {"outputs": "gaussian"}])
def test_the_hairpin(shared_data, options):
    choice = suggest(np.load(shared_data / "p5ab_1khz.npz")["force_pN"], **options)
    assert choice.n_states in (2, 3) and choice.reliable and 22 < choice.model.timescales[0] < 33


def test_the_evidence_belongs_to_the_choice(workload):
    data = pmmhmm.Trajectories(workload("short_trace").trajectories, dt="2 ns")
    choice = pickle.loads(pickle.dumps(suggest(data)))
    (candidate,) = choice.candidates
    assert (candidate.n_states, candidate.lag, choice.lag_time) == (2, choice.lag, 2 * choice.lag)
    assert candidate.held_out_gain > 5 * candidate.held_out_error > 0
    assert choice.lag in choice.scan.lags and choice.test.lags[0] == choice.lag
    assert choice.spectrum == pytest.approx(choice.model.timescales, rel=0.2)
    assert all(reason in repr(choice) for reason in choice.reasons)
    fitted = pmmhmm.fit(data, choice.n_states, choice.lag)
    np.testing.assert_allclose(choice.model.timescales, fitted.timescales, rtol=1e-3)


def test_what_is_given_is_kept():
    data = systems.hmm_workload(3, 12, [50_000], dwell=40).trajectories
    choice = suggest(data, lag=3)
    assert (choice.n_states, choice.lag) == (3, 3)
    with pytest.warns(ModelWarning):
        choices = (
            suggest(data, n_states=2, lag=1),
            suggest(data, n_states=1),
            suggest(data, max_states=2, lag=2),
        )
    assert [(choice.n_states, choice.reliable) for choice in choices] == [(2, False), (1, False), (2, False)]


def test_every_other_frame_dark(workload):
    labels = workload("short_trace").trajectories[0].copy()
    labels[1::2] = -1
    choice = suggest(labels)
    assert (choice.n_states, choice.lag % 2, choice.reliable) == (2, 0, True)


def test_labels_that_are_the_states():
    transitions = systems.random_hmm(4, 4, dwell=20)[0]
    assert suggest(pmmhmm.MSM(transitions).simulate(30_000, 0).observations).n_states == 4


@pytest.mark.parametrize("outputs", ["discrete", "gaussian"])
def test_noise_is_called_noise(outputs):
    rng = np.random.default_rng(0)
    data = rng.integers(8, size=5000) if outputs == "discrete" else rng.normal(size=5000)
    with pytest.warns(ModelWarning, match="noise"):
        choice = suggest(data, outputs=outputs)
    assert (choice.n_states, choice.reliable, choice.spectrum.size) == (1, False, 0)


@pytest.mark.parametrize("memory", [0.97, 1.0], ids=["one well", "random walk"])
def test_a_signal_without_states_has_no_plateau(memory):
    data = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=20_000))
    with pytest.warns(ModelWarning):
        choice = suggest(data, bins=20)
    assert not choice.reliable and any("no plateau" in warning for warning in choice.warnings)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([0] * 100, {}, "constant"),
        ([[0, 1], [1, 1]], {}, "three frames"),
        ([0, 1, 1, 0] * 50, {"n_states": 3}, "more states"),
        ([0, 1, 1, 0] * 50, {"n_states": 0}, "number of states"),
        ([0, 1, 1, 0] * 50, {"lag": 200}, "too long"),
        ([0, 1, 1, 0] * 50, {"max_states": 1}, "max_states"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        suggest(data, **options)


def test_with_no_gap_a_rare_slow_process_is_kept(shared_data):
    file = np.load(shared_data / "pentapeptide.npz")
    angles = list(np.concatenate([file["phi"], file["psi"]], axis=-1))
    features = pmmhmm.Trajectories(angles, dt="0.1 ns", periods=[(-np.pi, np.pi)] * angles[0].shape[1])
    choice = suggest(pmmhmm.cluster(features, 5, n_clusters=100, seed=0))
    assert choice.reliable and "No gap" in choice.reasons[0]
    np.testing.assert_allclose(choice.model.timescales[:3], [11.9, 6.2, 4.8], rtol=0.1)

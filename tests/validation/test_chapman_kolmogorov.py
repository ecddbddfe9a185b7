import pickle

import numpy as np
import pytest
from scipy import linalg

import pmmhmm
from pmmhmm import HMM, DataWarning, Gaussian, InputError, chapman_kolmogorov, fit, systems

pytestmark = pytest.mark.filterwarnings("error")

TRANSITIONS, OUTPUTS = systems.random_hmm(3, 12, dwell=30, seed=0)
TRUTH = HMM(TRANSITIONS, OUTPUTS)
CYCLE = 0.95 * np.eye(3) + 0.05 * np.roll(np.eye(3), 1, axis=1)


@pytest.fixture(scope="module")
def labels():
    return TRUTH.simulate(200_000, 0).observations


def short_runs(seed, length, count, start):
    """Many runs of the true model at once, from the distribution `start`."""
    rng = np.random.default_rng(seed)
    states = [rng.choice(3, count, p=start)]
    while len(states) < length:
        states.append((TRANSITIONS.cumsum(axis=1)[states[-1]] < rng.random((count, 1))).sum(axis=1))
    return (OUTPUTS.cumsum(axis=1)[np.transpose(states)] < rng.random((count, length, 1))).sum(axis=2)


def symmetric_timescales(matrix, lag):
    matrix = matrix + matrix.T
    return -lag / np.log(linalg.eigvalsh(matrix, np.diag(matrix.sum(axis=1)))[[-2, -3]])


def test_the_curves_are_those_of_dense_matrices(labels):
    test, memberships = chapman_kolmogorov(TRUTH, labels, [3, 10]), TRUTH.memberships
    assert test.passed and test.lags.tolist() == [1, 3, 10]
    for row, lag in enumerate(test.lags):
        seen = np.bincount(labels[:-lag] * 12 + labels[lag:]).reshape(12, 12) / (len(labels) - lag)
        power = np.linalg.matrix_power(TRANSITIONS, lag)
        exact = OUTPUTS.T @ (TRUTH.stationary_distribution[:, None] * power) @ OUTPUTS
        np.testing.assert_allclose(test.observed[row], symmetric_timescales(seen, lag), rtol=1e-8)
        np.testing.assert_allclose(test.predicted[row], symmetric_timescales(exact, lag), rtol=0.02)
        for matrix, curve, error in ((seen, test.sets.observed, 1e-12), (exact, test.sets.predicted, 0.01)):
            between = memberships.T @ matrix @ memberships
            np.testing.assert_allclose(curve[row], between / between.sum(axis=1, keepdims=True), atol=error)
        weights = OUTPUTS / OUTPUTS.sum(axis=0)
        occupancy = np.linalg.solve(weights @ OUTPUTS.T, weights @ seen.sum(axis=1))
        joint = OUTPUTS.T * occupancy
        frames = np.bincount(labels) / len(labels)
        shift = seen.sum(axis=0) - frames
        within_states = shift - np.linalg.solve(weights @ OUTPUTS.T, weights @ shift) @ OUTPUTS
        later = OUTPUTS * (1 + within_states / frames)
        later /= later.sum(axis=1, keepdims=True)
        predicted = (joint * (seen.sum(axis=1) / joint.sum(axis=1))[:, None]) @ power @ later
        assert test.norm[row] == pytest.approx(linalg.norm(seen - predicted) / linalg.norm(seen), rel=1e-6)
    for compared in (test.timescales, test.sets):
        assert (compared.low < compared.observed).all() and (compared.observed < compared.high).all()
    copy = pickle.loads(pickle.dumps(test))
    assert not copy.sets.low.flags.writeable and test.verdict in repr(copy)


def test_tweezer_needs_three_states(workload):
    system = workload("tweezer")
    tests = [chapman_kolmogorov(fit(system.trajectories, m, system.lag), system.trajectories) for m in (2, 3)]
    assert [test.passed for test in tests] == [False, True]
    assert "more states" in tests[0].verdict and tests[0].misfit.max() > 1


def test_three_wells_need_three_states():
    data = systems.three_wells(1, n_trajectories=100, length=30_000).trajectories
    assert [chapman_kolmogorov(fit(data, m, 200), data).passed for m in (2, 3)] == [False, True]


@pytest.mark.parametrize(
    "layout",
    [(20_000, 1, None), (40, 500, TRUTH.stationary_distribution), (40, 500, [1, 0, 0])],
    ids=["one long", "many short", "off equilibrium"],
)
def test_the_bands_alone_hold_the_true_model(layout):
    failures = 0
    for seed in range(10):
        data = TRUTH.simulate(layout[0], seed).observations if layout[1] == 1 else short_runs(seed, *layout)
        model = fit(data, 3, 1) if seed % 2 else TRUTH
        failures += not chapman_kolmogorov(model, data, [4, 15], tolerance=0).passed
    assert failures <= 1


@pytest.mark.parametrize("speed", [0.7, 1.4])
def test_wrong_rates_fail(labels, speed):
    wrong = HMM(np.eye(3) + speed * (TRANSITIONS - np.eye(3)), OUTPUTS)
    assert not chapman_kolmogorov(wrong, labels).passed


def test_one_state_and_an_msm_fail_on_hidden_states(labels):
    assert not chapman_kolmogorov(fit(labels, 1, 1), labels).passed
    assert not chapman_kolmogorov(pmmhmm.fit_msm(labels, 1), labels, n_sets=3).passed


def test_an_msm_passes_on_a_markov_chain():
    states = TRUTH.simulate(20_000, 0).states
    assert chapman_kolmogorov(pmmhmm.fit_msm(states, 2), states).passed


def test_a_model_from_other_data_gets_wider_bands(labels):
    first, second = labels[:20_000], labels[-20_000:]
    own, other = (chapman_kolmogorov(fit(data, 3, 1), first, [10]) for data in (first, second))
    widths = [(test.sets.high - test.sets.observed).mean() for test in (own, other)]
    assert other.passed and widths[1] / widths[0] == pytest.approx(np.sqrt(2), rel=0.15)


def test_the_direction_of_a_cycle_is_tested():
    data = HMM(CYCLE, OUTPUTS).simulate(50_000, 0).observations
    assert chapman_kolmogorov(fit(data, 3, 1, reversible=False), data).passed
    assert not chapman_kolmogorov(HMM((CYCLE + CYCLE.T) / 2, OUTPUTS), data).passed


def test_more_states_than_labels_on_the_way_to_an_absorbing_state():
    transitions = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]]
    model = HMM(transitions, [[0.8, 0.2], [0.5, 0.5], [0.1, 0.9]], initial_distribution=[1, 0, 0])
    assert chapman_kolmogorov(model, [model.simulate(30, seed).observations for seed in range(200)]).passed


def test_missing_frames_and_new_labels_in_any_order(labels):
    names = 10**12 - 7 * np.arange(12)
    data = names[labels[:50_000]]
    data[::7], data[5::1000] = -1, 3
    with pytest.warns(DataWarning, match=r"new to the model \(3\)"):
        test = chapman_kolmogorov(HMM(TRANSITIONS, OUTPUTS, labels=names), data)
    assert test.passed and len(test.warnings) == 1


def test_thousands_of_rare_labels():
    truth = HMM(*systems.random_hmm(3, 6000, dwell=30, seed=0))
    assert chapman_kolmogorov(truth, truth.simulate(100_000, 0).observations, [5, 30]).passed


def test_bins_are_applied_to_the_raw_signal():
    data = pmmhmm.Trajectories(systems.force_trace().trajectories, dt="1 ms")
    model = fit(data, 3, 2, bins=20)
    raw, binned = (
        chapman_kolmogorov(model, each, ["8 ms"]) for each in (data, model.discretisation.assign(data))
    )
    assert raw.passed and (raw.times.tolist(), raw.time_unit) == ([2, 8], "ms")
    np.testing.assert_array_equal(raw.observed, binned.observed)


@pytest.mark.parametrize("means", [[0, 2.5, 5], [[0, 0, 1], [3, 0, 1], [1, 3, 0]]], ids=["1-D", "3-D"])
def test_gaussian_outputs(means):
    truth = HMM(TRANSITIONS, Gaussian(means, 1.0))
    signal = truth.simulate(60_000, 0).observations
    signal[::11] = np.nan
    models = (truth, fit(signal, 3, 1, outputs="gaussian"), fit(signal, 2, 1, outputs="gaussian"))
    assert [chapman_kolmogorov(model, signal).passed for model in models] == [True, True, False]


def test_the_published_models_pass(shared_data):
    bpti = np.loadtxt(shared_data / "bpti.dtraj", dtype=int)
    force = np.load(shared_data / "p5ab_1khz.npz")["force_pN"]
    with pmmhmm.errors.collect_warnings():
        assert chapman_kolmogorov(fit(bpti, 3, 70), bpti).passed
        assert not chapman_kolmogorov(fit(bpti, 3, 1), bpti).passed
        assert chapman_kolmogorov(fit(force, 3, 1, bins=30), force).passed


def test_trajectories_of_one_step_are_said_to_show_little():
    with pytest.warns(DataWarning, match="only at its own lag"):
        assert chapman_kolmogorov(TRUTH, list(short_runs(0, 2, 5000, [1, 0, 0]))).passed


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ([0, 1], {}, "an HMM or an MSM"),
        (HMM(TRANSITIONS, OUTPUTS, lag=4), {"lags": [6]}, "multiples"),
        (TRUTH, {"lags": [10**6]}, "too few pairs"),
        (TRUTH, {"tolerance": -1}, "tolerance"),
        (TRUTH, {"n_sets": 2}, "hidden states"),
        (HMM(TRANSITIONS, OUTPUTS, labels=range(50, 62)), {}, "none of the labels"),
    ],
)
def test_bad_input_is_named(labels, model, options, message):
    with pytest.raises(InputError, match=message):
        chapman_kolmogorov(model, labels, **options)


@pytest.mark.parametrize("scheme", ["A <-> B", "A1 <-> A2 <-> B"])
def test_frames_that_average_over_time(scheme):
    """A jump process on a fine grid, averaged over each frame."""
    rng, rates = np.random.default_rng(0), np.array([[-0.02, 0.02, 0], [0.05, -0.45, 0.4], [0, 0.3, -0.3]])
    if scheme == "A <-> B":
        rates = np.array([[-0.4, 0.4], [0.3, -0.3]])
    states = pmmhmm.MSM(linalg.expm(rates / 16)).simulate(16 * 40_000, 0).observations
    signal = (states == len(rates) - 1).reshape(-1, 16).mean(axis=1) + rng.normal(0, 0.1, 40_000)
    test = chapman_kolmogorov(pmmhmm.fit_rates(signal, scheme, exposure=1.0), signal, tolerance=0.02)
    assert test.passed and test.set_names[-1] == "B"
    np.testing.assert_allclose(test.predicted[:2, 0], test.observed[:2, 0], rtol=0.05)
    with pmmhmm.errors.collect_warnings():
        assert not chapman_kolmogorov(pmmhmm.fit_rates(signal, scheme), signal, tolerance=0.02).passed


def test_brightness_is_no_process_of_a_photon_model():
    rng = np.random.default_rng(0)
    states = pmmhmm.MSM([[0.94, 0.06], [0.09, 0.91]]).simulate(40_000, 0).observations.reshape(40, -1)
    totals = rng.poisson(10 * np.exp(0.5 * rng.normal(size=(40, 1))), states.shape)
    acceptor = rng.binomial(totals, 0.3 + 0.4 * states)
    data = list(np.stack([totals - acceptor, acceptor], axis=-1))
    assert chapman_kolmogorov(pmmhmm.fit_rates(data, 2, outputs="photons"), data).passed


def test_a_label_that_is_in_no_distant_pair_does_not_upset_the_prediction():
    runs = short_runs(3, 40, 3000, [1, 0, 0])
    ends = np.r_[:10, 30:40]
    runs[:, ends] = np.where(runs[:, ends] == 5, 4, runs[:, ends])
    predicted = chapman_kolmogorov(TRUTH, list(runs), [30]).predicted
    assert (np.nan_to_num(predicted) < 2 * TRUTH.timescales[0]).all()

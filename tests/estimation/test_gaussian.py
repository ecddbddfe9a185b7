import numpy as np
import pytest
from numpy.testing import assert_allclose

from pmmhmm import HMM, DataWarning, Gaussian, InputError, ModelWarning, Trajectories, fit

pytestmark = pytest.mark.filterwarnings("error::pmmhmm.errors.PmmhmmWarning")

CHAIN = [[0.98, 0.015, 0.005], [0.03, 0.95, 0.02], [0.005, 0.01, 0.985]]
TRUTH = HMM(CHAIN, Gaussian([10.0, 11.0, 12.5], [0.4, 0.3, 0.5]))


def fit_signal(signal, n_states=3, lag=1, **options):
    return fit(signal, n_states, lag, outputs="gaussian", **options)


@pytest.fixture(scope="module")
def signal():
    return TRUTH.simulate(60_000, seed=0).observations


@pytest.fixture(scope="module")
def clean(signal):
    return fit_signal(signal)


@pytest.mark.parametrize("lag", [1, 4])
def test_finds_the_truth_through_missing_frames(signal, lag):
    model = fit_signal(np.where(np.random.default_rng(0).random(len(signal)) < 0.2, np.nan, signal), lag=lag)
    assert np.diff(model.fit_info.history).min() > -1e-8
    assert_allclose(model.outputs.means, TRUTH.outputs.means, atol=0.02)
    assert_allclose(model.outputs.stds, TRUTH.outputs.stds, rtol=0.03)
    assert_allclose(model.timescales, TRUTH.timescales, rtol=0.12)


def test_correlated_dimensions():
    covariances = [[[1.0, 0.8], [0.8, 1.0]], [[1.0, -0.5], [-0.5, 2.0]], [[0.5, 0.0], [0.0, 0.3]]]
    truth = HMM(CHAIN, Gaussian([[0.0, 0.0], [1.0, -1.0], [2.0, 2.0]], covariances=covariances))
    model = fit_signal(truth.simulate(60_000, seed=1).observations)
    assert_allclose(model.outputs.means, truth.outputs.means, atol=0.05)
    assert_allclose(model.outputs.covariances, covariances, atol=0.08)
    assert_allclose(model.timescales, truth.timescales, rtol=0.12)


def test_states_that_differ_only_in_width():
    truth = HMM([[0.99, 0.01], [0.01, 0.99]], Gaussian([0.0, 0.0], [1.0, 2.5]))
    assert_allclose(
        np.sort(fit_signal(truth.simulate(40_000, seed=2).observations, 2).outputs.stds),
        [1.0, 2.5],
        rtol=0.03,
    )


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0.0), (1e6, 0.0), (1.0, 1e7)])
def test_the_kinetics_are_the_same_in_any_unit(signal, clean, scale, offset):
    model = fit_signal(signal * scale + offset)
    assert_allclose(model.timescales, clean.timescales, rtol=1e-5)
    assert_allclose(model.outputs.stds, clean.outputs.stds * scale, rtol=1e-5)


@pytest.mark.parametrize("height", [40.0, -1e6, 1e300, np.inf])
def test_isolated_spikes_count_as_missing(signal, clean, height):
    spiked = signal.copy()
    spiked[[0, 777, 30_000, 30_001]] = height
    with pytest.warns(DataWarning, match="4 frame.* spikes"):
        model = fit_signal(spiked)
    assert_allclose(model.timescales, clean.timescales, rtol=0.01)
    with pytest.warns(DataWarning, match="spikes"):
        assert model.log_likelihood(spiked) == pytest.approx(model.fit_info.log_likelihood)


def test_a_rare_distant_state_is_no_spike(signal):
    visited = signal.copy()
    visited[20_000:20_040] = np.random.default_rng(0).normal(40.0, 0.4, 40)
    assert fit_signal(visited, 4).outputs.means[-1] == pytest.approx(40.0, abs=0.3)


def test_a_saturated_plateau_meets_the_variance_floor(signal):
    saturated = np.where(np.arange(len(signal)) % 5_000 < 300, 15.0, signal)
    with pytest.warns(ModelWarning, match="state.s. 3 is held at the variance floor"):
        model = fit_signal(saturated, 4)
    assert np.isfinite(model.fit_info.log_likelihood)
    assert_allclose(model.outputs.means, [*TRUTH.outputs.means, 15.0], atol=0.03)


def test_a_signal_in_whole_counts(signal, clean):
    assert_allclose(
        fit_signal(np.round(signal * 20).astype(np.int16)).timescales, clean.timescales, rtol=0.01
    )


def test_a_periodic_signal_gets_a_warning(signal):
    with pytest.warns(DataWarning, match="do not wrap"):
        fit_signal(Trajectories(signal, periods=(0, 20)))


def test_init_brings_its_gaussian_outputs(signal, clean):
    assert_allclose(fit(signal, 3, 1, init=TRUTH).timescales, clean.timescales, rtol=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.full(100, 2.5), {}, "constant"),
        (np.full(100, np.nan), {}, "finite frames"),
        (np.arange(100.0), {"bins": 10}, "Leave out bins"),
        (np.arange(100.0), {"init": HMM(CHAIN, np.eye(3))}, "outputs on labels"),
    ],
)
def test_bad_signals(data, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_signal(data, **options)

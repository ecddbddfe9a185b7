import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import pmmhmm
from pmmhmm import ConvergenceWarning, DataWarning, InputError, ModelWarning, Scheme, fit_rates
from pmmhmm.estimation.rates import cell_data

pytestmark = pytest.mark.filterwarnings("error")

TWO = np.array([[0, 0.06], [0.09, 0]])
FAST = np.array([[0, 0.35], [0.5, 0]])
DRIVEN = np.array([[0, 0.12, 0.03], [0.04, 0, 0.14], [0.16, 0.04, 0]])
BALANCED = np.array([[0, 0.06, 0.09], [0.03, 0, 0.06], [0.03, 0.04, 0]])
BURSTS = np.array([[0, 0.01, 0], [0.04, 0, 0.2], [0, 0.15, 0]])


def assert_rates(model, rates, rtol):
    np.testing.assert_allclose(model.rate_matrix.clip(0) * model.dt, rates, rtol=rtol)


@pytest.fixture(scope="module")
def trace(record):
    return record(TWO, [0.3, 0.7])


@pytest.mark.parametrize("exposure", [0.5, 1.0])
def test_fast_rates_are_found_in_frames_that_average(record, exposure):
    signal = record(FAST, [0.3, 0.7], noise=0.05, exposure=exposure)
    assert_rates(fit_rates(signal, 2, exposure=exposure), FAST, 0.06)
    fitted = fit_rates(signal, 2, exposure="fit")
    assert fitted.exposure == pytest.approx(exposure, abs=0.06)
    with pytest.warns(ModelWarning, match="average over time"):
        fit_rates(signal, 2)


def test_instants_give_what_the_gaussian_hmm_gives(trace):
    data = pmmhmm.Trajectories(trace, dt="20 ms")
    model, peer = fit_rates(data, 2), pmmhmm.fit(data, 2, 1, outputs="gaussian")
    np.testing.assert_allclose(model.rate_matrix, peer.rate_matrix, rtol=3e-3)
    np.testing.assert_allclose(model.outputs.stds, peer.outputs.stds, rtol=3e-3)
    assert model.log_likelihood(data) == pytest.approx(model.fit_info.log_likelihood)


@pytest.mark.parametrize("photons", [3, 60])
def test_photons(record, photons):
    counts = record(TWO / 2, [0.2, 0.75], 40_000, exposure=1.0, photons=photons)
    model = fit_rates(counts, "L <-> H", exposure=1.0, outputs="photons")
    assert_rates(model, TWO / 2, 0.12)
    np.testing.assert_allclose(model.outputs.efficiencies, [0.2, 0.75], atol=0.01)


@pytest.mark.parametrize(("rates", "balanced"), [(DRIVEN, False), (BALANCED, True)])
def test_a_test_decides_on_detailed_balance(record, rates, balanced):
    signal = record(rates, [0.1, 0.5, 0.9], 50_000, exposure=1.0)
    model = fit_rates(signal, 3, exposure=1.0)
    assert model.reversible == model.fit_info.reversible == balanced
    assert_rates(model, rates, 0.2)
    assert fit_rates(signal, 3, exposure=1.0, reversible=not balanced).reversible != balanced


def test_it_finds_which_level_is_which(record):
    cycle = np.array([[0, 0.05, 0], [0, 0, 0.1], [0.03, 0, 0]])
    model = fit_rates(record(cycle, [0.1, 0.9, 0.5]), "A -> B -> C -> A")
    np.testing.assert_allclose(model.outputs.means, [0.1, 0.9, 0.5], atol=0.01)
    assert_rates(model, cycle, 0.15)
    model = fit_rates(record(BURSTS, [0, 0, -1], 100_000, noise=0.2), "C1 <-> C2 <-> O")
    assert (model.state_names, model.state_levels) == (("C1", "C2", "O"), ("C", "C", "O"))
    assert_rates(model, BURSTS, 0.2)


@pytest.mark.parametrize(
    ("scheme", "means"),
    [("X <-> Y", [0.3, 0.7]), ("high <-> low", [0.7, 0.3]), (Scheme("X <-> Y", {"X": 0.8}), [0.7, 0.3])],
)
def test_names_and_guesses_settle_a_symmetric_scheme(trace, scheme, means):
    np.testing.assert_allclose(fit_rates(trace, scheme).outputs.means, means, atol=0.01)


def test_a_step_with_no_way_back(record):
    rates = np.array([[0, 0.03], [0, 0]])
    traces = [record(rates, [0.8, 0.2], 100, seed=seed) for seed in range(300)]
    assert_rates(fit_rates(traces, "S -> P"), rates, 0.15)


def test_eight_levels_and_sixteen_states(record):
    rates = np.diag(np.resize([0.03, 0.2], 15), 1) + np.diag(np.resize([0.04, 0.15], 15), -1)
    signal = record(rates, np.arange(16) // 2, 40_000, noise=0.2)
    model = fit_rates(signal, " <-> ".join(level + number for level in "ABCDEFGH" for number in "12"))
    assert np.median(np.abs(model.rate_matrix[rates > 0] / rates[rates > 0] - 1)) < 0.12


def test_flaws_of_the_signal_leave_the_rates_alone(trace):
    clean = fit_rates(trace, 2).rate_matrix.clip(0)
    for changed in (np.round(8 * trace).astype(int), 1e-12 * trace + 1e-9, trace.clip(0.25, 0.75)):
        assert_rates(fit_rates(changed, 2), clean, 0.02)
    with pytest.warns(DataWarning, match="count as missing"):
        model = fit_rates(np.where(np.arange(len(trace)) % 200, trace, 1e4), 2)
    assert_rates(model, clean, 0.02)
    assert fit_rates(np.round(8 * trace), 2).outputs.stds == pytest.approx(8 * 0.08, rel=0.03)


def test_rates_that_cannot_be_told_apart_are_named(record):
    with pytest.warns(ModelWarning, match="cannot tell some rates apart.*C1 -> O") as caught:
        model = fit_rates(record(BURSTS, [0, 0, 1], 40_000, noise=0.2), "C1 <-> C2 <-> O <-> C1")
    assert model.fit_info.warnings == (str(caught[0].message),)


def test_a_needless_level_and_an_early_end_are_told(trace):
    with pytest.warns(ModelWarning):
        fit_rates(trace, 3)
    with pytest.warns(ConvergenceWarning):
        assert not fit_rates(trace, 2, max_iter=0).fit_info.converged


def test_noise_that_outlasts_a_frame_is_told(record):
    noise = lfilter([0.07], [1, -0.75], np.random.default_rng(0).normal(size=20_000))
    with pytest.warns(ModelWarning, match="noise outlasts"):
        fit_rates(record(TWO / 10, [0.3, 0.7], noise=0.0) + noise, 2)


@pytest.mark.parametrize("rates", [DRIVEN, DRIVEN / 100])
def test_data_beyond_its_part_gives_the_same_fit(record, rates, monkeypatch):
    signal = record(rates, [0.1, 0.5, 0.9], 100_000, exposure=1.0)
    whole = fit_rates(signal, 3, exposure=1.0)
    errors = pmmhmm.uncertainty(whole, signal, seed=0).values("lifetimes").std(axis=0)
    monkeypatch.setattr(cell_data, "_PART_FRAMES", 20_000)
    model = fit_rates(signal, 3, exposure=1.0, bins=whole.discretisation)
    assert model.fit_info.log_likelihood == pytest.approx(whole.fit_info.log_likelihood, abs=0.5)
    found = pmmhmm.uncertainty(model, signal, seed=0).values("lifetimes").std(axis=0)
    np.testing.assert_allclose(found, errors, rtol=0.25)


def test_init_and_an_equilibrium_start(trace):
    model = fit_rates(trace, "H <-> L")
    again = fit_rates(trace, "A <-> B", init=model, start="equilibrium")
    assert_rates(again, model.rate_matrix.clip(0), 0.01)
    np.testing.assert_array_equal(again.initial_distribution, again.stationary_distribution)


@pytest.mark.parametrize("photons", [None, 20])
def test_the_model_is_an_ordinary_one(record, photons, tmp_path):
    signal, path = record(TWO, [0.2, 0.8], exposure=0.5, photons=photons, states=True)
    outputs = "photons" if photons else "gaussian"
    model = fit_rates(signal, "L <-> H", exposure="fit", outputs=outputs)
    assert np.mean(model.viterbi(signal)[0] == path) > 0.97
    np.testing.assert_allclose(model.output_probabilities.sum(axis=1), 1)
    model.save(tmp_path / "model")
    for copy in (pmmhmm.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert (repr(copy), copy.log_likelihood(signal)) == (repr(model), model.log_likelihood(signal))
    np.testing.assert_array_equal(model.submodel([1, 0]).rate_matrix, model.rate_matrix[::-1, ::-1])
    again = fit_rates(model.simulate(60_000, seed=1).observations, 2, exposure="fit", outputs=outputs)
    assert_rates(again, model.rate_matrix.clip(0), 0.08)
    assert again.exposure == pytest.approx(model.exposure, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": 1.5}, "exposure must be"),
        ({"outputs": "discrete"}, "outputs must be"),
        ({"outputs": "photons"}, "two columns"),
        ({"reversible": "no"}, "reversible must be"),
        ({"scheme": "A -> B -> C -> A", "reversible": True}, "A -> B, B -> C, C -> A"),
        ({"scheme": "A -> B", "start": "equilibrium"}, "no way back"),
        ({"scheme": Scheme("A <-> B", {"A": 30})}, "outside the signal"),
        ({"data": np.ones(100)}, "constant"),
        ({"data": np.full(100, np.nan)}, "too few"),
        ({"data": np.random.default_rng(0).random((100, 2))}, "fret"),
        ({"data": np.random.default_rng(0).random((100, 2)), "outputs": "photons"}, "whole numbers"),
    ],
)
def test_bad_input_is_named(trace, options, message):
    with pytest.raises(InputError, match=message):
        fit_rates(**{"data": trace, "scheme": 2} | options)

"""Error bars as users see them."""

import dataclasses
import pickle

import numpy as np
import pytest

import pmmhmm
from pmmhmm import HMM, Gaussian, InputError, ModelWarning, fit, systems, uncertainty
from pmmhmm.distributed.connection import connect
from pmmhmm.error_bars.uncertainty import bootstrap_prepared
from pmmhmm.errors import collect_warnings
from pmmhmm.estimation.prepared_data import prepare

pytestmark = pytest.mark.filterwarnings("error::pmmhmm.PmmhmmWarning", "error::RuntimeWarning")
both_methods = pytest.mark.parametrize("method", ["bootstrap", "bayes"])

TRUTH = HMM([[0.98, 0.02], [0.04, 0.96]], [[0.7, 0.2, 0.08, 0.02], [0.02, 0.08, 0.2, 0.7]])


@pytest.fixture(scope="module")
def trace():
    return TRUTH.simulate(8000, seed=1).observations


@pytest.fixture(scope="module")
def errors(trace):
    return uncertainty(fit(pmmhmm.Trajectories([trace], dt="2 ms"), 2, 2), trace, seed=0)


def holds(errors, quantity, value, level=0.95):
    low, high = errors.interval(quantity, level)
    return bool(np.all((low <= value) & (value <= high)))


def standard_scores(errors, quantity, truth):
    values = errors.values(quantity)
    return np.abs(values.mean(axis=0) - truth) / values.std(axis=0)


@pytest.mark.parametrize(
    "name",
    [
        "timescales",
        "lifetimes",
        "stationary_distribution",
        "transition_matrix",
        "rate_matrix",
        "output_probabilities",
        "memberships",
    ],
)
def test_an_interval_has_the_shape_and_units_of_its_attribute(errors, name):
    value, (low, high) = getattr(errors.model, name), errors.interval(name)
    assert low.shape == high.shape == value.shape
    assert (low < value).all() and (value < high).all()


def test_functions_and_methods_are_quantities(errors):
    low, high = errors.interval(lambda model: model.mfpt(0, 1))
    assert isinstance(low, float) and low < errors.model.mfpt(0, 1) < high
    assert holds(errors, "free_energies", errors.model.free_energies())


def test_the_interval_is_a_pair_of_quantiles(errors):
    expected = np.quantile(errors.values("lifetimes"), [0.1, 0.9], axis=0, method="weibull")
    np.testing.assert_allclose(errors.interval("lifetimes", 0.8), expected)


def test_infinite_and_undefined_values(errors):
    middle = np.median(errors.values("timescales"))
    low, high = errors.interval(lambda model: np.inf if model.timescales[0] > middle else 1.0)
    assert (low, high) == (1.0, np.inf)
    with pytest.warns(ModelWarning, match="NaN in some"):
        assert np.isnan(errors.interval(lambda model: np.nan if model.timescales[0] > middle else 1.0)).all()


def test_eigenvectors_keep_their_sign():
    data = HMM([[0.97, 0.03], [0.03, 0.97]], TRUTH.outputs).simulate(8000, seed=0).observations
    low, high = uncertainty(fit(data, 2, 1), data, seed=0).interval("right_eigenvectors")
    assert (low * high > 0).all()


def test_a_level_beyond_the_samples_warns(errors):
    with pytest.warns(ModelWarning, match="too few"):
        errors.interval("timescales", 0.999)


def test_it_is_frozen_and_pickles(errors):
    with pytest.raises(dataclasses.FrozenInstanceError):
        errors.method = "bayes"
    copy = pickle.loads(pickle.dumps(errors))
    np.testing.assert_array_equal(copy.interval("timescales"), errors.interval("timescales"))
    assert len(copy.samples) == 200 and copy.samples[0].time_unit == "ms"
    assert copy.block_length * copy.n_blocks == pytest.approx(16_000)


@both_methods
def test_a_seed_gives_the_same_samples_on_any_threads(trace, method):
    model = fit(trace, 2, 1)
    one, three, other = (
        uncertainty(model, trace, method, 7, seed, threads=threads).values("transition_matrix")
        for seed, threads in ((5, 1), (5, 3), (6, 1))
    )
    np.testing.assert_array_equal(one, three)
    assert len(one) == 7 and not np.array_equal(one, other)


def test_prepared_data_gives_the_same_samples(trace):
    model = fit(trace, 2, 3)
    with prepare(trace) as prepared:
        prepared = bootstrap_prepared(prepared, model, 20, 4)
    np.testing.assert_array_equal(
        prepared.values("timescales"), uncertainty(model, trace, n_samples=20, seed=4).values("timescales")
    )


@both_methods
@pytest.mark.parametrize(
    "options", [{"start": "equilibrium"}, {"stationary_distribution": [2 / 3, 1 / 3]}], ids=str
)
def test_samples_keep_the_constraints_of_a_saved_fit(trace, tmp_path, method, options):
    fit(trace, 2, 1, **options).save(tmp_path / "model")
    errors = uncertainty(pmmhmm.load_model(tmp_path / "model"), trace, method, seed=0)
    populations = errors.values("stationary_distribution")
    held = options.get("stationary_distribution", errors.values("initial_distribution"))
    np.testing.assert_allclose(populations, np.broadcast_to(held, populations.shape), rtol=1e-8)
    assert standard_scores(errors, "timescales", TRUTH.timescales) < 3


@both_methods
@pytest.mark.parametrize("reversible", [True, False])
def test_gaussian_outputs_in_two_correlated_dimensions(method, reversible):
    ahead, back = (0.02, 0.02) if reversible else (0.04, 0.005)
    cycle = np.roll(np.eye(3), 1, axis=1)
    outputs = Gaussian([[0, 0], [1, -1], [2, 1]], covariances=np.tile([[0.4, 0.3], [0.3, 0.4]], (3, 1, 1)))
    truth = HMM((1 - ahead - back) * np.eye(3) + ahead * cycle + back * cycle.T, outputs)
    states, signal = truth.simulate(6000, seed=0)
    counts = np.histogram2d(states[:-1], states[1:], 3)[0]
    errors = uncertainty(fit(signal, 3, 1, outputs="gaussian", reversible=reversible), signal, method, seed=0)
    assert {sample.reversible for sample in errors.samples} == {reversible}
    assert standard_scores(errors, "transition_matrix", counts / counts.sum(axis=1)[:, None]).max() < 2
    assert standard_scores(errors, "outputs.covariances", outputs.covariances).max() < 4
    # The states overlap little, so each mean is known about as well as that of 2,000 frames.
    np.testing.assert_allclose(errors.values("outputs.means").std(axis=0), np.sqrt(0.4 / 2000), rtol=0.35)


@both_methods
def test_bins_on_a_raw_signal_with_missing_frames(method):
    truth = HMM(TRUTH.transition_matrix, Gaussian([0.0, 2.0], 0.6))
    signal = truth.simulate(12_000, seed=0).observations.copy()
    signal[::7] = signal[3000:7000] = np.nan
    model = fit(signal, 2, 1, bins=8)
    errors = uncertainty(model, signal, method, seed=0)
    assert errors.samples[0].discretisation is model.discretisation
    assert standard_scores(errors, "lifetimes", truth.lifetimes).max() < 3


def test_a_model_by_hand_keeps_its_order_of_states_and_labels(trace):
    # The rarer state is first, the labels fall, and the label 9 is not in the data.
    outputs = np.column_stack([np.zeros(2), TRUTH.output_probabilities[::-1, ::-1]])
    model = HMM(TRUTH.transition_matrix[::-1, ::-1], outputs, labels=[9, 3, 2, 1, 0])
    with pytest.warns(ModelWarning, match="not the best fit"):
        errors = uncertainty(model, trace, seed=0)
    assert errors.samples[0].labels.tolist() == [9, 3, 2, 1, 0] and "not the best fit" in errors.warnings[0]
    np.testing.assert_allclose(errors.values("output_probabilities").mean(axis=0), outputs, atol=0.03)
    fitted = fit(trace, 2, 1).lifetimes[::-1]
    np.testing.assert_allclose(np.median(errors.values("lifetimes"), axis=0), fitted, rtol=0.03)


def test_labels_that_the_model_lacks_count_as_missing(trace):
    data = trace.copy()
    data[5] = 7
    with pytest.warns(pmmhmm.DataWarning, match="new to the model"):
        errors = uncertainty(fit(trace, 2, 1), data, n_samples=5, seed=0)
    assert errors.values("output_probabilities").shape == (5, 2, 4)


@both_methods
def test_forbidden_transitions_stay_forbidden(method):
    truth = HMM([[0.97, 0.03, 0], [0.03, 0.94, 0.03], [0, 0.03, 0.97]], 0.85 * np.eye(3) + 0.05)
    data = truth.simulate(6000, seed=0).observations
    matrices = uncertainty(fit(data, 3, 1, init=truth), data, method, 20, 0).values("transition_matrix")
    assert ((matrices == 0).sum(axis=(1, 2)) == 2).all()


def test_states_of_equal_population_do_not_swap():
    data = HMM([[0.97, 0.03], [0.03, 0.97]], TRUTH.outputs).simulate(8000, seed=0).observations
    errors = uncertainty(fit(data, 2, 1), data, seed=0)
    assert holds(errors, "stationary_distribution", 0.5)
    assert np.ptp(errors.interval("output_probabilities"), axis=0).max() < 0.1


def test_the_slowest_process_of_bpti_is_called_rare(shared_data):
    data = pmmhmm.Trajectories([np.loadtxt(shared_data / "bpti.dtraj", dtype=int)], dt="10 ns")
    with pytest.warns(ModelWarning, match="only a few times.*slowest process") as caught:
        errors = uncertainty(fit(data, 3, 70), data, seed=0)
    assert "process 2" not in str(caught[0].message)
    low, high = errors.interval("timescales")
    assert high[0] > 5 * low[0]


def test_the_short_trace_gets_no_warning(workload):
    data = workload("short_trace").trajectories
    assert uncertainty(fit(data, 2, 20), data, seed=0).warnings == ()


@both_methods
def test_one_visit_gives_the_wide_interval_of_one_waiting_time(method):
    data = np.repeat([0, 1, 0], [10_000, 40, 10_000])
    with pytest.warns(ModelWarning, match="few times"):
        errors = uncertainty(fit(data, 2, 1), data, method, seed=0)
    low, high = errors.interval(lambda model: model.lifetimes[1])
    assert low < 40 / 2.5 and high > 40 * 8  # exactly, 40 / 3.7 to 40 × 39


def test_a_needless_state_warns_of_mixing_and_spares_the_slow_timescale(trace):
    with collect_warnings():
        errors = uncertainty(fit(trace, 3, 1), trace, "bayes", seed=0)
    assert any("R-hat" in warning for warning in errors.warnings)
    assert errors.r_hat > 1.05 or errors.effective_samples < 80
    low, high = errors.interval("timescales", 0.8)
    assert TRUTH.timescales[0] / 2 < low[0] < high[0] < 2 * TRUTH.timescales[0]


def test_refits_take_over_where_a_needless_state_leaves_the_optimum_flat():
    data = TRUTH.simulate(4000, seed=1).observations
    twins = HMM(
        [[0.59, 0.39, 0.02], [0.39, 0.59, 0.02], [0.02, 0.02, 0.96]], TRUTH.output_probabilities[[0, 0, 1]]
    )
    with collect_warnings():
        slowest = uncertainty(twins, data, n_samples=20, seed=0).values("timescales")[:, 0]
    assert 0.05 < np.log(slowest).std() < 0.25  # about 100 jumps


def test_a_cluster_gives_the_local_samples():
    pytest.importorskip("distributed")
    signal = HMM(TRUTH.transition_matrix, Gaussian([0.0, 2.0], 0.6)).simulate(6000, seed=0).observations
    model = fit(signal, 2, 2, bins=4)
    with connect("1") as client:
        remote = uncertainty(model, signal, n_samples=10, seed=0, client=client)
    local = uncertainty(model, signal, n_samples=10, seed=0)
    np.testing.assert_allclose(remote.values("timescales"), local.values("timescales"), rtol=1e-5)


@both_methods
def test_a_progress_bar_is_shown_on_request(trace, capsys, method):
    uncertainty(fit(trace, 2, 1), trace, method, 5, progress=True)
    assert method in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "jackknife"}, "method must be"),
        ({"n_samples": 1}, "n_samples"),
        ({"n_samples": 2.5}, "n_samples"),
        ({"seed": -1}, "seed"),
        ({"method": "bayes", "client": object()}, "dask.distributed.Client"),
        ({"model": "model.npz"}, "must be an HMM"),
        ({"data": np.array([7, 8, 7, 8])}, "none of the labels"),
        ({"data": np.array([0])}, "too long"),
        ({"data": np.array([0, 1])}, "too little data"),
        ({"model": HMM(np.eye(2), np.eye(2)), "data": np.array([0, 1, 0, 1])}, "probability zero"),
    ],
)
def test_bad_arguments(trace, options, message):
    with pytest.raises(InputError, match=message):
        uncertainty(**{"model": TRUTH, "data": trace, **options})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["timescale"], "Did you mean 'timescales'"),
        (["mfpt"], "needs arguments"),
        (["time_unit"], "no interval"),
        ([3], "name of an attribute"),
        ([lambda model: 1j], "complex"),
        (["timescales", 95], "between 0 and 1"),
    ],
)
def test_bad_quantities(errors, arguments, message):
    with pytest.raises(InputError, match=message):
        errors.interval(*arguments)


def test_samples_that_cannot_fit_in_memory_are_refused(trace):
    with pytest.raises(pmmhmm.LimitError, match="Ask for at most"):
        uncertainty(HMM(*systems.random_hmm(2, 1000)), trace, n_samples=1_000_000)


def test_the_bootstrap_keeps_the_output_prior_of_the_fit(trace):
    model = fit(trace, 2, 1, output_prior=2000)
    errors = uncertainty(model, trace, seed=0)
    assert not errors.warnings
    assert holds(errors, "output_probabilities", model.output_probabilities)

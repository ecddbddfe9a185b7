import numpy as np
import pytest
from scipy import stats

from pmmhmm import ModelWarning, fit_rates, uncertainty

pytestmark = pytest.mark.filterwarnings("error")

ROW = np.array([[0, 0.04, 0], [0.06, 0, 0.03], [0, 0.05, 0]])


@pytest.mark.parametrize("method", ["bootstrap", "bayes"])
def test_slow_clear_jumps_have_the_errors_of_a_count(record, method):
    signal, path = record([[0, 0.004], [0.01, 0]], [0, 1], 30_000, states=True)
    errors = uncertainty(fit_rates(signal, 2), signal, method, 400, seed=0)
    jumps, frames = np.count_nonzero(np.diff(path) > 0), np.count_nonzero(path == 0)
    low, high = errors.interval(lambda model: model.rate_matrix[0, 1])
    np.testing.assert_allclose([low, high], stats.gamma.ppf([0.025, 0.975], jumps + 0.5) / frames, rtol=0.07)
    assert errors.values("outputs.means")[:, 0].std() == pytest.approx(0.08 / np.sqrt(frames), rel=0.25)


@pytest.mark.parametrize("method", ["bootstrap", "bayes"])
def test_a_rate_that_is_never_seen_has_an_upper_bound(record, method):
    rates = ROW / 10
    signal, path = record(rates, [0, 1, 2], 10_000, states=True)
    assert not np.any(np.abs(np.diff(path)) == 2)
    model = fit_rates(signal, 3, reversible=False)
    low, high = uncertainty(model, signal, method, 400, seed=0).interval("rate_matrix")
    jumps = np.count_nonzero(path == 0) * np.array([low[0, 2], high[0, 2]])
    assert jumps[0] < 0.01 and 1.8 < jumps[1] < 4.5


def test_samples_keep_the_constraints_of_the_fit(record):
    signal = record(ROW + 0.02 * np.eye(3)[::-1] * [1, 0, 0.4], [0, 1, 2], exposure=1.0)
    model = fit_rates(signal, 3, exposure="fit", reversible=True)
    samples = uncertainty(model, signal, n_samples=50, seed=0).samples
    assert all(sample.reversible and sample.scheme == model.scheme for sample in samples)
    assert 0 < np.std([sample.exposure for sample in samples]) < 0.05


def test_the_bootstrap_widens_where_molecules_differ(record):
    speeds = np.resize([0.5, 2.0], 60)
    traces = [record(s * np.array([[0, 0.05], [0.05, 0]]), [0, 1], 600, seed=i) for i, s in enumerate(speeds)]
    model = fit_rates(traces, 2)
    spread = uncertainty(model, traces, seed=0).values("rate_matrix")[:, 0, 1].std() / model.rate_matrix[0, 1]
    assert spread == pytest.approx(speeds.std() / speeds.mean() / np.sqrt(60), rel=0.35)


def test_a_loose_first_state_leaves_the_rates_alone(record):
    rates = [[0, 0.05], [0.05, 0]]
    traces = [record(rates, [0, 1], seed=0), record(rates, [1, 0], seed=1)]
    low, high = uncertainty(fit_rates(traces, 2), traces, seed=0).interval("lifetimes")
    np.testing.assert_allclose(np.log(high / low), 2 * 1.96 / np.sqrt(1000), rtol=0.3)


def test_a_model_of_other_data_is_fitted_first(record):
    model = fit_rates(record(ROW, [0, 1, 2]), "A <-> B <-> C")
    with pytest.warns(ModelWarning, match="not the best fit"):
        errors = uncertainty(model, record(2 * ROW, [0, 1, 2]), seed=0)
    assert errors.interval("rate_matrix")[0][0, 1] > 1.5 * ROW[0, 1]

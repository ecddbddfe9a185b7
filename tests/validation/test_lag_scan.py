import pickle

import numpy as np
import pytest

import pmmhmm
from pmmhmm import DataWarning, InputError, ModelWarning, implied_timescales, systems

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def trace(workload):
    return workload("short_trace").trajectories


def test_each_row_is_the_separate_fit_in_the_users_unit_and_order(trace):
    data = pmmhmm.Trajectories(trace, dt="2 ns")
    scan = implied_timescales(data, 2, ["20 ns", 1, 4, 4])
    assert (scan.lags.tolist(), scan.lag_times.tolist()) == ([10, 1, 4, 4], [20, 2, 8, 8])
    for row, lag in enumerate(scan.lags):
        np.testing.assert_allclose(scan.hmm[row], pmmhmm.fit(data, 2, lag).timescales)
        np.testing.assert_allclose(scan.msm[row], pmmhmm.fit_msm(data, lag).timescales[:1])
        np.testing.assert_allclose(scan.pmm[row], pmmhmm.fit_pmm(data, 2, lag).timescales)
    assert scan.hmm_low is None and scan.reasons == (None,) * 4 and scan.warnings == ()
    copy = pickle.loads(pickle.dumps(scan))
    assert not copy.hmm.flags.writeable and repr(copy) == repr(scan) and "20 ns" in repr(scan)


def test_default_lags_run_from_one_frame_towards_the_timescale(workload):
    system = workload("short_trace")
    scan = implied_timescales(system.trajectories, 2)
    assert scan.lags[0] == 1 and system.timescales[0] / 4 < scan.lags[-1] < system.timescales[0]
    np.testing.assert_allclose(scan.hmm, system.timescales[0], rtol=0.15)


def test_a_lag_that_is_too_long_leaves_the_others(trace):
    with pytest.warns(DataWarning, match="too long") as caught:
        scan = implied_timescales(trace, 2, [2, 40_000, 10**9])
    assert len(caught) == 1
    assert np.isfinite(scan.hmm[0]).all() and np.isnan([scan.hmm[1:], scan.msm[1:], scan.pmm[1:]]).all()
    assert scan.reasons[0] is None and "too long" in scan.reasons[1] and scan.models[1] is None


def test_a_lag_with_no_pairs_leaves_the_others(trace):
    labels = trace[0].astype(float)
    labels[1::2] = np.nan
    with pytest.warns(DataWarning, match="missing frame"):
        scan = implied_timescales(labels, 2, [2, 3])
    assert np.isfinite(scan.hmm[:, 0]).tolist() == [True, False]


def test_a_warning_of_every_lag_is_given_once(trace):
    with pytest.warns(DataWarning, match="At every lag.*too short") as caught:
        scan = implied_timescales([*trace, trace[0][:1]], 2, [1, 2, 3, 5])
    assert [str(warning.message) for warning in caught] == list(scan.warnings) and len(caught) == 1


def test_more_states_than_the_data_holds_have_no_pmm(trace):
    with pytest.warns(pmmhmm.PmmhmmWarning):
        scan = implied_timescales(trace[0][:8000], 3, [3, 6], max_iter=20)
    assert np.isfinite(scan.hmm).all() and np.isfinite(scan.pmm).tolist() == [[True, False]] * 2


def test_a_neighbour_finds_the_better_optimum_on_bpti(shared_data):
    data = np.loadtxt(shared_data / "bpti.dtraj", dtype=int)
    with pmmhmm.errors.collect_warnings():
        scan = implied_timescales(data, 3, [5, 70, 100])
        starts = [pmmhmm.fit(data, 3, 5, init=init) for init in (None, scan.models[2])]
    best = max(model.fit_info.log_likelihood for model in starts)
    assert scan.models[0].fit_info.log_likelihood > best - 0.2
    np.testing.assert_allclose(scan.hmm[1], [4360, 2190], rtol=0.03)
    np.testing.assert_allclose(scan.msm[1], [3650, 1590], rtol=0.03)


@pytest.mark.parametrize("options", [{"bins": 25}, {"outputs": "gaussian", "reversible": False}])
def test_a_signal(options):
    system = systems.force_trace(length=50_000)
    scan = implied_timescales(system.trajectories, 3, [1, 3], **options)
    np.testing.assert_allclose([scan.hmm, scan.pmm], np.tile(system.timescales, (2, 2, 1)), rtol=0.25)


def test_intervals_hold_the_truth_and_follow_the_seed(workload):
    system = workload("short_trace")
    scan, again = (implied_timescales(system.trajectories, 2, [4], intervals=True, seed=1) for _ in range(2))
    assert scan.hmm_low[0, 0] < system.timescales[0] < scan.hmm_high[0, 0] < 2 * scan.hmm_low[0, 0]
    assert scan.hmm_low == again.hmm_low


def test_there_is_one_progress_bar(trace, capsys):
    implied_timescales(trace, 2, [1, 2], progress=True)
    shown = capsys.readouterr().err
    assert "lag scan" in shown and "fit" not in shown


def test_noise_gets_lags_and_a_warning():
    with pytest.warns(ModelWarning):
        scan = implied_timescales(np.random.default_rng(0).integers(4, size=2000), 2, tol=0.1)
    assert np.isnan(scan.pmm).all()


@pytest.mark.parametrize(
    ("n_states", "lags", "message"),
    [(2, [], "empty"), (2, [1, 0], "lag"), (2, [1.5], "lag"), (0, [1], "states"), (11, [1], "more states")],
)
def test_bad_input_is_named(trace, n_states, lags, message):
    with pytest.raises(InputError, match=message):
        implied_timescales(trace, n_states, lags)

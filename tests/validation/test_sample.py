"""The choice on part of the data, and the quick scan round a model."""

import numpy as np
import pytest

import pmmhmm
from pmmhmm import systems
from pmmhmm.estimation.prepared_data import PreparedData, prepare, prepared_for
from pmmhmm.validation import sample
from pmmhmm.validation.lag_doubts import doubts_of_lag
from pmmhmm.validation.lag_scan import scan_around
from pmmhmm.validation.scan_intervals import quick_interval

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("dwell", "most"), [(10, 1 << 23), (600, 1 << 23), (600, 1 << 15)])
def test_only_the_last_fit_runs_on_all_of_long_data(monkeypatch, dwell, most):
    """A part will do, or a few lagged sequences, or every few frames."""
    monkeypatch.setattr(sample, "_FEWEST_FRAMES", 1 << 14)
    monkeypatch.setattr(sample, "_MOST_FRAMES", most)
    data = pmmhmm.Trajectories(systems.hmm_workload(2, 8, [300_000], dwell=dwell).trajectories, dt="2 ns")
    e_step, on_all = PreparedData.e_step, []

    def recorded(prepared, n_states, lag, *, phase_step=1, blocks=None):
        on_all.append(prepared.n_frames == 300_000 and phase_step == 1 and lag > 2)
        return e_step(prepared, n_states, lag, phase_step=phase_step, blocks=blocks)

    monkeypatch.setattr(PreparedData, "e_step", recorded)
    choice = pmmhmm.suggest(data)
    assert sum(on_all) <= 1 and (choice.n_states, choice.reliable) == (2, True)
    model, scan = choice.model, choice.scan
    np.testing.assert_allclose(model.timescales, pmmhmm.fit(data, 2, choice.lag).timescales, rtol=1e-3)
    np.testing.assert_allclose(choice.test.misfit, pmmhmm.chapman_kolmogorov(model, data).misfit)
    assert [(each.lag, each.dt) for each in scan.models] == [(lag, 2) for lag in scan.lags]
    assert choice.lag in scan.lags and (scan.lag_times == 2 * scan.lags).all()
    assert (scan.hmm_low < model.timescales).all() and (model.timescales < scan.hmm_high).all()


@pytest.mark.parametrize("lag", [1, 3])
def test_quick_intervals_are_as_wide_as_the_bootstrap_at_lags_well_within_the_timescales(lag):
    data = systems.hmm_workload(3, 12, [100_000], dwell=40).trajectories
    model = pmmhmm.fit(data, 3, lag)
    with prepare(data) as prepared:
        low, high = quick_interval(prepared, model)
    ends = pmmhmm.uncertainty(model, data, seed=0).interval("timescales")
    np.testing.assert_allclose(high - low, ends[1] - ends[0], rtol=0.3)


def test_the_scan_uses_the_start_of_the_fit():
    choice = pmmhmm.analyze(systems.workload("short_trace").trajectories, start="equilibrium", n_samples=0)
    assert {model.fit_info.start for model in (choice.model, *choice.scan.models)} == {"equilibrium"}


def test_a_model_at_too_short_a_lag_is_in_doubt_with_and_without_a_scan():
    data = systems.double_well(-0.3, n_trajectories=10, length=60_000).trajectories
    model = pmmhmm.fit(data, 2, 1)
    with prepared_for(model, data) as prepared:
        scan = scan_around(prepared, model)
        causes = [doubts_of_lag(prepared, model, each, None)[0].cause for each in (scan, None)]
    assert causes == ["The timescales depend on the lag.", "The direct PMM disagrees with the model."]

"""The verdict, and what released programs find in an analysis whichever model is chosen."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pmmhmm
from pmmhmm import analyze
from pmmhmm.outputs.families import FAMILIES
from pmmhmm.report import checks
from pmmhmm.validation.verdict import Doubt, doubt_from

pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.PmmhmmWarning")

LINE = [[0.96, 0.04, 0.0], [0.03, 0.94, 0.03], [0.0, 0.05, 0.95]]


@pytest.fixture(scope="module")
def benches():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "benches")
        import recordings
        import scenarios
        import scoreboard
    return scenarios, scoreboard, recordings


@pytest.fixture(scope="module")
def stuck(benches):
    """Three levels in a row, with molecules that never move."""
    scenarios = benches[0]
    scenario = scenarios.stuck_molecules(0, 0.2, (0.2, 0.5, 0.8), 0.06, rates=scenarios.THREE, count=80)
    return analyze(pmmhmm.Trajectories(scenario.trajectories, dt="0.1 s"), n_samples=50)


@pytest.mark.parametrize("name", ["blur", "bleaching", "two_colours", "two_conditions"])
def test_scenarios(benches, name):
    scenarios, scoreboard, _ = benches
    outcome, line = scoreboard.judge(scenarios.SCENARIOS[name](0))
    assert outcome == "right", line


@pytest.mark.parametrize("name", ["kinsoft_level1", "p5ab_1khz"])
def test_recordings(benches, shared_data, name):
    _, holds, figure = benches[2].judge(name, shared_data)
    assert holds, figure


def test_pooled_experiments_are_named_as_the_cause(benches):
    result = analyze(benches[0].two_conditions(1).trajectories, n_samples=0)
    assert "40" in result.doubts[0].cause
    page = result.html()
    assert "passed" not in page[page.index('id="verdict"') : page.index('id="states"')].lower()
    assert repr(result).splitlines()[1].endswith(result.doubts[0].cause)


def test_a_model_on_a_scheme_keeps_the_released_meanings(stuck):
    model, record = stuck.model, json.loads(json.dumps(stuck.to_dict(), allow_nan=False))
    assert (stuck.trusted, stuck.passed, len(stuck.set_aside) > 5) == (True, True, True)
    assert [len(path) for path in model.viterbi(stuck.data)] == stuck.data.lengths.tolist()
    assert model.output_probabilities.shape == (3, len(model.labels))
    np.testing.assert_allclose(model.output_probabilities.sum(axis=1), 1)
    assert (stuck.suggestion.model, stuck.suggestion.test, stuck.scan.n_states) == (model, stuck.test, 3)
    assert list(record)[:2] == ["trusted", "doubts"]
    assert len(record["bin_edges"]) == len(record["labels"]) + 1
    assert set(record["intervals"]) >= {"timescales", "rate_matrix", "means"}
    assert pickle.loads(pickle.dumps(stuck)).to_dict() == stuck.to_dict()


def test_the_page_of_a_scheme(stuck):
    page = stuck.html()
    assert "could not be done" not in page
    assert all(
        part in page for part in ('id="scheme"', 'id="gallery"', ", set aside", "to <span", "not seen")
    )


def test_a_jump_that_is_never_seen_gets_an_upper_bound():
    path = pmmhmm.HMM(LINE, np.eye(3)).simulate(20_000, seed=0).states
    for n_samples in (0, 50):
        result = analyze(path, n_states=3, lag=1, n_samples=n_samples)
        bound = result._estimates["rate_matrix"].high[1, 2]  # the states are in order of their populations
        assert 0.99 < bound * np.count_nonzero(path == 0) / 3 < 3
        assert "1 -> 2  < 0.00" in repr(result)


def test_too_few_events_are_a_doubt():
    path = pmmhmm.HMM(LINE, np.eye(3)).simulate(20_000, seed=0).states
    assert analyze(path, n_states=3, lag=1, n_samples=50).trusted
    brief = analyze(path[:2000], n_states=3, lag=1, n_samples=0)
    assert any("too few events" in doubt.cause for doubt in brief.doubts)


def test_a_wide_interval_is_a_doubt(stuck):
    times = stuck._estimates["timescales"]
    estimates = stuck._estimates | {"timescales": replace(times, high=times.high * [2, 1])}
    assert "timescale 1" in checks.check_events(stuck.model, estimates).cause


def test_data_that_is_left_out_is_a_doubt_and_an_empty_trajectory_is_a_note():
    path = pmmhmm.HMM(LINE, np.eye(3)).simulate(20_000, seed=0).states
    apart = analyze([path, path[:8000] + 5], n_states=3, lag=1, n_samples=0)
    assert "only 71% of the data" in apart.doubts[0].cause
    noted = analyze([path, path[:1]], n_states=3, lag=1, n_samples=0)
    assert (noted.trusted, "too short" in noted.notes[0]) == (True, True)


def test_a_biased_run_is_a_doubt(tmp_path):
    signal = pmmhmm.HMM(LINE, pmmhmm.Gaussian([0, 1, 2], 0.2)).simulate(5000, seed=0).observations
    rows = "".join(f"{time} {value:.3f} {time / 500}\n" for time, value in enumerate(signal))
    (tmp_path / "COLVAR").write_text("#! FIELDS time d metad.bias\n" + rows)
    result = analyze(tmp_path / "COLVAR", column="d", n_states=3, lag=1, n_samples=0)
    assert "biased" in result.doubts[0].cause


def test_a_warning_becomes_a_doubt_in_three_parts():
    doubt = doubt_from("The restarts disagree: 1 of 3 fits agree. It is kept. Try more.", "Fit")
    assert doubt == Doubt("The restarts disagree.", "1 of 3 fits agree. It is kept.", "Try more.")


def test_an_analysis_stored_before_the_checks_is_not_trusted(stuck):
    old = object.__new__(pmmhmm.Analysis)
    old.__setstate__({name: value for name, value in vars(stuck).items() if name not in ("doubts", "notes")})
    assert (old.trusted, "earlier version" in repr(old)) == (False, True)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_gets_a_whole_page(family):
    rng, path = (
        np.random.default_rng(0),
        pmmhmm.HMM([[0.95, 0.05], [0.1, 0.9]], np.eye(2)).simulate(4000, 0).states,
    )
    counts = rng.poisson(10 * np.c_[0.8 - 0.6 * path, 0.2 + 0.6 * path])
    data = {
        "discrete": counts[:, 0],
        "photons": counts,
        "von_mises": pmmhmm.Trajectories(rng.vonmises(3.0 * path, 8), periods=(-np.pi, np.pi)),
    }.get(family, rng.normal(path, 0.3))
    result = analyze(data, outputs=family, n_states=2, lag=1, n_samples=20)
    assert (result.failures, result.to_dict()["outputs"]) == ((), family)
    assert result.model.timescales[0] == pytest.approx(-1 / np.log(0.85), rel=0.2)
    assert "could not be done" not in result.html()


def test_a_slow_state_is_not_taken_for_stuck_molecules(benches):
    rates = ((0, 0.002, 0), (0.006, 0, 0.06), (0, 0.09, 0))
    result = analyze(benches[0].molecules(0, rates, (0.3, 0.3, 0.7), count=150).trajectories, n_samples=0)
    assert (result.set_aside, result.model.n_states) == ((), 3)


def test_rates_on_a_cluster(benches):
    distributed = pytest.importorskip("distributed")
    traces = benches[0].molecules(0, count=10).trajectories
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        remote = analyze(traces, n_samples=20, client=client)
    assert remote.failures == ()
    np.testing.assert_allclose(
        remote.model.rate_matrix, analyze(traces, n_samples=0).model.rate_matrix, rtol=0.01
    )


@pytest.mark.parametrize("exposure", [0.0, 1.0])
def test_blurred_frames_spoil_the_rates_of_a_model_at_a_lag(benches, exposure):
    rates = ((0, 0.02, 0.05), (0.02, 0, 0.02), (0.05, 0.02, 0))
    traces = benches[0].molecules(0, rates, (0.1, 0.5, 0.9), exposure=exposure).trajectories
    result = analyze(traces, n_states=3, lag=1, bins=30, n_samples=50)
    assert any("single rates" in doubt.cause for doubt in result.doubts) == bool(exposure)

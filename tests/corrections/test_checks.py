import numpy as np
import pytest
from scipy.signal import lfilter

import pmmhmm
from pmmhmm import HMM, Gaussian, compare_trajectories, systems
from pmmhmm.validation.compare_trajectories import check_molecules
from pmmhmm.validation.dwell_fit import check_dwell_times
from pmmhmm.validation.early_late import check_early_late
from pmmhmm.validation.white_noise import check_white_noise, residuals_of

RATES = np.array([[0, 0.06], [0.09, 0]])
CHECKS = (check_white_noise, check_dwell_times, check_molecules, check_early_late)


def traces(count, rates=RATES, length=500, seed=0, levels=(0, 1), noise=0.2):
    options = {"length": length, "dt": 1.0, "noise": noise, "seed": np.random.default_rng(seed)}
    return [systems.ion_channel(rates, levels, **options).trajectories[0] for _ in range(count)]


def fitted(data, scheme="L <-> H"):
    return pmmhmm.fit_rates(data, scheme, exposure=1.0)


@pytest.mark.parametrize(("count", "length"), [(1, 300), (1, 100_000), (5, 200), (60, 500), (600, 30)])
def test_clean_data_of_any_size_raises_no_doubt(count, length):
    data = traces(count, length=length)
    model = fitted(data)
    assert [check(model, data) for check in CHECKS] == [None] * 4
    assert compare_trajectories(model, data).passed


def test_labels_at_a_lag_raise_no_doubt():
    data = systems.hmm_workload(3, 30, [2000] * 30, dwell=60.0).trajectories
    model = pmmhmm.fit(data, 3, 5)
    assert [check(model, data) for check in CHECKS] == [None] * 4


@pytest.mark.filterwarnings("ignore::pmmhmm.ModelWarning")
@pytest.mark.parametrize("n_stuck", [1, 12, 50])
def test_stuck_molecules_are_found_despite_their_padding(n_stuck):
    stuck = np.random.default_rng(1).normal(0, 0.2, (n_stuck, 2000))
    stuck[:, 400:] = np.nan
    data = [*traces(30), *stuck]
    found = compare_trajectories(fitted(data), data)
    assert np.flatnonzero(found.stuck).tolist() == found.groups[-1].tolist() == list(range(30, 30 + n_stuck))
    np.testing.assert_array_equal(found.follows, ~found.stuck)
    assert "never move" in found.summary


def test_two_conditions_are_told_apart():
    data = traces(30) + traces(20, RATES / 4, seed=1)
    model = fitted(data)
    found = compare_trajectories(model, data)
    assert np.mean(found.follows == (np.arange(50) < 30)) > 0.95
    assert found.group_speeds == pytest.approx([1, 0.25], rel=0.25)
    assert "the last 20, are" in check_molecules(model, data).cause
    assert "later traces" in check_early_late(model, data).cause


def test_groups_with_the_same_number_of_jumps_are_told_apart():
    data = traces(20, [[0, 0.03], [0.12, 0]]) + traces(15, [[0, 0.12], [0.03, 0]], seed=1)
    assert [len(group) for group in compare_trajectories(fitted(data), data).groups] == [20, 15]


def test_one_odd_molecule_among_many_is_found_but_is_no_doubt():
    data = traces(99) + traces(1, 3 * RATES)
    model = fitted(data)
    assert np.flatnonzero(~compare_trajectories(model, data).follows).tolist() == [99]
    assert check_molecules(model, data) is None


@pytest.mark.parametrize("count", [1, 40])
def test_rates_that_change_within_the_traces_raise_a_doubt(count):
    halves = (traces(count, factor * RATES, 20_000 // count, seed) for seed, factor in enumerate((1, 0.6)))
    data = list(map(np.concatenate, zip(*halves, strict=True)))
    assert "more slowly in the second half" in check_early_late(fitted(data), data).cause


@pytest.mark.filterwarnings("ignore::pmmhmm.ModelWarning")
@pytest.mark.parametrize(("width", "matters"), [(0.3, True), (0.08, False)])
def test_coloured_noise_is_a_doubt_only_if_it_can_pass_for_jumps(width, matters):
    noise = lfilter([0.8], [1, -0.6], np.random.default_rng(0).normal(0, width, 50_000))
    data = [traces(1, RATES / 20, 50_000, noise=0)[0] + noise]
    model = fitted(data)
    assert residuals_of(model, data).correlation == pytest.approx(0.6, abs=0.04)
    doubt = check_white_noise(model, data)
    assert "outlasts a frame" in doubt.cause if matters else doubt is None


def test_leftover_drift_is_named():
    data = [traces(1, length=50_000)[0] + 0.3 * np.sin(np.arange(50_000) / 3000)]
    model = pmmhmm.fit(data, 2, 1, outputs="gaussian")
    assert "drift=True" in check_white_noise(model, data).remedy


@pytest.mark.filterwarnings("ignore::pmmhmm.ModelWarning")
def test_dwell_times_show_a_hidden_state():
    data = systems.ion_channel(length=100_000).trajectories
    assert "level C " in check_dwell_times(fitted(data, "C <-> O"), data).cause
    assert check_dwell_times(fitted(data, "C1 <-> C2 <-> O"), data) is None


def test_only_an_hmm_compares_trajectories():
    with pytest.raises(pmmhmm.InputError, match="under an HMM"):
        compare_trajectories(pmmhmm.MSM([[0.9, 0.1], [0.1, 0.9]]), [np.zeros(9, int)])


def test_empty_and_unseen_trajectories_have_no_speed():
    model = HMM([[0.94, 0.06], [0.09, 0.91]], Gaussian([0.0, 1.0], [0.2, 0.2]))
    found = compare_trajectories(model, [np.zeros(0), np.full(99, np.nan), np.zeros(1), *traces(3)])
    assert found.passed and np.isnan(found.speeds).tolist() == [True] * 3 + [False] * 3

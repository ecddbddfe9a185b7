import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pmmhmm
from pmmhmm import HMM, MSM, InputError, next_starts
from pmmhmm.selection.next_starts import _variances, _visits_of_a_run

CHAIN = np.array([[0.996, 0.003, 0.001], [0.003, 0.996, 0.001], [0.01, 0.01, 0.98]])


def runs_of(model, count, length):
    return [model.simulate(length, seed).observations for seed in range(count)]


def test_the_predicted_variance_is_that_of_repeated_experiments():
    model, visits, rng = MSM(CHAIN), np.array([400_000, 200_000, 20_000]), np.random.default_rng(0)
    counts = rng.multinomial(visits, CHAIN, size=(4000, 3))
    eigenvalues = np.sort(np.linalg.eigvals(counts / visits[:, None]).real)[:, :2]
    observed = np.log(-np.log(eigenvalues)).var(axis=0).sum()
    assert (_variances(model, visits) / visits).sum() == pytest.approx(observed, rel=0.1)


@pytest.mark.parametrize("steps", [1, 2, 7, 12])
def test_the_visits_of_a_run_are_a_sum_of_powers(steps):
    expected = sum(np.linalg.matrix_power(CHAIN, power) for power in range(steps))
    assert_allclose(_visits_of_a_run(MSM(CHAIN), steps), expected)


@pytest.mark.parametrize("model", [MSM(CHAIN), HMM(CHAIN, np.eye(3))])
def test_starts_favour_the_rare_state_and_spread_when_there_are_many(model):
    runs = [np.append(run, np.full(5, -1)) for run in runs_of(model, 200, 40)]
    starts = next_starts(model, runs, 150, seed=1)
    states = np.array([runs[run][frame] for run, frame in starts])
    assert (states[:5] == 2).all()
    assert set(states) == {0, 1, 2}
    assert len(np.unique(starts, axis=0)) == 150
    assert_array_equal(next_starts(model, runs, 150, seed=1), starts)


def test_a_state_that_was_never_left_comes_first():
    runs = [*runs_of(MSM([[0.9, 0.1], [0.1, 0.9]]), 20, 100), np.array([0] * 90 + [2] * 10)]
    model = HMM(
        [[0.899, 0.1, 0.001], [0.1, 0.9, 0], [0, 0, 1]], np.eye(3), initial_distribution=[0.5, 0.5, 0]
    )
    run, frame = next_starts(model, runs, 1, seed=0)[0]
    assert runs[run][frame] == 2


def test_states_that_the_data_lacks_get_no_start():
    starts = next_starts(HMM(CHAIN, np.eye(3)), [np.array([0, 0, 1, 1])], 6, seed=0)
    assert starts.shape == (6, 2) and set(starts[:, 1]) <= {0, 1, 2, 3}
    assert next_starts(HMM([[1.0]], [[0.5, 0.5]]), [np.array([0, 1])], 2).shape == (2, 2)


def test_bad_input():
    runs = runs_of(MSM(CHAIN), 5, 5000)
    with pytest.raises(InputError, match="at least 1"):
        next_starts(MSM(CHAIN), runs, 0)
    with pytest.raises(InputError, match="model with states"):
        next_starts(pmmhmm.fit_pmm(runs, 2, 5), runs, 3)

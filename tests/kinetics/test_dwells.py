import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pmmhmm.kinetics import dwells


def plain_majority(path, lag, n_states):
    """The vote, counted afresh in every window."""
    winners = []
    for begin in range(max(len(path) - lag + 1, 1)):
        votes = np.bincount(path[begin : begin + lag], minlength=n_states)
        winners.append(winners[-1] if winners and (votes == votes.max()).sum() > 1 else votes.argmax())
    return np.array(winners)[(np.arange(len(path)) - (lag - 1) // 2).clip(0, len(winners) - 1)]


@pytest.mark.parametrize("chunk", [7, 1 << 20])
@pytest.mark.parametrize("lag", [1, 2, 5, 8, 900])
def test_the_vote_equals_a_plain_count(lag, chunk, monkeypatch):
    monkeypatch.setattr(dwells, "CHUNK", chunk)
    rng = np.random.default_rng(lag)
    path = rng.integers(3, size=100).repeat(rng.integers(1, 12, size=100)).astype(np.uint8)
    starts, states = dwells.majority_visits(path, lag, 3)
    assert_array_equal(states.repeat(np.diff([*starts, len(path)])), plain_majority(path, lag, 3))
    assert (np.diff(states) != 0).all()


@pytest.mark.parametrize("lag", [3, 4, 7])
def test_a_clean_jump_keeps_its_frame(lag):
    assert dwells.majority_visits(np.repeat([1, 0, 2], 20), lag, 3)[0].tolist() == [0, 20, 40]


def test_flicker_at_a_jump_is_one_jump():
    path = np.array([0] * 10 + [1, 0, 0, 1, 0, 1, 1, 0] + [1] * 10)
    assert dwells.majority_visits(path, 4, 2)[1].tolist() == [0, 1]


def test_ends_and_gaps_censor():
    paths = [np.array(path, int) for path in ([0, 0, 1, 1, 1, 0, -1, 1, 0, 0, 1], [], [1, 1])]
    visits = [dwells.runs([path] if len(path) else []) for path in paths]
    found = dwells.dwell_times(visits, np.array([11, 0, 2]), 2, 0.5, "ms")
    assert found.states.tolist() == [0, 1, 0, 1, 0, 1, 1]
    assert found.durations.tolist() == [1, 1.5, 0.5, 0.5, 1, 0.5, 1]
    assert found.censored.tolist() == [True, False, True, True, False, True, True]
    assert found.trajectories.tolist() == [0] * 6 + [2]
    assert found.of(1).tolist() == [1.5]
    assert len(found.of(1, include_censored=True)) == 4

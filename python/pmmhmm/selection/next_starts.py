"""Adaptive sampling: the frames from which new runs would teach most."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Integers, Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError, LimitError
from pmmhmm.kinetics.matrices import MAX_DENSE_STATES, dense
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.models.visits import frames_and_totals

_MOST_PROCESSES = 10
_SLOW = 0.1  # of the slowest timescale
_MOST_STARTS = 100_000
_MOST_CANDIDATES = 1_000_000


def next_starts(model: HMM | MSM, data: Any, n: int, seed: Seed = None) -> Integers:
    """The frames from which `n` new runs would most narrow the slowest timescales.

    Each start goes to the state whose run is expected to lower their summed relative variance most, given
    the data and the starts before it. The frame is drawn at random from that state. New runs are taken to
    be as long as the typical one in `data`.

    Parameters
    ----------
    model : HMM or MSM
    data : Trajectories, array or list of arrays
        All runs so far.
    n : int
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray, shape (n, 2)
        Rows of (trajectory, frame), the most useful first. A frame recurs only if its state has too few.

    Examples
    --------
    >>> model = HMM([[0.999, 0.001], [0.02, 0.98]], [[1.0, 0.0], [0.0, 1.0]])
    >>> runs = [model.simulate(50, seed).observations for seed in range(200)]
    >>> [int(runs[run][frame]) for run, frame in next_starts(model, runs, 3, seed=0)]
    [1, 1, 1]
    """
    if not isinstance(model, HMM | MSM):
        raise InputError(
            f"next_starts needs a model with states, from fit or fit_msm, not {type(model).__name__}."
        )
    if model.n_states > MAX_DENSE_STATES:
        raise LimitError(
            f"next_starts takes at most {MAX_DENSE_STATES:,} states. Use fewer clusters, or an HMM."
        )
    n, rng = whole_number(n, "n", 1, _MOST_STARTS), generator(seed)
    data = model._observations(data)
    candidates, frames = frames_and_totals(
        model, data, min(2 * n + 8, _MOST_CANDIDATES // model.n_states), rng
    )
    visits = np.where([len(drawn) > 0 for drawn in candidates], frames, 0.0) / model.lag
    if not visits.any():
        raise InputError("No frame of the data is in a state of the model, so there is none to start from.")
    steps = max(int(np.median(data.lengths)) // model.lag, 1)
    states = _allocation(_variances(model, visits), visits, _visits_of_a_run(model, steps), n)
    starts = np.empty((n, 2), np.int64)
    for state, drawn in enumerate(candidates):
        if wanted := np.count_nonzero(states == state):
            distinct = drawn[np.sort(np.unique(drawn, axis=0, return_index=True)[1])]
            starts[states == state] = distinct[np.arange(wanted) % len(distinct)]
    return starts


def _variances(model: HMM | MSM, visits: Floats) -> Floats:
    """For each state, what it adds to the summed variance of the slow log-timescales, times its visits.

    An eigenvalue changes by l·δT·r, and a row of T has the multinomial variance of that state's visits.
    """
    spectrum = model._slowest(min(model.n_states, _MOST_PROCESSES + 1))
    rates = np.maximum(spectrum.rates, 1 / visits.sum())  # no slower process can be told from this one
    slow = 1 + np.flatnonzero((rates[1:] <= rates[1:2] / _SLOW) & (rates[1:] <= np.maximum(rates[1:2], 1.0)))
    left, right = model._left_of(spectrum)[slow].T, spectrum.right[:, slow]
    spread = model.transition_matrix @ np.abs(right) ** 2 - np.abs(model.transition_matrix @ right) ** 2
    # One jump, anywhere, may have been missed. Without it, a state that was never left would seem certain.
    unseen = np.abs(right - right.mean(axis=0)) ** 2 + right.var(axis=0)
    spread = spread.clip(0) + unseen / (model.n_states * (visits[:, None] + 1))
    rates = np.minimum(rates[slow], 1.0)
    return (np.abs(left) ** 2 * spread / (rates * np.exp(-rates)) ** 2).sum(axis=1)


def _visits_of_a_run(model: HMM | MSM, steps: int) -> Floats:
    """1 + T + ... + T^(steps − 1): the expected visits to each state, a row for each start."""
    transitions = dense(model.transition_matrix)
    total, power = np.eye(model.n_states), transitions
    for digit in f"{steps:b}"[1:]:
        total, power = total + power @ total, power @ power
        if digit == "1":
            total, power = total + power, power @ transitions
    return total


def _allocation(variances: Floats, visits: Floats, of_a_run: Floats, n: int) -> Integers:
    """The state of each start: in turn, the one that leaves the least variance."""
    possible, visits, states = np.flatnonzero(visits), visits + 1, []
    of_a_run = of_a_run[possible]
    for _ in range(n):
        best = ((1 / (visits + of_a_run)) @ variances).argmin()
        visits = visits + of_a_run[best]
        states.append(possible[best])
    return np.array(states)

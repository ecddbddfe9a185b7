"""Paths drawn from a transition matrix, with a state for every frame."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats
from pmmhmm.inference.decoding import simulate_states
from pmmhmm.kinetics.generator import stochastic_root
from pmmhmm.kinetics.matrices import dense
from pmmhmm.kinetics.spectrum import decompose
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.limits import MAX_STATES


def path_by_frames(
    transitions: Floats, lag: int, start: Floats, length: int, rng: np.random.Generator
) -> np.ndarray:
    """A path in which every lagged sequence follows the transition matrix, and jumps fall on any frame."""
    if lag > 1:
        processes = decompose(transitions, stationary_distribution(transitions), len(start))
        if (root := stochastic_root(transitions, processes, lag)) is not None:
            return _steps(root, start, length, rng)
    return path_by_lags(transitions, lag, start, length, rng)


def path_by_lags(
    transitions: Floats, lag: int, start: Floats, length: int, rng: np.random.Generator
) -> np.ndarray:
    """A path that holds each state for one lag."""
    return _steps(transitions, start, -(-length // lag), rng).repeat(min(lag, length))[:length]


def _steps(transitions: Floats, start: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    if len(start) <= MAX_STATES:
        return simulate_states(dense(transitions), start, count, rng)
    return _sparse_steps(sparse.csr_array(transitions), start, count, rng)


def _sparse_steps(
    transitions: sparse.csr_array, start: Floats, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The kernel takes only small dense matrices."""
    rows: dict[int, tuple[memoryview, memoryview]] = {}
    path, state = np.empty(count, np.int32), int(rng.choice(len(start), p=start))
    for step, draw in enumerate(rng.random(count).data):
        path[step] = state
        if state not in rows:
            entries = slice(*transitions.indptr[state : state + 2])
            rows[state] = transitions.data[entries].cumsum()[:-1].data, transitions.indices[entries].data
        thresholds, targets = rows[state]
        state = targets[bisect_right(thresholds, draw)]
    return path

"""Paths drawn from a model, with a state for every frame."""

from __future__ import annotations

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats
from pmmhmm.data.arrays import whole_number
from pmmhmm.inference.decoding import simulate_states
from pmmhmm.kinetics.checks import NO_LIMIT
from pmmhmm.kinetics.generator import stochastic_root
from pmmhmm.kinetics.matrices import dense
from pmmhmm.limits import MAX_STATES
from pmmhmm.models.markov_model import MarkovModel


class Simulation(NamedTuple):
    """A simulated trajectory: the state at each frame, and what is seen there."""

    states: np.ndarray
    observations: np.ndarray


def hidden_path(model: MarkovModel, start: Floats, length: int, rng: np.random.Generator) -> np.ndarray:
    """A path in which every lagged sequence follows the transition matrix, and jumps fall on any frame."""
    root = None if model.lag == 1 else stochastic_root(model.transition_matrix, model._spectrum, model.lag)
    if root is None:
        return observed_path(model, start, length, rng)
    return _steps(root, start, whole_number(length, "length", 1, NO_LIMIT), rng)


def observed_path(model: MarkovModel, start: Floats, length: int, rng: np.random.Generator) -> np.ndarray:
    """A path that holds each state for one lag."""
    length = whole_number(length, "length", 1, NO_LIMIT)
    states = _steps(model.transition_matrix, start, -(-length // model.lag), rng)
    return states.repeat(min(model.lag, length))[:length]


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

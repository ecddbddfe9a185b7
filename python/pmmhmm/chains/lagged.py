"""The paper's chain: a transition matrix at a lag."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._types import Floats, Integers
from pmmhmm.chains.base import Chain
from pmmhmm.chains.paths import path_by_frames
from pmmhmm.errors import LimitError
from pmmhmm.inference.parameters import Parameters
from pmmhmm.kinetics.checks import as_transition_matrix
from pmmhmm.kinetics.matrices import dense, submatrix
from pmmhmm.limits import MAX_STATES
from pmmhmm.outputs.base import Outputs, Rule


class LaggedChain(Chain):
    """Each frame shows the state that the chain is in at that moment."""

    _NAME = "lagged"

    def __init__(self, transitions: ArrayLike) -> None:
        matrix = as_transition_matrix(transitions)
        if (m := matrix.shape[0]) > MAX_STATES:
            raise LimitError(f"{m:,} hidden states are past the limit of {MAX_STATES}; use fewer, or an MSM")
        self._set(transitions=dense(matrix))

    def _parameters(self, outputs: Outputs, rule: Rule, initial: Floats) -> Parameters:
        return Parameters(self.transitions, initial, outputs._for_kernel())

    def _simulate(
        self, outputs: Outputs, rule: Rule, start: Floats, length: int, lag: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        states = path_by_frames(self.transitions, lag, start, length, rng)
        return states, outputs._emit(states, rng, rule)

    def _of_states(self, states: Integers) -> LaggedChain:
        leaving = np.delete(self.transitions[states], states, axis=1).sum(axis=1)
        return LaggedChain(submatrix(self.transitions, states, states) + np.diag(leaving))

    @classmethod
    def _from_arrays(cls, transitions: Floats, arrays: Mapping[str, np.ndarray]) -> LaggedChain:
        return cls(transitions)

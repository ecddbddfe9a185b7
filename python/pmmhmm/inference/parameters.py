"""What goes into a pass over the data, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmmhmm import _core
from pmmhmm._types import Floats, Integers
from pmmhmm.inference.frames import Frames, known_label_frames
from pmmhmm.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class LabelOutputs:
    """The kernel's side of discrete outputs."""

    probabilities: Floats  # (m, n)
    labels: Integers  # (n,), rising

    def _frames(self, data: Trajectories, threads: int | None) -> Frames:
        return known_label_frames(data, self.labels, threads)

    def _kernel(self, transitions: Floats, initial: Floats, frames: Any) -> _core.Model:
        return _core.Model.discrete(transitions, initial, self.probabilities, frames.codebook)


@dataclass(frozen=True, eq=False)
class Parameters:
    transitions: Floats  # (m, m)
    initial: Floats  # (m,)
    outputs: Any  # `LabelOutputs`, or any family of `pmmhmm.outputs`

    @property
    def n_states(self) -> int:
        return len(self.initial)

    def reordered(self, order: Integers) -> Parameters:
        return Parameters(
            self.transitions[np.ix_(order, order)], self.initial[order], self.outputs._of_states(order)
        )

    def frames(self, data: Trajectories, threads: int | None) -> Frames:
        return self.outputs._frames(data, threads)

    def kernel(self, frames: Frames) -> _core.Model:
        return self.outputs._kernel(self.transitions, self.initial, frames)


@dataclass(frozen=True, eq=False)
class StepParameters:
    """A matrix for each label y: P(y, in state j at the frame's end | in state i at its start).

    A pass returns the expected counts of each entry, flat, as `Statistics.outputs`.
    """

    matrices: Floats  # (n + 1, m, m); the last is for a missing frame
    initial: Floats  # (m,)
    shown: NDArray[np.uint8]  # (n + 1, m, m): the state that decoding reports for such a frame
    labels: Integers  # (n,), rising

    @property
    def n_states(self) -> int:
        return len(self.initial)

    def frames(self, data: Trajectories, threads: int | None) -> Frames:
        return known_label_frames(data, self.labels, threads)

    def kernel(self, frames: Any) -> _core.Model:
        return _core.Model.steps(self.matrices, self.initial, self.shown, frames.codebook)


AnyParameters = Parameters | StepParameters


@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums over frames, so those of parts of the data add up.

    `outputs` has a row for each state, of the sums that its family asks for.
    """

    log_likelihood: float
    transitions: Floats  # (m, m)
    first_states: Floats  # (m,)
    outputs: Floats

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(
            self.log_likelihood + other.log_likelihood,
            self.transitions + other.transitions,
            self.first_states + other.first_states,
            self.outputs + other.outputs,
        )

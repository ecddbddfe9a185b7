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
    probabilities: Floats  # (m, n)
    labels: Integers  # (n,), rising

    def _frames(self, data: Trajectories, threads: int | None) -> Frames:
        return known_label_frames(data, self.labels, threads)

    def _kernel(self, transitions: Floats, initial: Floats, frames: Any) -> _core.Model:
        return _core.Model.discrete(transitions, initial, self.probabilities, frames.codebook)


@dataclass(frozen=True, eq=False)
class GaussianOutputs:
    means: Floats  # (m, d)
    covariances: Floats  # (m, d, d)
    bounds: Floats  # (d, 2); a frame outside them is a spike, and counts as missing

    def _frames(self, data: Trajectories, threads: int | None) -> Frames:
        from pmmhmm.inference.spikes import count_spikes, warn_of_spikes

        warn_of_spikes(count_spikes(data, self.bounds), self.bounds)
        return Frames(data, threads)

    def _kernel(self, transitions: Floats, initial: Floats, frames: Any) -> _core.Model:
        whitening = np.tril(np.linalg.inv(np.linalg.cholesky(self.covariances)))
        return _core.Model.gaussian(transitions, initial, self.means, whitening, self.bounds)


Outputs = LabelOutputs | GaussianOutputs


@dataclass(frozen=True, eq=False)
class Parameters:
    transitions: Floats  # (m, m)
    initial: Floats  # (m,)
    outputs: Outputs

    @property
    def n_states(self) -> int:
        return len(self.initial)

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

    `outputs` has a row for each state. For labels it holds the n counts. For Gaussians it holds the weight,
    the d weighted deviations from the mean that the pass was run with, and their d × d products.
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

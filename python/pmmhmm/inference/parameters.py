"""What goes into a pass over the data, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass

from pmmhmm._types import Floats, Integers


@dataclass(frozen=True, eq=False)
class LabelOutputs:
    probabilities: Floats  # (m, n)
    labels: Integers  # (n,), rising


@dataclass(frozen=True, eq=False)
class GaussianOutputs:
    means: Floats  # (m, d)
    covariances: Floats  # (m, d, d)
    bounds: Floats  # (d, 2); a frame outside them is a spike, and counts as missing


Outputs = LabelOutputs | GaussianOutputs


@dataclass(frozen=True, eq=False)
class Parameters:
    transitions: Floats  # (m, m)
    initial: Floats  # (m,)
    outputs: Outputs

    @property
    def n_states(self) -> int:
        return len(self.initial)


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

"""Mean first-passage times and committors. Each works on a transition matrix or on a rate matrix."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.kinetics.linear import solve_inside
from pmmhmm.kinetics.matrices import Matrix, can_reach, off_diagonal


def passage_times(transitions: Matrix, target: Integers) -> Floats:
    """The mean number of steps from each state to `target`; infinite where it may never be reached."""
    trapped = np.flatnonzero(~can_reach(transitions, target))
    uncertain = can_reach(transitions, trapped, avoiding=target)
    inside = ~uncertain
    inside[target] = False
    times = np.where(uncertain, np.inf, 0.0)
    times[inside] = solve_inside(transitions, inside, np.ones(inside.sum()))
    return np.where(np.isnan(times), np.inf, times)  # NaN is 0 · inf, from a time too long for a float


def mean_passage_time(transitions: Matrix, stationary: Floats, source: Integers, target: Integers) -> float:
    """The passage time in steps from equilibrium within `source` (from all alike, if it is unpopulated)."""
    weights = stationary[source] if stationary[source].any() else np.ones(len(source))
    times = passage_times(transitions, target)[source]
    return float(np.average(times[weights > 0], weights=weights[weights > 0]))


def committor(transitions: Matrix, source: Integers, target: Integers) -> Floats:
    """The probability from each state to reach `target` before `source`."""
    inside = can_reach(transitions, target, avoiding=source)
    inside[target] = False
    probability = np.zeros(len(inside))
    probability[target] = 1.0
    into_target = (off_diagonal(transitions) @ probability)[inside]
    probability[inside] = solve_inside(transitions, inside, into_target).clip(0.0, 1.0)
    return probability

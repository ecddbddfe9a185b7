"""Dwell times: how long each visit to a state lasts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError
from pmmhmm.kinetics.checks import as_states
from pmmhmm.kinetics.frozen import Frozen

CHUNK = 1 << 20
Visits = tuple[Integers, Integers]  # the first frame and the state of each visit in one trajectory


@dataclass(frozen=True, eq=False, repr=False)
class DwellTimes(Frozen):
    """Every visit to a state, in the order of the data. Each array has an entry per visit.

    Attributes
    ----------
    states : ndarray
    durations : ndarray
        In `time_unit`.
    censored : ndarray of bool
        Whether the visit's beginning or end was not seen, so that its duration is only a lower bound.
    trajectories, starts : ndarray
        The trajectory of the visit, and its first frame.
    n_states : int
    time_unit : str
    state_names, state_levels : tuple of str
        The name of each state and of its level. They are empty for an MSM.
    dt : float
    """

    states: Integers
    durations: Floats
    censored: np.ndarray
    trajectories: Integers
    starts: Integers
    n_states: int
    time_unit: str
    state_names: tuple[str, ...] = ()
    state_levels: tuple[str, ...] = ()
    dt: float = 1.0

    def of(self, state: int | str, *, include_censored: bool = False) -> Floats:
        """The durations of the complete visits to a state, given by its index or its name."""
        if isinstance(state, str):
            if state not in self.state_names:
                raise InputError(
                    f"There is no state {state!r}; the names are {listing(self.state_names) or 'indices'}. "
                    "For a level, call by_level() first."
                )
            state = self.state_names.index(state)
        chosen = np.isin(self.states, as_states(state, self.n_states, "state"))
        return self.durations[chosen if include_censored else chosen & ~self.censored]

    def by_level(self) -> DwellTimes:
        """The visits to the levels, which take the place of the states.

        Visits that follow each other on one level become one. Levels are in the order of their first states.
        """
        levels = tuple(dict.fromkeys(self.state_levels))
        if len(levels) == len(self.state_levels):
            return replace(self, state_names=levels) if levels else self
        states = np.array([levels.index(level) for level in self.state_levels])[self.states]
        stops = self.starts + np.rint(self.durations / self.dt)
        goes_on = (np.diff(states) == 0) & (np.diff(self.trajectories) == 0) & (stops[:-1] == self.starts[1:])
        firsts = np.flatnonzero(np.r_[True, ~goes_on][: len(states)])
        durations, censored = (
            np.add.reduceat(self.durations, firsts),
            np.maximum.reduceat(self.censored, firsts),
        )
        visits = states[firsts], durations, censored, self.trajectories[firsts], self.starts[firsts]
        return DwellTimes(*visits, len(levels), self.time_unit, levels, levels, self.dt)

    def __repr__(self) -> str:
        return f"<DwellTimes: {len(self.states):,} visits, {self.censored.sum():,} of them censored>"


def dwell_times(
    visits: Iterable[Visits], lengths: Integers, n_states: int, dt: float, time_unit: str
) -> DwellTimes:
    """Join the visits of all trajectories. State −1 is a gap, which censors the visits beside it."""
    each_starts, each_states = zip(*visits, strict=True)
    starts, states = np.concatenate(each_starts), np.concatenate(each_states)
    trajectories = np.repeat(np.arange(len(lengths)), [len(part) for part in each_starts])
    first = starts == 0
    last, gap = np.roll(first, -1), states < 0
    durations = (np.where(last, lengths[trajectories], np.roll(starts, -1)) - starts) * dt
    censored = first | last | np.roll(gap, 1) | np.roll(gap, -1)
    seen = ~gap
    return DwellTimes(
        states[seen],
        durations[seen],
        censored[seen],
        trajectories[seen],
        starts[seen],
        n_states,
        time_unit,
        dt=dt,
    )


def with_gaps(visits: Visits, gaps: Integers, length: int, longest_bridged: Floats) -> Visits:
    """The visits with the state −1 in the `gaps`, which are rows (start, stop).

    A gap inside the trajectory is bridged if it is short for the states at both of its ends.
    """
    starts, states = visits
    at_ends = states[starts.searchsorted(gaps - [0, 1], side="right") - 1]
    too_long = gaps[:, 1] - gaps[:, 0] > longest_bridged[at_ends].min(axis=1)
    edges = gaps[too_long | (gaps[:, 0] == 0) | (gaps[:, 1] == length)].ravel()
    frames = np.union1d(starts, edges[edges < length])
    in_gap = edges.searchsorted(frames, side="right") % 2 == 1
    marked = np.where(in_gap, -1, states[starts.searchsorted(frames, side="right") - 1])
    new = np.r_[True, marked[1:] != marked[:-1]]
    return frames[new], marked[new]


def runs(chunks: Iterable[np.ndarray]) -> Visits:
    """The stretches of equal values in a path that comes in consecutive, non-empty chunks."""
    starts, states = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    offset, previous = 0, None
    for chunk in chunks:
        changes = np.flatnonzero(np.concatenate([[chunk[0] != previous], chunk[1:] != chunk[:-1]]))
        starts.append(offset + changes)
        states.append(chunk[changes].astype(np.int64))
        offset, previous = offset + len(chunk), chunk[-1]
    return np.concatenate(starts), np.concatenate(states)


def majority_visits(path: np.ndarray, lag: int, n_states: int) -> Visits:
    """The visits in a path that consists of `lag` interleaved, separately decoded sequences.

    Near a jump the sequences disagree, and the path flickers. Any `lag` consecutive frames hold one frame
    of each sequence, so they vote on the frame in their middle. A tie keeps the state before it.
    """
    if lag == 1 or not len(path):
        return runs(path[begin : begin + CHUNK] for begin in range(0, len(path), CHUNK))
    votes = np.bincount(path[:lag], minlength=n_states)
    starts, states = [np.zeros(1, np.int64)], [np.array([votes.argmax()])]
    size = max(CHUNK // n_states, 1)
    for begin in range(lag, len(path), size):
        entering = path[begin : begin + size]
        leaving = path[begin - lag : begin - lag + len(entering)]
        changes = np.flatnonzero(entering != leaving)  # only there do the votes move
        if not len(changes):
            continue
        tally = np.zeros((len(changes), n_states), np.int64)
        tally[np.arange(len(changes)), entering[changes]] = 1
        tally[np.arange(len(changes)), leaving[changes]] = -1
        tally = votes + tally.cumsum(axis=0)
        clear = (tally == tally.max(axis=1, keepdims=True)).sum(axis=1) == 1
        starts.append(begin + changes[clear] - lag // 2)
        states.append(tally[clear].argmax(axis=1))
        votes = tally[-1]
    frames, winners = np.concatenate(starts), np.concatenate(states)
    new = np.concatenate([[True], winners[1:] != winners[:-1]])
    return frames[new], winners[new]

"""Where the data visits a model's states: dwell times, and frames drawn from each state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Integers, Seed
from pmmhmm.data.arrays import float_chunks, whole_number
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.inference.frames import known_label_frames
from pmmhmm.inference.gaps import gaps_in, is_missing
from pmmhmm.inference.passes import Passes
from pmmhmm.kinetics import dwells
from pmmhmm.kinetics.checks import NO_LIMIT
from pmmhmm.preparation.base import room_for
from pmmhmm.trajectories import Trajectories

_BRIDGED = 0.1  # of a state's lifetime: a visit runs through a gap that is unlikely to hide a jump
_VISITED = 0.5  # frames


class LabelIndex:
    """Finds the position of labels among a model's own."""

    def __init__(self, labels: Integers) -> None:
        self._order = np.argsort(labels)
        self._sorted = labels[self._order]

    def find(self, values: np.ndarray) -> Integers:
        """The position of each value, or -1."""
        if values.dtype.kind not in "iuf":
            raise InputError(f"labels must be whole numbers, not of type {values.dtype}")
        nearest = np.minimum(self._sorted.searchsorted(values), len(self._sorted) - 1)
        return np.where(self._sorted[nearest] == values, self._order[nearest], -1)


def hidden_dwell_times(model: Any, data: Trajectories, threads: int | None = None) -> dwells.DwellTimes:
    """The visits along an HMM's most likely path. `data` is as the model sees it, here and below."""
    parameters, paths = model._parameters(), room_for(data.lengths, (), np.int16)
    frames = parameters.frames(data, threads)
    Passes(frames, model.n_states, model.lag).write_viterbi(parameters, paths)
    visits = [dwells.majority_visits(path, model.lag, model.n_states) for path in paths]
    longest_bridged = np.maximum(_BRIDGED * model.lifetimes / model.dt, 1)
    for index, gaps in gaps_in(frames).items():
        visits[index] = dwells.with_gaps(visits[index], gaps, len(paths[index]), longest_bridged)
    found = dwells.dwell_times(visits, data.lengths, model.n_states, model.dt, model.time_unit)
    return replace(found, state_names=model.state_names, state_levels=model.state_levels)


def observed_dwell_times(model: Any, data: Trajectories) -> dwells.DwellTimes:
    visits = list(map(dwells.runs, _observed_states(model.labels, data)))
    return dwells.dwell_times(visits, data.lengths, model.n_states, model.dt, model.time_unit)


def hidden_frames(model: Any, data: Trajectories, n: int, seed: Seed) -> list[Integers]:
    return _with_warning(*_hidden_sample(model, data, n, seed))


def observed_frames(model: Any, data: Trajectories, n: int, seed: Seed) -> list[Integers]:
    return _with_warning(*_observed_sample(model, data, n, seed))


def frames_and_totals(model: Any, data: Any, n: int, seed: Seed) -> tuple[list[Integers], Floats]:
    """`sample_frames` of an HMM or an MSM on the user's data, and how many seen frames each state has."""
    sample = _hidden_sample if hasattr(model, "outputs") else _observed_sample
    return sample(model, model._observations(data), n, seed)


def _hidden_sample(model: Any, data: Trajectories, n: int, seed: Seed) -> tuple[list[Integers], Floats]:
    sample, offset, m = _Reservoir(model.n_states, n, seed), 0, model.n_states
    parameters, posteriors = model._parameters(), room_for(data.lengths, (m,))
    frames = parameters.frames(data, None)
    Passes(frames, m, model.lag, local=True).write_posteriors(parameters, posteriors)
    for each, observed in zip(posteriors, data, strict=True):
        for begin in range(0, len(each), dwells.CHUNK):
            part = slice(begin, begin + dwells.CHUNK)
            each[part][is_missing(frames, observed[part])] = 0.0
    for weights in float_chunks(posteriors, m):
        for state, cumulative in enumerate(weights.T.cumsum(axis=1)):
            _, slots = sample.make_room(np.array([state]), cumulative[-1:])
            draws = sample.rng.random(len(slots)) * cumulative[-1]
            sample.frames[state, slots] = offset + cumulative[:-1].searchsorted(draws, side="right")
        offset += len(weights)
    return sample.pairs(data.lengths), sample.totals


def _observed_sample(model: Any, data: Trajectories, n: int, seed: Seed) -> tuple[list[Integers], Floats]:
    sample, offset = _Reservoir(model.n_states, n, seed), 0
    for trajectory in _observed_states(model.labels, data):
        for chunk in trajectory:
            by_state = np.argsort(chunk, kind="stable")[np.count_nonzero(chunk < 0) :]
            states, firsts, counts = np.unique(chunk[by_state], return_index=True, return_counts=True)
            rows, slots = sample.make_room(states, counts)
            sample.frames[states[rows], slots] = (
                offset + by_state[firsts[rows] + sample.rng.integers(counts[rows])]
            )
            offset += len(chunk)
    return sample.pairs(data.lengths), sample.totals


def _with_warning(frames: list[Integers], totals: Floats) -> list[Integers]:
    if (totals < _VISITED).any():
        states = np.array2string(np.flatnonzero(totals < _VISITED), threshold=10, separator=", ")
        warn(f"the data never visits the states {states}, so they get no frames. Pass more data", DataWarning)
    return frames


class _Reservoir:
    """Weighted draws with replacement in one pass: a chunk takes a slot by its share of the weight."""

    def __init__(self, n_states: int, n: int, seed: Seed) -> None:
        self.frames = np.zeros((n_states, whole_number(n, "n", 1, NO_LIMIT)), np.int64)
        self.rng = generator(seed)
        self.totals = np.zeros(n_states)

    def make_room(self, states: Integers, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The slots that the next chunk fills, as (position in `states`, slot)."""
        self.totals[states] += weights
        draws = self.rng.random((len(states), self.frames.shape[1]))
        return np.nonzero(draws * self.totals[states, None] < weights[:, None])

    def pairs(self, lengths: Integers) -> list[Integers]:
        """Rows (trajectory, frame) for each state; none where the data has less than half a frame of it."""
        visited = self.totals >= _VISITED
        starts = np.cumsum(lengths) - lengths
        trajectories = starts.searchsorted(self.frames, side="right") - 1
        pairs = np.stack([trajectories, self.frames - starts[trajectories]], axis=-1)
        return [rows if seen else rows[:0] for rows, seen in zip(pairs, visited, strict=True)]


def _observed_states(labels: Integers, data: Trajectories) -> Iterator[Iterator[Integers]]:
    """For each trajectory, its states in chunks, with -1 for a missing frame or an unknown label."""
    known_label_frames(data, np.sort(labels))  # refuses what is no label, and warns of unknown ones
    index = LabelIndex(labels)
    for array in data:
        yield (
            index.find(array[begin : begin + dwells.CHUNK]) for begin in range(0, len(array), dwells.CHUNK)
        )

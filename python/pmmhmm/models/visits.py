"""Where the data visits a model's states: dwell times, and frames drawn from each state."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pmmhmm._seeds import generator
from pmmhmm._types import Integers, Seed
from pmmhmm.data.arrays import float_chunks, split_by_lengths, whole_number
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.kinetics import dwells
from pmmhmm.kinetics.checks import NO_LIMIT
from pmmhmm.trajectories import Trajectories

if TYPE_CHECKING:
    from pmmhmm.models.hmm import HMM
    from pmmhmm.models.msm import MSM

_VALUES_IN_MEMORY = 1 << 25  # larger decodings go through temporary files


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


def hidden_dwell_times(model: HMM, data: Trajectories) -> dwells.DwellTimes:
    paths = model.viterbi(data, _scratch(data, (), np.int16))
    visits = [dwells.majority_visits(path, model.lag, model.n_states) for path in paths]
    return dwells.dwell_times(visits, data.lengths, model.n_states, model.dt, model.time_unit)


def observed_dwell_times(model: MSM, data: Trajectories) -> dwells.DwellTimes:
    visits = list(map(dwells.runs, _observed_states(model, data)))
    return dwells.dwell_times(visits, data.lengths, model.n_states, model.dt, model.time_unit)


def hidden_frames(model: HMM, data: Trajectories, n: int, seed: Seed) -> list[Integers]:
    sample, offset = _Reservoir(model.n_states, n, seed), 0
    posteriors = model.posteriors(data, _scratch(data, (model.n_states,), np.float64))
    for weights in float_chunks(posteriors, model.n_states):
        for state, cumulative in enumerate(weights.T.cumsum(axis=1)):
            _, slots = sample.make_room(np.array([state]), cumulative[-1:])
            draws = sample.rng.random(len(slots)) * cumulative[-1]
            sample.frames[state, slots] = offset + cumulative[:-1].searchsorted(draws, side="right")
        offset += len(weights)
    return sample.pairs(data.lengths)


def observed_frames(model: MSM, data: Trajectories, n: int, seed: Seed) -> list[Integers]:
    sample, offset = _Reservoir(model.n_states, n, seed), 0
    for trajectory in _observed_states(model, data):
        for chunk in trajectory:
            by_state = np.argsort(chunk, kind="stable")[np.count_nonzero(chunk < 0) :]
            states, firsts, counts = np.unique(chunk[by_state], return_index=True, return_counts=True)
            rows, slots = sample.make_room(states, counts)
            sample.frames[states[rows], slots] = (
                offset + by_state[firsts[rows] + sample.rng.integers(counts[rows])]
            )
            offset += len(chunk)
    return sample.pairs(data.lengths)


class _Reservoir:
    """Weighted draws with replacement in one pass: a chunk takes a slot by its share of the weight."""

    def __init__(self, n_states: int, n: int, seed: Seed) -> None:
        self.frames = np.zeros((n_states, whole_number(n, "n", 1, NO_LIMIT)), np.int64)
        self.rng = generator(seed)
        self._totals = np.zeros(n_states)

    def make_room(self, states: Integers, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The slots that the next chunk fills, as (position in `states`, slot)."""
        self._totals[states] += weights
        draws = self.rng.random((len(states), self.frames.shape[1]))
        return np.nonzero(draws * self._totals[states, None] < weights[:, None])

    def pairs(self, lengths: Integers) -> list[Integers]:
        """Rows (trajectory, frame) for each state; none where the data has less than half a frame of it."""
        visited = self._totals >= 0.5
        if not visited.all():
            states = np.array2string(np.flatnonzero(~visited), threshold=10, separator=", ")
            warn(
                f"the data never visits the states {states}, so they get no frames. Pass more data",
                DataWarning,
            )
        starts = np.cumsum(lengths) - lengths
        trajectories = starts.searchsorted(self.frames, side="right") - 1
        pairs = np.stack([trajectories, self.frames - starts[trajectories]], axis=-1)
        return [rows if seen else rows[:0] for rows, seen in zip(pairs, visited, strict=True)]


def _scratch(data: Trajectories, frame_shape: tuple[int, ...], dtype: type) -> list[np.ndarray] | None:
    """Room on disk for a decoding that is too large for memory. The file has no name."""
    shape = (data.n_frames, *frame_shape)
    if math.prod(shape) <= _VALUES_IN_MEMORY:
        return None
    with tempfile.TemporaryFile() as file:
        return split_by_lengths(np.memmap(file, dtype, "w+", shape=shape), data.lengths)


def _observed_states(model: MSM, data: Trajectories) -> Iterator[Iterator[Integers]]:
    """For each trajectory, its states in chunks, with -1 for a missing frame or an unknown label."""
    if data.n_columns > 1:
        raise InputError(f"an MSM needs one label a frame, but the data has {data.n_columns} columns")
    index, unknown = LabelIndex(model.labels), 0

    def chunks(number: int) -> Iterator[Integers]:
        nonlocal unknown
        for begin in range(0, len(data[number]), dwells.CHUNK):
            values = np.asarray(data[number][begin : begin + dwells.CHUNK])
            invalid = np.flatnonzero((values > np.floor(values)) | (values < -1) | np.isinf(values))
            if len(invalid):
                raise InputError(
                    f"trajectory {number} has {values[invalid[0]]} at frame {begin + invalid[0]}, which is "
                    "no label. Labels are whole numbers from 0, and -1 marks a missing frame"
                )
            states = index.find(values)
            unknown += int(np.count_nonzero((states < 0) & (values >= 0)))
            yield states

    yield from map(chunks, range(len(data)))
    if unknown:
        warn(
            f"{unknown:,} frames have labels that the model lacks, and count as missing",
            DataWarning,
        )

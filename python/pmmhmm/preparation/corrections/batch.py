"""Stretches of a signal laid end to end, so that many short traces cost no loop and long ones no memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import split_by_lengths
from pmmhmm.inference.blocks import spread_stretches
from pmmhmm.trajectories import Trajectories

_STRETCH_FRAMES = 1 << 18
_SAMPLE_FRAMES = 400_000


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows (trajectory, start, stop) of some data. Its methods take arrays with an entry for each frame."""

    stretches: Integers

    def __len__(self) -> int:
        return len(self.stretches)

    @property
    def trajectories(self) -> Integers:
        return self.stretches[:, 0]

    @property
    def is_cut(self) -> bool:
        """Whether it holds several stretches of one trajectory."""
        return bool((np.diff(self.trajectories) == 0).any())

    @cached_property
    def lengths(self) -> Integers:
        return self.stretches[:, 2] - self.stretches[:, 1]

    @cached_property
    def firsts(self) -> Integers:
        """Where each stretch begins in the batch."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def owners(self) -> Integers:
        """The stretch of each frame."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def read(self, data: Sequence[np.ndarray]) -> Floats:
        """A copy of the frames, in which an infinite value is missing."""
        values = np.concatenate(
            [data[i][start:stop] for i, start, stop in self.stretches.tolist()], dtype=float
        )
        values[np.isinf(values)] = np.nan
        return values

    def write(self, values: np.ndarray, data: Sequence[np.ndarray]) -> None:
        for (index, start, stop), part in zip(self.stretches.tolist(), self.split(values), strict=True):
            data[index][start:stop] = part

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        return split_by_lengths(values, self.lengths)

    def sums(self, values: np.ndarray) -> Floats:
        """The sum over each stretch."""
        return np.add.reduceat(values, self.firsts, axis=0, dtype=float)

    def runs(self, values: np.ndarray) -> tuple[Integers, Integers]:
        """The first frame and the length of each run of equal values within a stretch."""
        new = np.r_[True, values[1:] != values[:-1]]
        new[self.firsts] = True
        firsts = np.flatnonzero(new)
        return firsts, np.diff(firsts, append=len(values))

    def blocks(self, size: int) -> tuple[Batch, Integers]:
        """The batch of the blocks of `size` frames, and the first frame of each."""
        counts = -(-self.lengths // size)
        coarse = Batch(np.column_stack([self.trajectories, np.zeros_like(counts), counts]))
        places = np.arange(counts.sum()) - coarse.firsts[coarse.owners]
        return coarse, self.firsts[coarse.owners] + size * places


def sample_of(data: Trajectories) -> Batch:
    """A bounded part of the data, on which to decide what it needs."""
    stretches = spread_stretches(data.lengths, _SAMPLE_FRAMES, pieces=16)
    return Batch(stretches[stretches[:, 2] > stretches[:, 1]])


def batches(data: Trajectories) -> Iterator[Batch]:
    """All frames. A trajectory is cut only if it is very long, and where does not depend on the others."""
    cuts = -(-data.lengths // _STRETCH_FRAMES)
    owners = np.repeat(np.arange(len(data)), cuts)
    places = np.arange(len(owners)) - np.repeat(np.cumsum(cuts) - cuts, cuts)
    starts, stops = ((places + end) * data.lengths[owners] // cuts[owners] for end in (0, 1))
    numbers = (np.cumsum(stops - starts) - 1) // _STRETCH_FRAMES
    for rows in np.split(np.column_stack([owners, starts, stops]), np.flatnonzero(np.diff(numbers)) + 1):
        if len(rows):
            yield Batch(rows)

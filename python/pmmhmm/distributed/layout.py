"""Which frames go in which shard."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmmhmm._types import Integers

# A cut trajectory costs a second exchange in every iteration, so a shard may be this much off to avoid it.
_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class Stretches:
    """Consecutive frames of the trajectories laid end to end. Only the first and the last can be partial."""

    offset: int  # of the first frame
    trajectories: Integers
    starts: Integers
    stops: Integers
    totals: Integers  # the lengths of the whole trajectories

    def __iter__(self) -> Iterator[tuple[int, int, int]]:
        """(trajectory, start, stop) of each."""
        return zip(self.trajectories.tolist(), self.starts.tolist(), self.stops.tolist(), strict=True)

    @property
    def lengths(self) -> Integers:
        return self.stops - self.starts

    @property
    def offsets(self) -> Integers:
        """Where each begins among all trajectories laid end to end."""
        return self.offset + self.lengths.cumsum() - self.lengths

    @property
    def end(self) -> int:
        return self.offset + int(self.lengths.sum())

    @property
    def partial(self) -> list[int]:
        """The indices of those whose trajectory has frames in other shards too."""
        return np.flatnonzero(self.lengths < self.totals).tolist()

    def blocks_within(self, edges: Integers) -> tuple[int, Integers]:
        """The first of the blocks that reach into these frames, and the edges of all that do."""
        first = max(int(np.searchsorted(edges, self.offset, side="right")) - 1, 0)
        return first, edges[first : np.searchsorted(edges, self.end) + 1].clip(self.offset, self.end)


def divide(lengths: Integers, shares: Sequence[int]) -> list[Stretches]:
    """A shard for each share, with frames in proportion to it. There are fewer if frames run out."""
    bounds = np.concatenate([[0], lengths.cumsum()])
    cuts = (bounds[-1] * (np.cumsum([0, *shares]) / sum(shares))).round().astype(np.int64)
    after = np.searchsorted(bounds, cuts).clip(1, len(lengths))
    nearest = np.where(cuts - bounds[after - 1] < bounds[after] - cuts, bounds[after - 1], bounds[after])
    cuts = np.where(np.abs(nearest - cuts) <= _SLACK * np.diff(cuts).min(), nearest, cuts)
    return [_between(bounds, low, high) for low, high in pairwise(np.unique(cuts).tolist())]


def _between(bounds: Integers, low: int, high: int) -> Stretches:
    inside = np.arange(np.searchsorted(bounds, low, side="right") - 1, np.searchsorted(bounds, high))
    inside = inside[bounds[inside + 1] > bounds[inside]]
    firsts, totals = bounds[inside], bounds[inside + 1] - bounds[inside]
    return Stretches(low, inside, np.maximum(low - firsts, 0), np.minimum(high - firsts, totals), totals)

"""A small summary of a one-column signal, from which bins are chosen. Summaries of shards merge exactly."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats, Integers
from pmmhmm.inference.frames import thread_count

_MAX_CELLS = 1 << 13
_MAGNITUDE_BITS = np.int64(2**63 - 1)


def _no_cells() -> Integers:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class SignalSummary:
    """The count and range of the finite values, and optionally their histogram.

    A cell of the histogram holds the floats that agree in all but their last `dropped_bits` bits, so no
    range is needed in advance and a spike costs no resolution. As few bits are dropped as the limit on
    cells allows, so the result does not depend on how the data was split or ordered.
    """

    count: int = 0
    low: float = math.inf
    high: float = -math.inf
    cells: Integers = field(default_factory=_no_cells)
    cell_counts: Integers = field(default_factory=_no_cells)
    dropped_bits: int = 0

    def merged(self, other: SignalSummary) -> SignalSummary:
        """The summary of both signals."""
        bits = max(self.dropped_bits, other.dropped_bits)
        cells = np.concatenate([part.cells >> (bits - part.dropped_bits) for part in (self, other)])
        counts = np.concatenate([self.cell_counts, other.cell_counts])
        order = np.argsort(cells, kind="stable")
        return SignalSummary(
            self.count + other.count,
            min(self.low, other.low),
            max(self.high, other.high),
            *_coarsened(cells[order], counts[order], bits),
        )

    def cell_bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that each occupied cell can hold."""
        first = self.cells << self.dropped_bits
        last = first + ((1 << self.dropped_bits) - 1)
        lower, upper = (_ordered(keys).view(np.float64).clip(self.low, self.high) for keys in (first, last))
        return lower, upper

    def central_range(self, tail: float) -> tuple[float, float]:
        """The range that leaves out at most the fraction `tail` of the values at each end."""
        cumulative = np.cumsum(self.cell_counts)
        left_out = int(tail * self.count)
        first, last = np.searchsorted(cumulative, [left_out + 1, self.count - left_out])
        lower, upper = self.cell_bounds()
        return float(lower[first]), float(upper[last])


def summarise(arrays: Iterable[np.ndarray], *, histogram: bool) -> SignalSummary:
    """Summarise arrays of shape (frames,) in one pass. Only "auto" bins need the histogram."""
    return SignalSummary(*_core.Dataset(list(arrays), thread_count(None)).summarise(_MAX_CELLS * histogram))


def every_nth_frame(arrays: Iterable[np.ndarray], every: int, offsets: Integers) -> list[np.ndarray]:
    """The same frames however the data is split: `offsets` count through all trajectories laid end to end."""
    return [array[-offset % every :: every] for array, offset in zip(arrays, offsets.tolist(), strict=True)]


def _ordered(bits: Integers) -> Integers:
    """Between the bits of floats and integers that sort as the floats do; its own inverse."""
    return bits ^ ((bits >> 63) & _MAGNITUDE_BITS)


def _coarsened(cells: Integers, counts: Integers, bits: int) -> tuple[Integers, Integers, int]:
    """Sum the counts of equal sorted cells, dropping further bits until few enough are left."""
    if not len(cells):
        return cells, counts, bits
    # Neighbours stay apart for as long as the highest bit in which they differ is kept.
    differences = (cells[1:] ^ cells[:-1]).view(np.uint64)
    extra = 0
    if np.count_nonzero(differences) >= _MAX_CELLS:
        extra = int(np.partition(differences, -_MAX_CELLS)[-_MAX_CELLS]).bit_length()
    cells = cells >> extra
    starts = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1]]))
    return cells[starts], np.add.reduceat(counts, starts), bits + extra

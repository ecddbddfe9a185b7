"""Blocks of time, which keep all their lagged sequences together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Integers


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block b holds the frames `edges[b]` to `edges[b + 1]` of all trajectories laid end to end.

    A pass of a hidden Markov model moves each edge to the nearest whole lag step of its trajectory.
    """

    edges: Integers

    def __len__(self) -> int:
        return len(self.edges) - 1


def time_blocks(lengths: Integers, n_blocks: int) -> Blocks:
    """At most `n_blocks` blocks of about equal length. An edge near a trajectory's end moves onto it."""
    ends = np.concatenate([[0], np.cumsum(lengths)])
    edges = np.linspace(0, ends[-1], n_blocks + 1).round().astype(np.int64)
    after = np.searchsorted(ends, edges).clip(1, len(ends) - 1)
    nearest = np.where(edges - ends[after - 1] < ends[after] - edges, ends[after - 1], ends[after])
    return Blocks(np.unique(np.where(np.abs(nearest - edges) <= ends[-1] / n_blocks / 3, nearest, edges)))


def spread_stretches(lengths: Integers, most_frames: int, pieces: int = 32) -> Integers:
    """Rows (trajectory, start, stop) with about `most_frames` frames from evenly all through the data.

    Trajectories stay whole, unless they are longer than one of so many `pieces`.
    """
    bounds = np.concatenate([[0], np.cumsum(lengths)])
    share = most_frames / max(bounds[-1], 1)
    if share >= 1:
        return np.column_stack([np.arange(len(lengths)), np.zeros_like(lengths), lengths])
    cuts = -(-lengths // max(most_frames // pieces, 1))
    owners = np.repeat(np.arange(len(lengths)), cuts)
    places = np.arange(len(owners)) - np.repeat(np.cumsum(cuts) - cuts, cuts)
    starts, stops = ((places + end) * lengths[owners] // cuts[owners] for end in (0, 1))
    # One by lot from each group of neighbours: even steps would meet one phase of data that repeats, such as
    # two conditions in turn. The lot does not depend on a stretch's length, so the part is a fair sample.
    groups = np.linspace(0, len(owners), max(round(len(owners) * share), 1) + 1).round().astype(np.int64)
    taken = np.random.default_rng(0).integers(groups[:-1], groups[1:])
    return np.column_stack([owners, starts, stops])[taken]

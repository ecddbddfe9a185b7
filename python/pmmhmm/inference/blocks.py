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

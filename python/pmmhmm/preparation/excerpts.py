"""A bounded part of the data, for work that needs no more."""

from __future__ import annotations

from pmmhmm.inference.blocks import spread_stretches
from pmmhmm.trajectories import Trajectories


def excerpt(data: Trajectories, most_frames: int) -> Trajectories:
    """`data` itself if it has at most `most_frames`, or else views of stretches from all over it."""
    if data.n_frames <= most_frames:
        return data
    stretches, names = spread_stretches(data.lengths, most_frames).tolist(), data.names
    return data._with_arrays(
        [data[index][start:stop] for index, start, stop in stretches],
        names=[names[index] for index, _, _ in stretches],
    )

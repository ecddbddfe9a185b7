"""A bounded part of the data, for work that needs no more."""

from __future__ import annotations

import numpy as np

from pmmhmm.trajectories import Trajectories

_STRETCHES = 8


def excerpt(data: Trajectories, most_frames: int) -> Trajectories:
    """`data` itself if it has at most `most_frames`, or else views of so many frames from all over it.

    Trajectories stay whole and in order where there are many. Long ones give stretches, each a trajectory.
    """
    if data.n_frames <= most_frames:
        return data
    longest = max(most_frames // _STRETCHES, 1)
    pieces = -(-data.lengths // longest)
    owners = np.repeat(np.arange(len(data)), pieces)
    ranks = np.arange(len(owners)) - np.repeat(pieces.cumsum() - pieces, pieces)
    starts, stops = (data.lengths[owners] * rank // pieces[owners] for rank in (ranks, ranks + 1))
    count = max(len(owners) * most_frames // data.n_frames, 1)
    taken = np.linspace(0, len(owners) - 1, count).round().astype(int)
    names = data.names
    return data._with_arrays(
        [data[owners[piece]][starts[piece] : stops[piece]] for piece in taken],
        names=[names[owner] for owner in owners[taken]],
    )

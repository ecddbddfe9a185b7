"""Where the frames that a model sees are missing."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Integers
from pmmhmm.data.arrays import frames_per_chunk
from pmmhmm.inference.frames import Frames, LabelFrames


def is_missing(frames: Frames, values: np.ndarray) -> np.ndarray:
    """Whether each frame of a stretch of the data is missing. So is a label that the model lacks."""
    if not isinstance(frames, LabelFrames):
        return ~np.isfinite(values) if values.ndim == 1 else ~np.isfinite(values).all(axis=1)
    missing = ~(values >= 0)
    return missing | np.isin(values, frames.unknown_labels) if frames.unknown_frames else missing


def gaps_in(frames: Frames) -> dict[int, Integers]:
    """For each trajectory that has missing frames, their runs as rows (start, stop)."""
    data, gaps = frames.data, {}
    if isinstance(frames, LabelFrames) and frames.label_counts.sum() == data.n_frames:
        return {}
    size = frames_per_chunk(data.n_columns)
    for index, array in enumerate(data):
        edges, was_missing = [], False
        for begin in range(0, len(array), size):
            missing = is_missing(frames, array[begin : begin + size])
            if was_missing or missing.any():
                edges.append(begin + np.flatnonzero(np.diff(missing, prepend=was_missing)))
                was_missing = bool(missing[-1])
        if edges:
            gaps[index] = np.concatenate([*edges, np.full(int(was_missing), len(array))]).reshape(-1, 2)
    return gaps

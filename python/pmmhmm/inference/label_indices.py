"""From frames to the places of their labels, outside the kernel."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmhmm._types import Integers

_LARGEST_TABLE = 1 << 22


def label_indexer(labels: Integers) -> Callable[[np.ndarray], Integers]:
    """A function that gives each frame's index among the rising `labels`, or -1 if it has none of them."""

    def whole(frames: np.ndarray) -> Integers:
        return np.nan_to_num(frames.ravel(), nan=-1, copy=frames.dtype.kind == "f").astype(np.int64)

    def by_search(frames: np.ndarray) -> Integers:
        values = whole(frames)
        places = labels.searchsorted(values).clip(max=len(labels) - 1)
        return np.where(labels[places] == values, places, -1)

    if labels[-1] >= _LARGEST_TABLE:
        return by_search
    table = by_search(np.arange(-1, labels[-1] + 2))
    return lambda frames: table.take(whole(frames) + 1, mode="clip")

"""Where shards come from, at first and after a loss. Here, arrays that the client holds."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from pmmhmm.distributed.layout import Stretches
from pmmhmm.distributed.workers import Future, Workers
from pmmhmm.trajectories import Trajectories

_PACKET_BYTES = 1 << 26


class Source:
    """`data` has the lengths, names and description. In a subclass its arrays may be stand-ins."""

    def __init__(self, workers: Workers, data: Trajectories) -> None:
        self.workers, self.data, self.description = workers, data, without_frames(data)

    def send(self, stretches: Stretches, address: str) -> list[Future]:
        """The frames on their way to a worker, as the parts that `assemble` takes."""
        return self._scatter([self.data[index][start:stop] for index, start, stop in stretches], address)

    def release(self) -> None:
        """All shards have been sent for, so what was kept for them can go."""

    def _scatter(self, arrays: Sequence[np.ndarray], address: str) -> list[Future]:
        """Short arrays travel joined, because Dask has a cost for each."""
        ends = itertools.accumulate(array.nbytes for array in arrays)
        kinds = [
            (array.dtype, end // _PACKET_BYTES, array.nbytes < _PACKET_BYTES)
            for array, end in zip(arrays, ends, strict=True)
        ]
        futures = []
        for _, group in itertools.groupby(range(len(arrays)), kinds.__getitem__):
            packet = [np.asarray(arrays[index]) for index in group]
            joined = packet[0] if len(packet) == 1 else np.concatenate(packet)
            futures.append(self.workers.scatter(_narrowed(joined), [address]))
        return futures


def _narrowed(array: np.ndarray) -> np.ndarray:
    """The same values in fewer bytes. Labels mostly come in eight, and need one or two."""
    if array.dtype.kind == "f" or array.itemsize <= 2:
        return array
    reach = max(-int(array.min()), int(array.max()))
    return array.astype(np.int8 if reach < 2**7 else np.int16) if reach < 2**15 else array


def stand_in(shape: tuple[int, ...]) -> np.ndarray:
    """An array that takes no memory, on which the checks of local data can run. Pickling would fill it."""
    return np.broadcast_to(np.uint8(0), shape)


def without_frames(data: Trajectories) -> Trajectories:
    """The description alone, small enough to send."""
    return data._with_arrays([np.empty((0, *data[0].shape[1:]))], names=None, notes=None)

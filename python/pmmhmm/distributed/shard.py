"""A worker's part of the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Integers
from pmmhmm.data.arrays import trajectory_array
from pmmhmm.distributed.layout import Stretches
from pmmhmm.errors import InputError, PmmhmmWarning, collect_warnings
from pmmhmm.inference.frames import Frames, LabelFrames
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class Shard:
    """It has an array for each stretch. Steps make a new shard, since Dask's results must not change."""

    stretches: Stretches
    signal: Trajectories
    labelled: Trajectories
    labels: Integers | None = None  # of all shards
    doubts: Sequence[PmmhmmWarning] = ()  # from the labelling
    plans: dict[Any, Any] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """Dask pickles what it spills or moves off a retiring worker. The kernel's plans are made again."""
        return vars(self) | {"plans": {}}

    def discretised(self, discretisation: Discretisation) -> Shard:
        with collect_warnings() as doubts:
            return replace(self, labelled=discretisation.assign(self.signal), doubts=doubts)

    def with_labels(self, labels: Integers) -> Shard:
        return replace(self, labels=labels)

    def apply(
        self, function: Callable[[Trajectories, Integers], Any], on_signal: bool
    ) -> tuple[Any, list[PmmhmmWarning]]:
        with collect_warnings() as doubts:
            return function(self.signal if on_signal else self.labelled, self.stretches.offsets), doubts

    def frames(self, arrays: Sequence[np.ndarray] | None = None, *, on_signal: bool = False) -> Frames:
        """The shard's arrays, or views of them, lent to the kernel."""
        data = self.signal if on_signal else self.labelled
        data = data if arrays is None else data._with_arrays(arrays, names=None)
        return Frames(data) if on_signal else ScannedFrames(data, self.labels)


class ScannedFrames(LabelFrames):
    """Labels that have been checked, so that another view of them costs no pass."""

    def __init__(self, data: Trajectories, labels: Any) -> None:
        Frames.__init__(self, data)
        self.labels, self.codebook = labels, _core.Codebook(labels)


def assemble(*arguments: Any) -> Shard:
    """A shard from parts, followed by its stretches, their names and the description of the data.

    A part is an array or a list of them, and each array holds one or more whole stretches end to end.
    """
    *parts, stretches, names, description = arguments
    packets = (packet for part in parts for packet in (part if isinstance(part, list) else [part]))
    arrays: list[np.ndarray] = []
    rest = np.empty(0)
    for name, length in zip(names, stretches.lengths.tolist(), strict=True):
        if not len(rest):
            rest = trajectory_array(next(packets, rest), name)
        if len(rest) < length:
            raise InputError(
                f"{name} has fewer frames than it had at first. Fit a copy that does not change."
            )
        arrays.append(rest[:length])
        rest = rest[length:]
    signal = description._with_arrays(arrays, names=names)
    return Shard(stretches, signal, signal)

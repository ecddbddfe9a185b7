"""The labels of all shards: which there are, which are linked, and what the labelling had to say."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmmhmm._types import Integers
from pmmhmm.distributed.shard import ScannedFrames, Shard
from pmmhmm.distributed.shards import Shards
from pmmhmm.errors import PmmhmmWarning, warn
from pmmhmm.inference.frames import LabelFrames, too_many_labels
from pmmhmm.kinetics.matrices import graph
from pmmhmm.limits import MAX_LABELS

Histogram = tuple[Integers, Integers]  # rising labels, and their counts

_COUNTED_FRAMES = re.compile(r"([\d,]+) of [\d,]+ frames (.*)", re.DOTALL)


def scan(shards: Shards, labels: Integers | None) -> Histogram:
    given = None if labels is None else np.ascontiguousarray(labels, dtype=np.int64)
    return shards.reduce(_merged, _scan_shard, given)


def linked_sets(shards: Shards, n_labels: int, n_trajectories: int) -> tuple[Integers, Integers]:
    """For each label and each trajectory, the lowest label or trajectory that it is linked to."""
    size = n_labels + n_trajectories
    links = np.concatenate(shards.map(_links_of_shard), axis=1)
    matrix = sparse.csr_array((np.ones(links.shape[1]), tuple(links)), (size, size))
    sets = connected_components(graph(matrix), directed=False)[1]
    leaders = np.unique(sets, return_index=True)[1][sets]
    return leaders[:n_labels], leaders[n_labels:]


def warn_once(doubts: Iterable[PmmhmmWarning], n_frames: int) -> None:
    """Raise the warnings of all shards, each once. Those that count frames get the totals."""
    totals: Counter[tuple[str, type[PmmhmmWarning]]] = Counter()
    for doubt in doubts:
        counted = _COUNTED_FRAMES.fullmatch(str(doubt))
        text, count = (counted[2], int(counted[1].replace(",", ""))) if counted else (str(doubt), 0)
        totals[text, type(doubt)] += count
    for (text, category), count in totals.items():
        warn(f"{count:,} of {n_frames:,} frames {text}" if count else text, category)


class _ShardFrames(LabelFrames):
    """A bad label is reported at its place in the whole data."""

    def __init__(self, shard: Shard, labels: Integers | None) -> None:
        self._stretches = shard.stretches
        super().__init__(shard.labelled, labels)

    def _describe_bad_label(self, trajectory: int, frame: int) -> str:
        index, start = self._stretches.trajectories[trajectory], self._stretches.starts[trajectory]
        before, _, after = super()._describe_bad_label(trajectory, frame).rpartition(f"frame {frame} is")
        place = before.replace(f"trajectory {trajectory}", f"trajectory {index}", 1)
        return f"{place}frame {start + frame} is{after}"


def _scan_shard(shard: Shard, labels: Integers | None) -> Histogram:
    frames = _ShardFrames(shard, labels)
    return frames.labels, frames.label_counts


def _merged(first: Histogram, second: Histogram) -> Histogram:
    labels = np.union1d(first[0], second[0])
    if len(labels) > MAX_LABELS:
        raise too_many_labels()
    counts = np.zeros(len(labels), dtype=np.int64)
    for own, own_counts in (first, second):
        counts[np.searchsorted(labels, own)] += own_counts
    return labels, counts


def _links_of_shard(shard: Shard) -> Integers:
    """Pairs (2, k) of linked members, where the trajectories of all shards are numbered after the labels."""
    frames = ScannedFrames(shard.labelled, shard.labels)
    n_labels = len(frames.labels)
    members = np.concatenate([np.arange(n_labels), n_labels + shard.stretches.trajectories])
    links = np.stack([members, members[np.concatenate(frames.linked_sets())]])
    return links[:, links[0] != links[1]]

"""Transition counts: the pairs within each shard, and the few that reach across a cut."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pmmhmm._types import Integers
from pmmhmm.distributed.shard import ScannedFrames, Shard
from pmmhmm.distributed.shards import Shards, add_by_key


def count_pairs(
    shards: Shards, n_labels: int, lag: int, every: int, edges: Integers
) -> list[sparse.csr_array]:
    """For each block, the pairs that start in it, at a multiple of `every` in their trajectory."""
    shape = (n_labels, n_labels)
    by_block = shards.reduce(add_by_key, _count_within, lag, every, edges)
    if any(stretches.partial for stretches in shards.layout):
        sources, targets = (np.hstack(side) for side in zip(*shards.map(_margins, lag, every), strict=True))
        by_block = add_by_key(by_block, _count_across(sources, targets, lag, edges, shape))
    return [by_block.get(block, sparse.csr_array(shape)) for block in range(len(edges) - 1)]


def _count_within(shard: Shard, lag: int, every: int, edges: Integers) -> dict[int, sparse.csr_array]:
    stretches, arrays = shard.stretches, list(shard.labelled)
    skipped = min(-int(stretches.starts[0]) % every, len(arrays[0]))  # the kernel counts `every` from frame 0
    frames = ScannedFrames(shard.labelled._with_arrays([arrays[0][skipped:], *arrays[1:]]), shard.labels)
    first, own_edges = stretches.blocks_within(edges)
    own_edges = np.maximum(own_edges - stretches.offset - skipped, 0)
    return dict(enumerate(frames._count(lag, every, own_edges.tolist()), first))


def _margins(shard: Shard, lag: int, every: int) -> tuple[Integers, Integers]:
    """The frames that start a pair which ends in a later shard, and those that end one from an earlier."""
    stretches = shard.stretches
    start, stop = int(stretches.starts[-1]), int(stretches.stops[-1])
    sources = np.arange(max(stop - lag, start), min(stop, stretches.totals[-1] - lag))
    start, stop = int(stretches.starts[0]), int(stretches.stops[0])
    targets = np.arange(max(start, lag), min(start + lag, stop))
    return _coded(shard, -1, sources[sources % every == 0]), _coded(shard, 0, targets)


def _coded(shard: Shard, stretch: int, frames: Integers) -> Integers:
    """Rows (2, k) of offsets and label indices, for those `frames` of a trajectory that are not missing."""
    within, labels = frames - shard.stretches.starts[stretch], np.asarray(shard.labels)
    values = shard.labelled[stretch][within]
    values = np.nan_to_num(values, nan=-1).astype(np.int64)
    known = np.isin(values, labels)
    return np.stack(
        [shard.stretches.offsets[stretch] + within[known], np.searchsorted(labels, values[known])]
    )


def _count_across(
    sources: Integers, targets: Integers, lag: int, edges: Integers, shape: tuple[int, int]
) -> dict[int, sparse.csr_array]:
    offsets, starting, ending = np.intersect1d(sources[0], targets[0] - lag, return_indices=True)
    pairs = np.stack([sources[1, starting], targets[1, ending]]).astype(np.int32)
    blocks = np.searchsorted(edges, offsets, side="right") - 1
    return {
        block: sparse.csr_array((np.ones(np.sum(blocks == block)), tuple(pairs[:, blocks == block])), shape)
        for block in np.unique(blocks).tolist()
    }

"""Sums over the triples of frames t, t + τ and t + 2τ.

Pairs one lag and two lags apart can only be compared if they start from the same frames, unless the data is
in equilibrium. The triples give both.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import Blocks
from pmmhmm.inference.label_indices import label_indexer
from pmmhmm.trajectories import Trajectories

# From the label indices of the first, second and third frames of some triples to sums of a fixed shape.
Summation = Callable[[Integers, Integers, Integers], Floats]

_FRAMES_AT_ONCE = 1 << 15


def sum_triples(
    prepared: PreparedData, lag: int, blocks: Blocks, summation: Summation, every: int = 1
) -> Floats:
    """The sums over the triples with no missing frame, by the block of the first along the first axis."""
    shards = prepared.engine.map_labels(
        partial(_sums_in, prepared.labels, lag, every, blocks.edges, summation)
    )
    sums: dict[int, Floats] = {}
    for block, part in itertools.chain.from_iterable(shard.items() for shard in shards):
        sums[block] = sums.get(block, 0.0) + part
    if not sums:
        raise InputError(
            f"No three frames follow each other at the lag of {lag:,} with none missing. Choose another lag."
        )
    nothing = np.zeros_like(next(iter(sums.values())))
    return np.array([sums.get(block, nothing) for block in range(len(blocks))])


def _sums_in(
    labels: Integers,
    lag: int,
    every: int,
    edges: Integers,
    summation: Summation,
    shard: Trajectories,
    offsets: Integers,
) -> dict[int, Floats]:
    ends, index_of = offsets + shard.lengths, label_indexer(labels)
    steps = np.arange(offsets[0], ends[-1], max(_FRAMES_AT_ONCE, 4 * lag))
    cuts = np.union1d(steps, edges.clip(offsets[0], ends[-1])).tolist()
    sums: dict[int, Floats] = {}
    for start, stop in itertools.pairwise(cuts):
        first, last = ends.searchsorted([start, stop - 1], side="right")
        reach = min(stop + 2 * lag, ends[last])
        pieces = [
            shard[index][max(start - offset, 0) : reach - offset]
            for index, offset in enumerate(offsets[first : last + 1].tolist(), first)
        ]
        indices, lengths = index_of(np.concatenate(pieces)), np.array([len(piece) for piece in pieces])
        room = np.repeat(lengths.cumsum(), lengths) - np.arange(len(indices))
        frames = np.flatnonzero(room[: stop - start : every] > 2 * lag) * every
        triples = [indices[step * lag :].take(frames) for step in range(3)]
        if indices.min(initial=0) < 0:
            present = np.min(triples, axis=0) >= 0
            triples = [each[present] for each in triples]
        if len(triples[0]):
            block = int(edges.searchsorted(start, side="right")) - 1
            sums[block] = sums.get(block, 0.0) + summation(*triples)
    return sums


def pair_products(functions: Floats, first: Integers, second: Integers, third: Integers) -> Floats:
    """The products (2, p, p) of functions (n, p) of the first label with those of the other two."""
    starts = functions.take(first, axis=0).T
    return np.array([starts @ functions.take(later, axis=0) for later in (second, third)])

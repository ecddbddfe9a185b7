"""The E-step on one shard, arranged so that all shards together use the frames as one machine would."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.distributed.ends import Ends, Transfer
from pmmhmm.distributed.shard import Shard
from pmmhmm.inference.blocks import Blocks
from pmmhmm.inference.parameters import AnyParameters, Statistics
from pmmhmm.inference.passes import OpenEnds, Passes

_KEPT_PLANS = 4
_TRANSFER_CUTS, _FEWEST_STEPS = 32, 1 << 14


class Request(NamedTuple):
    """All that a plan depends on. It comes with every task, so a worker can always make the plan again."""

    n_states: int
    lag: int
    on_signal: bool
    phase_step: int
    edges: tuple[int, ...]  # of the blocks, from `edges_on_steps`


class _Piece(NamedTuple):
    """Frames of a trajectory that goes on elsewhere."""

    position: int  # among the kernel's arrays
    trajectory: int
    start: int
    length: int


class Plan:
    def __init__(self, shard: Shard, request: Request) -> None:
        self._request, stretches = request, shard.stretches
        data, partial = shard.signal if request.on_signal else shard.labelled, stretches.partial
        self._pieces: list[_Piece] = []
        arrays: list[np.ndarray] = []
        offsets: list[int] = []
        for index, (offset, (trajectory, start, stop)) in enumerate(
            zip(stretches.offsets.tolist(), stretches, strict=True)
        ):
            for low, high in _split(start, stop, request) if index in partial else [(start, stop)]:
                if index in partial:
                    self._pieces.append(_Piece(len(arrays), trajectory, low, high - low))
                arrays.append(data[index][low - start : high - start])
                offsets.append(offset + low - start)
        if not arrays:  # none of the sequences in use has a frame here
            arrays, offsets = [data[0][:0]], [stretches.offset]
        self._first_block, edges = stretches.blocks_within(np.array(request.edges))
        self._n_blocks = len(edges) - 1
        frames = shard.frames(arrays, on_signal=request.on_signal)
        self._passes = Passes(
            frames,
            request.n_states,
            request.lag,
            phase_step=request.phase_step,
            blocks=Blocks(_among(edges, np.array(offsets), np.array([len(array) for array in arrays]))),
        )
        # Of a chain that forgets, a transfer reads only the ends of each cut, so few cuts are far quicker.
        steps = max((piece.length for piece in self._pieces), default=0) // request.lag // _TRANSFER_CUTS
        self._coarse = Passes(
            frames,
            request.n_states,
            request.lag,
            phase_step=request.phase_step,
            piece_steps=max(steps, _FEWEST_STEPS),
        )

    def transfers(self, parameters: AnyParameters) -> list[Transfer]:
        lag, step = self._request.lag, self._request.phase_step
        return [
            Transfer(
                piece.trajectory,
                (piece.start + np.arange(0, min(lag, piece.length), step)) % lag // step,
                self._coarse.transfers(parameters, piece.position),
            )
            for piece in self._pieces
        ]

    def statistics(
        self, ends: Sequence[Ends], parameters: AnyParameters, weights: Floats | None
    ) -> Statistics:
        own = None if weights is None else weights[self._first_block :][: self._n_blocks]
        return self._passes.statistics(parameters, own, ends=self._open_ends(ends))

    def block_statistics(self, ends: Sequence[Ends], parameters: AnyParameters) -> dict[int, Statistics]:
        blocks = self._passes.block_statistics(parameters, ends=self._open_ends(ends))
        return dict(enumerate(blocks, self._first_block))

    def sampled_statistics(self, ends: Sequence[Ends], parameters: AnyParameters, seed: int) -> Statistics:
        return self._passes.sampled_statistics(parameters, seed, ends=self._open_ends(ends))

    def _open_ends(self, ends: Sequence[Ends]) -> OpenEnds:
        """The kernel wants a row for every phase, used or not."""
        open_ends = {}
        for piece, given in zip(self._pieces, ends, strict=True):
            rows = np.full((2, min(self._request.lag, piece.length), self._request.n_states), np.nan)
            rows[:, :: self._request.phase_step] = given
            open_ends[piece.position] = rows[0], rows[1]
        return open_ends


def plan_for(shard: Shard, request: Request) -> Plan:
    """The shard keeps the plans that were last used."""
    plan = shard.plans[request] = shard.plans.pop(request, None) or Plan(shard, request)
    for old in list(shard.plans)[:-_KEPT_PLANS]:
        shard.plans.pop(old, None)
    return plan


def edges_on_steps(edges: Integers, lengths: Integers, lag: int) -> Integers:
    """The edges of blocks where the kernel puts them, which takes whole trajectories to know.

    It cuts at the nearest lag step that leaves a whole one on each side, and gives the frames between two
    cuts to the block that holds their middle.
    """
    bounds, inner = np.concatenate([[0], lengths.cumsum()]), edges[1:-1]
    holders = (np.searchsorted(bounds, inner, side="right") - 1).clip(0, len(lengths) - 1)
    steps = (inner - bounds[holders] + lag // 2) // lag
    cuts = np.union1d(bounds, (bounds[holders] + steps * lag)[steps < lengths[holders] // lag])
    moved = cuts[np.searchsorted((cuts[:-1] + cuts[1:]) // 2, inner)]
    return np.concatenate([[0], moved, bounds[-1:]])


def _split(start: int, stop: int, request: Request) -> list[tuple[int, int]]:
    """The pieces of a partial trajectory.

    The kernel counts phases and lag steps from a piece's first frame. Where that matters, the whole steps are
    one piece, and the broken step on each side is another.
    """
    lag, step = request.lag, request.phase_step
    if step == 1 and len(request.edges) == 2:
        return [(start, stop)]
    whole_from = min(start + -start % lag, stop)
    first_used = min(start + -(start % lag) % step, whole_from)
    cuts = [first_used, whole_from, max(stop - stop % lag, whole_from), stop]
    return [(low, high) for low, high in pairwise(cuts) if high > low]


def _among(edges: Integers, offsets: Integers, lengths: Integers) -> Integers:
    """Offsets in all the data as offsets in the arrays that lie at `offsets`, laid end to end."""
    holders = np.maximum(np.searchsorted(offsets, edges, side="right") - 1, 0)
    return (lengths.cumsum() - lengths)[holders] + (edges - offsets[holders]).clip(0, lengths[holders])

"""The E-step over all shards. Parameters go out and sums come back; no frame travels."""

from __future__ import annotations

import itertools
import operator
from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.distributed.ends import Ends, Transfer, draw_ends, solve_ends
from pmmhmm.distributed.plan import Request, plan_for
from pmmhmm.distributed.shard import Shard
from pmmhmm.distributed.shards import Shards, add_by_key
from pmmhmm.inference.parameters import AnyParameters, Statistics


@dataclass(frozen=True, eq=False)
class ClusterEStep:
    shards: Shards
    request: Request

    def statistics(self, parameters: AnyParameters, weights: Floats | None = None) -> Statistics:
        ends = self._ends(parameters)
        return self.shards.reduce(operator.add, _statistics, self.request, parameters, weights, own=ends)

    def block_statistics(self, parameters: AnyParameters) -> list[Statistics]:
        ends = self._ends(parameters)
        by_block = self.shards.reduce(add_by_key, _block_statistics, self.request, parameters, own=ends)
        like = next(iter(by_block.values()))
        nothing = Statistics(0.0, *map(np.zeros_like, (like.transitions, like.first_states, like.outputs)))
        return [by_block.get(block, nothing) for block in range(len(self.request.edges) - 1)]

    def sampled_statistics(self, parameters: AnyParameters, seed: int) -> Statistics:
        ends = self._ends(parameters, seed)
        return self.shards.reduce(operator.add, _sampled_statistics, self.request, parameters, seed, own=ends)

    def _ends(self, parameters: AnyParameters, seed: int | None = None) -> list[tuple[list[Ends]]]:
        """For each shard the ends of its open pieces, which take an exchange of their own."""
        if not any(stretches.partial for stretches in self.shards.layout):
            return [([],) for _ in self.shards.layout]
        by_shard = self.shards.map(_transfers, self.request, parameters)
        pieces = list(itertools.chain(*by_shard))
        solved = solve_ends(pieces, parameters.initial)
        ends = iter(solved if seed is None else draw_ends(pieces, solved, parameters.initial, seed))
        return [(list(itertools.islice(ends, len(transfers))),) for transfers in by_shard]


def _transfers(shard: Shard, request: Request, parameters: AnyParameters) -> list[Transfer]:
    return plan_for(shard, request).transfers(parameters)


def _statistics(
    shard: Shard, ends: list[Ends], request: Request, parameters: AnyParameters, weights: Floats | None
) -> Statistics:
    return plan_for(shard, request).statistics(ends, parameters, weights)


def _sampled_statistics(
    shard: Shard, ends: list[Ends], request: Request, parameters: AnyParameters, seed: int
) -> Statistics:
    own_seed = int(np.random.default_rng([seed, shard.stretches.offset]).integers(2**63))
    return plan_for(shard, request).sampled_statistics(ends, parameters, own_seed)


def _block_statistics(
    shard: Shard, ends: list[Ends], request: Request, parameters: AnyParameters
) -> dict[int, Statistics]:
    return plan_for(shard, request).block_statistics(ends, parameters)

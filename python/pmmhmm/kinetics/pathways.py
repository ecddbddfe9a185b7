"""Splitting a net flux into pathways, by taking out the one with the widest bottleneck again and again."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pmmhmm._types import Integers
from pmmhmm.kinetics.matrices import Matrix


class Pathway(NamedTuple):
    """A route from source to target, and the share of the total flux that takes it."""

    states: tuple[int, ...]
    share: float


def strongest_pathways(net_flux: Matrix, source: Integers, target: Integers) -> Iterator[Pathway]:
    """Pathways by falling share, until no route is left."""
    flux = sparse.coo_array(net_flux)
    start, end = flux.shape[0], flux.shape[0] + 1  # one state before all sources, one after all targets
    tails = np.concatenate([flux.row, np.full(len(source), start), target])
    heads = np.concatenate([flux.col, source, np.full(len(target), end)])
    left = np.concatenate([flux.data, np.full(len(source) + len(target), np.inf)])
    total = flux.data[np.isin(flux.row, source)].sum()
    while True:
        widest_first = np.argsort(-left, kind="stable")[: np.count_nonzero(left > 1e-15 * total)]
        route = _widest_route(tails, heads, widest_first, start, end)
        if not route:
            return
        bottleneck = left[route].min()
        left[route] -= bottleneck
        yield Pathway(tuple(heads[route[:-1]].tolist()), float(bottleneck / total))


def _widest_route(tails: Integers, heads: Integers, edges: Integers, start: int, end: int) -> list[int]:
    """The edges of the route with the widest bottleneck, whose two sides are again such routes.

    `edges` are indices, the widest first. The result is empty if there is no route.
    """
    route: list[int] = []
    tasks: list[int | tuple[Integers, int, int]] = [(edges, start, end)]
    while tasks:
        task = tasks.pop()
        if isinstance(task, int):
            route.append(task)
            continue
        edges, start, end = task
        if start == end:
            continue
        needed = _up_to_bottleneck(tails[edges], heads[edges], start, end)
        if needed is None:
            return []
        before, bottleneck, after = (edges[part] for part in needed)
        tasks += [
            (after, int(heads[bottleneck]), end),
            int(bottleneck),
            (before, start, int(tails[bottleneck])),
        ]
    return route


def _up_to_bottleneck(
    tails: Integers, heads: Integers, start: int, end: int
) -> tuple[Integers, int, Integers] | None:
    """The first edge with which `end` can be reached, and the earlier edges that lie before and after it."""
    states, compact = np.unique(np.concatenate([[start, end], tails, heads]), return_inverse=True)
    (start, end), (tails, heads) = compact[:2], compact[2:].reshape(2, -1)

    def reached(origin: int, count: int, backwards: bool = False) -> np.ndarray:
        ends = (heads[:count], tails[:count]) if backwards else (tails[:count], heads[:count])
        graph = sparse.csr_matrix((np.ones(count), ends), shape=(len(states), len(states)))
        mask = np.zeros(len(states), bool)
        mask[csgraph.breadth_first_order(graph, origin, return_predecessors=False)] = True
        return mask

    too_few, enough = 0, len(tails)
    if not reached(start, enough)[end]:
        return None
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if reached(start, middle)[end] else (middle, enough)
    edge = too_few
    before = reached(start, edge)[tails[:edge]] & reached(tails[edge], edge, backwards=True)[heads[:edge]]
    after = reached(heads[edge], edge)[tails[:edge]] & reached(end, edge, backwards=True)[heads[:edge]]
    return np.flatnonzero(before), edge, np.flatnonzero(after)

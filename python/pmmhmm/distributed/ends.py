"""What lies before and after each piece of a trajectory that several shards share."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmmhmm._types import Floats, Integers

Ends = tuple[Floats, Floats]  # entries and exits as in `OpenEnds`, with a row for each phase in use


class Transfer(NamedTuple):
    trajectory: int
    phases: Integers  # which of the trajectory's lagged sequences the piece holds
    logs: Floats  # (phases, m, m)


def solve_ends(transfers: Sequence[Transfer], initial: Floats) -> list[Ends]:
    """The ends of pieces that come in the order of time: a forward and a backward pass over whole pieces."""
    with np.errstate(divide="ignore"):
        start = np.log(initial)
    ends: list[Ends] = []
    for _, group in itertools.groupby(transfers, lambda transfer: transfer.trajectory):
        pieces = list(group)
        backward = [piece._replace(logs=piece.logs.swapaxes(1, 2)) for piece in reversed(pieces)]
        ends += zip(_carry(pieces, start), reversed(_carry(backward, np.zeros_like(start))), strict=True)
    return ends


def draw_ends(transfers: Sequence[Transfer], ends: Sequence[Ends], initial: Floats, seed: int) -> list[Ends]:
    """Ends that fix the hidden state at every cut, drawn from the joint posterior of those states."""
    rng, drawn = np.random.default_rng(seed), []
    reached: dict[tuple[int, int], Floats] = {}
    with np.errstate(divide="ignore"):
        start, certain = np.log(initial), np.log(np.eye(len(initial)))
    for (trajectory, phases, logs), (_, exits) in zip(transfers, ends, strict=True):
        keys = [(trajectory, phase) for phase in phases.tolist()]
        entries = np.array([reached.get(key, start + np.nan) for key in keys])
        leaving = np.logaddexp.reduce(np.where(np.isnan(entries), start, entries)[:, :, None] + logs, axis=1)
        states = (leaving + np.nan_to_num(exits, neginf=-np.inf) + rng.gumbel(size=exits.shape)).argmax(
            axis=1
        )
        reached |= zip(keys, certain[states], strict=True)
        drawn.append((entries, np.where(np.isnan(exits), np.nan, certain[states])))
    return drawn


def _carry(pieces: Sequence[Transfer], start: Floats) -> list[Floats]:
    """What reaches each piece from those before it. NaN stands for a sequence that has not begun."""
    carried = np.full((max(piece.phases.max() for piece in pieces) + 1, len(start)), np.nan)
    arriving = []
    for _, phases, logs in pieces:
        arriving.append(carried[phases])
        vectors = np.where(np.isnan(arriving[-1]), start, arriving[-1])
        leaving = np.logaddexp.reduce(vectors[:, :, None] + logs, axis=1)
        highest = leaving.max(axis=1, keepdims=True)
        carried[phases] = leaving - np.where(np.isfinite(highest), highest, 0.0)
    return arriving

"""How often parts of the data jump, beside how often the model expects them to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import collect_warnings
from pmmhmm.inference.blocks import Blocks
from pmmhmm.inference.frames import Frames
from pmmhmm.inference.gaps import gaps_in
from pmmhmm.inference.passes import Passes
from pmmhmm.models.hmm import HMM
from pmmhmm.preparation.excerpts import excerpt
from pmmhmm.trajectories import Trajectories

_FEWEST_PARTS = 32
_LONGEST_BRIDGED = 8  # lags
_VALUES_AT_ONCE = 1 << 23


@dataclass(frozen=True, eq=False)
class JumpCounts:
    """The jumps out of each level, (trajectories, parts, levels). Each trajectory is cut into equal parts.

    Both are posterior expectations, so noise makes them agree more than the hidden path would.
    """

    observed: Floats
    expected: Floats

    def dispersion(self) -> float:
        """How much more than Poisson counts the jumps vary between neighbouring parts of a trajectory."""
        observed, expected = self.observed.sum(axis=2), self.expected.sum(axis=2)
        first, second = expected[:, ::2], expected[:, 1::2]
        jumps, share = observed[:, ::2] + observed[:, 1::2], first / (first + second + 1e-12)
        by_chance = (jumps * share * (1 - share)).sum()
        return max(float(((observed[:, ::2] - jumps * share) ** 2).sum() / (by_chance + 1)), 1.0)


def bounded_part(data: Any, most_frames: int) -> Any:
    """A part of the user's data, before any work is spent on preparing it."""
    return excerpt(data, most_frames) if isinstance(data, Trajectories) and data._matrix is None else data


def count_jumps(model: HMM, seen: Trajectories, owners: Integers, threads: int | None) -> JumpCounts:
    """The counts in the data as the model sees it. Consecutive arrays with one owner are one trajectory."""
    parameters, n = model._parameters(), int(owners[-1]) + 1
    n_parts = 2 * -(-_FEWEST_PARTS // (2 * n))
    members = np.array(model.state_levels)[:, None] == np.array(list(dict.fromkeys(model.state_levels)))
    leaves = ~(members @ members.T)
    spans, span_owners = _seen_spans(parameters.frames(seen, threads), owners, _LONGEST_BRIDGED * model.lag)
    sizes = np.bincount(span_owners, [len(span) for span in spans], n).astype(np.int64)
    counted = np.flatnonzero(sizes >= 2 * n_parts * model.lag)
    pairs = np.zeros((n, n_parts, model.n_states, model.n_states))
    table = model.n_states**2 * len(getattr(model, "labels", "one row"))
    for some in np.array_split(counted, len(counted) * n_parts * table // _VALUES_AT_ONCE + 1):
        if not len(some):
            continue
        chosen = seen._with_arrays([spans[i] for i in np.flatnonzero(np.isin(span_owners, some))], names=None)
        ends = sizes[some].cumsum()
        edges = ends[:, None] - sizes[some, None] * np.arange(n_parts, 0, -1) // n_parts
        with collect_warnings():  # they were given above
            frames = parameters.frames(chosen, threads)
        passes = Passes(frames, model.n_states, model.lag, blocks=Blocks(np.append(edges, ends[-1])))
        blocks = [block.transitions for block in passes.block_statistics(parameters)]
        pairs[some] = np.reshape(blocks, (len(some), *pairs.shape[1:])) / model.lag
    chances = (model.transition_matrix * leaves).sum(axis=1)
    return JumpCounts((pairs * leaves).sum(axis=3) @ members, pairs.sum(axis=3) * chances @ members)


def owners_by_name(part: Trajectories) -> Integers:
    """The trajectory that each stretch of an excerpt came from."""
    names = np.array(part.names)
    return np.cumsum(np.r_[False, names[1:] != names[:-1]])


def _seen_spans(frames: Frames, owners: Integers, longest_bridged: int) -> tuple[list[np.ndarray], Integers]:
    """The stretches between long gaps. In a gap every trajectory would seem to follow the model."""
    gaps, spans, span_owners = gaps_in(frames), [], []
    for index, array in enumerate(frames.data):
        parts = [array]
        if index in gaps:
            long = gaps[index][np.diff(gaps[index])[:, 0] > longest_bridged]
            parts = np.split(array, long.ravel())[::2]
        spans += parts
        span_owners += [owners[index]] * len(parts)
    return spans, np.array(span_owners)

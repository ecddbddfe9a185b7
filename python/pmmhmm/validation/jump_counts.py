"""How often parts of the data jump, beside how often they would at the rates of all the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.models.hmm import HMM
from pmmhmm.models.visits import hidden_dwell_times
from pmmhmm.preparation.excerpts import excerpt
from pmmhmm.trajectories import Trajectories

_FEWEST_PARTS = 32
_CHECKED_FRAMES = 2_000_000
_CHECKED_TRAJECTORIES = 2000


@dataclass(frozen=True, eq=False)
class JumpCounts:
    """The jumps out of each level, (trajectories, parts, levels). Each trajectory is cut into equal parts.

    Both come from the most likely path, so both lack the visits that are too brief to see.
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


def seen_part(model: HMM, data: Any, most_frames: int = _CHECKED_FRAMES) -> Trajectories:
    """A part of the data as the model sees it, bounded in frames and in trajectories."""
    seen = model._observations(bounded_part(data, most_frames))
    return excerpt(seen, min(most_frames, max(_CHECKED_TRAJECTORIES * seen.n_frames // len(seen), 1)))


def count_jumps(model: HMM, seen: Trajectories, owners: Integers, threads: int | None) -> JumpCounts:
    """The counts in the data as the model sees it. Consecutive arrays with one owner are one trajectory."""
    visits, n = hidden_dwell_times(model, seen, threads), int(owners[-1]) + 1
    n_parts, names = 2 * -(-_FEWEST_PARTS // (2 * n)), list(dict.fromkeys(model.state_levels))
    levels = np.array([names.index(name) for name in model.state_levels])[visits.states]
    frames = np.rint(visits.durations / model.dt)
    leaves = np.zeros(len(frames), bool)
    leaves[:-1] = (
        (np.diff(visits.trajectories) == 0) & (np.diff(visits.starts) == frames[:-1]) & (np.diff(levels) != 0)
    )
    exits, times = (np.bincount(visits.states, each, model.n_states) for each in (leaves, frames))
    expected = frames * (exits / np.maximum(times, 1))[visits.states]

    # The clock counts seen frames, through all trajectories.
    clock, sizes = np.r_[0, frames.cumsum()], np.bincount(owners[visits.trajectories], frames, n)
    edges = np.r_[0, np.repeat(sizes / n_parts, n_parts).cumsum()]
    parts = edges.searchsorted(clock[1:][leaves] - 0.25) - 1
    observed = np.bincount(parts * len(names) + levels[leaves], minlength=n * n_parts * len(names))
    by_level = [
        np.interp(edges, clock, np.r_[0, (expected * (levels == k)).cumsum()]) for k in range(len(names))
    ]
    return JumpCounts(
        observed.reshape(n, n_parts, -1).astype(float), np.diff(by_level).T.reshape(n, n_parts, -1)
    )


def owners_by_name(part: Trajectories) -> Integers:
    """The trajectory that each stretch of an excerpt came from."""
    names = np.array(part.names)
    return np.cumsum(np.r_[False, names[1:] != names[:-1]])

"""What the corrections did to each trace."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.phrases import counted
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.preparation.corrections.batch import Batch
from pmmhmm.trajectories import Trajectories

_LISTED_TRACES = 10


@dataclass(frozen=True, eq=False, repr=False)
class Corrections(Frozen):
    """What `fret` and `correct` did to each trace. Each array has a row for each trace.

    Attributes
    ----------
    names : tuple of str
        The names of the traces.
    dark_frames : ndarray
        How many frames became missing, because a dye had bleached or blinked.
    bleached_at : ndarray
        The frame from which the trace is dark to its end, or -1.
    drift_range : ndarray
        The highest less the lowest value of the baseline that was subtracted, or 0.
    levels : ndarray, shape (levels,)
        The common levels that the traces were moved to. It is empty if they were not moved.
    level_shifts : ndarray, shape (traces, levels)
        The trace's own levels less the common ones.
    sentences : mapping
        A sentence on each of "bleaching", "drift" and "own_levels" that was applied.
    """

    names: tuple[str, ...]
    dark_frames: Integers
    bleached_at: Integers
    drift_range: Floats
    levels: Floats
    level_shifts: Floats

    @property
    def sentences(self) -> Mapping[str, str]:
        said = {}
        if dark := int(self.dark_frames.sum()):
            said["bleaching"] = (
                f"{counted(dark, 'frame')} in {np.count_nonzero(self.dark_frames):,} of "
                f"{counted(len(self.names), 'trace')} became missing, because a dye had bleached or blinked."
            )
        if drift := self.drift_range.max(initial=0):
            said["drift"] = f"A drifting baseline was subtracted. It moves by up to {drift:.2g} in a trace."
        if self.level_shifts.any():
            said["own_levels"] = (
                f"Each trace's own levels were moved to the common ones, {_listed(self.levels)}. "
                f"They differ between traces by about {np.sqrt(np.mean(self.level_shifts**2)):.2g}."
            )
        return said

    def __repr__(self) -> str:
        rows = [("trace", "dark frames", "bleached at", "drift", "level shifts")]
        for index, name in enumerate(self.names[:_LISTED_TRACES]):
            end, shifts = self.bleached_at[index], " ".join(f"{s:+.2g}" for s in self.level_shifts[index])
            drift = f"{self.drift_range[index]:.2g}"
            rows.append(
                (name, str(self.dark_frames[index]), str(end) if end >= 0 else "-", drift, shifts or "-")
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        more = [f"and {len(self.names) - _LISTED_TRACES:,} more"] * (len(self.names) > _LISTED_TRACES)
        return "\n".join([*(self.sentences.values() or ["Nothing was changed."]), *table, *more])

    def _of(self, names: tuple[str, ...]) -> Corrections:
        """The rows of some of the traces."""
        if names == self.names:
            return self
        places = {name: index for index, name in enumerate(self.names)}
        rows = [places[name] for name in names if name in places]
        by_trace = ("dark_frames", "bleached_at", "drift_range", "level_shifts")
        kept = {key: getattr(self, key)[rows] for key in by_trace}
        return replace(self, names=tuple(self.names[row] for row in rows), **kept)


class Recorder:
    """Gathers the record batch by batch, on top of what earlier steps did to the `data`."""

    def __init__(self, data: Trajectories, levels: Floats | None = None) -> None:
        n, earlier = len(data), data.corrections
        self._data, self._levels = data, np.zeros(0) if levels is None else levels
        nothing = Corrections(
            data.names, np.zeros(n, int), np.full(n, -1), np.zeros(n), np.zeros(0), np.zeros((n, 0))
        )
        self._earlier = earlier if earlier and earlier.names == data.names else nothing
        self._dark, self._last_dark, self._last_seen = np.zeros(n, int), np.full(n, -1), np.full(n, -1)
        self._lowest, self._highest = np.full(n, np.inf), np.full(n, -np.inf)
        self._shifts = np.zeros((n, len(self._levels)))

    def darkened(self, batch: Batch, seen: np.ndarray, dark: np.ndarray) -> None:
        """Of the frames that were `seen`, the `dark` ones are now missing."""
        np.add.at(self._dark, batch.trajectories, batch.sums(seen & dark).astype(int))
        frames = np.arange(len(dark)) + (batch.stretches[:, 1] - batch.firsts)[batch.owners]
        for last, chosen in ((self._last_dark, seen & dark), (self._last_seen, seen & ~dark)):
            np.maximum.at(
                last, batch.trajectories, np.maximum.reduceat(np.where(chosen, frames, -1), batch.firsts)
            )

    def subtracted(self, batch: Batch, seen: np.ndarray, baseline: Floats) -> None:
        for bound, extreme in ((self._lowest, np.fmin), (self._highest, np.fmax)):
            extreme.at(
                bound, batch.trajectories, extreme.reduceat(np.where(seen, baseline, np.nan), batch.firsts)
            )

    def shifted(self, batch: Batch, shifts: Floats) -> None:
        shares = batch.lengths / self._data.lengths[batch.trajectories]
        np.add.at(self._shifts, batch.trajectories, shares[:, None] * shifts)

    def record(self) -> Corrections:
        earlier = self._earlier
        ends = np.where(self._last_dark > self._last_seen, self._last_seen + 1, earlier.bleached_at)
        drift = np.maximum(self._highest - self._lowest, earlier.drift_range)
        moved = (
            (self._levels.copy(), self._shifts)
            if len(self._levels)
            else (earlier.levels, earlier.level_shifts)
        )
        return Corrections(earlier.names, self._dark + earlier.dark_frames, ends, drift, *moved)

    def notes(self) -> tuple[str, ...]:
        """The data's notes, in which the sentences of this record replace those of the earlier one."""
        kept = (note for note in self._data.notes if note not in self._earlier.sentences.values())
        return (*kept, *self.record().sentences.values())


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.3g}" for value in values)

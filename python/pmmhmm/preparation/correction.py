"""The step that `correct` leaves behind. It holds what the traces share, and fits the rest to each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError
from pmmhmm.preparation.base import Preparation, room_for
from pmmhmm.preparation.corrections.batch import Batch, batches, sample_of
from pmmhmm.preparation.corrections.bleaching import Bleaching
from pmmhmm.preparation.corrections.drift import Drift
from pmmhmm.preparation.corrections.level_model import LevelModel
from pmmhmm.preparation.corrections.light import Darkness, photons_per_frame
from pmmhmm.preparation.corrections.own_levels import OwnLevels, mapped
from pmmhmm.preparation.fret import Fret, colours_of
from pmmhmm.preparation.record import Corrections, Recorder
from pmmhmm.trajectories import Trajectories, as_signal

_PARTS: dict[str, Any] = {
    "dark_model": LevelModel,
    "bleaching": Bleaching,
    "levels": LevelModel,
    "drift": Drift,
    "own_levels": OwnLevels,
}


@dataclass(frozen=True, eq=False, repr=False)
class Correction(Preparation):
    """Dark frames become missing, then the baseline is subtracted, then the levels are moved to `levels`.

    Two colours are corrected through their efficiency, and stay two colours. `record` says what the step did
    to the data that lists it.
    """

    two_colours: bool = False
    checks_light: bool = False
    dark_model: LevelModel | None = None
    bleaching: Bleaching | None = None
    levels: LevelModel | None = None
    drift: Drift | None = None
    own_levels: OwnLevels | None = None
    record: Corrections | None = None

    def __repr__(self) -> str:
        done = [name for name in ("bleaching", "drift", "own_levels") if getattr(self, name)]
        return f"<Correction: {', '.join(done) or 'none was needed'}>"

    def _apply(self, data: Any, threads: int | None = None) -> Trajectories:
        signal = as_signal(data, None if self.two_colours else 1)
        if self in signal.preparation:
            return signal
        if (signal.n_columns > 1) != self.two_colours:
            wanted = "two colours" if self.two_colours else "one value a frame"
            raise InputError(
                f"The model was fitted to corrected data with {wanted}, but this data has "
                f"{signal.n_columns} column(s). Pass the same columns."
            )
        reader = Reader(signal, self.checks_light, threads)
        recorder = Recorder(signal, self.levels.means if self.levels and self.own_levels else None)
        result = room_for(signal.lengths, signal[0].shape[1:])
        for batch in batches(signal):
            frames = batch.read(signal)
            values, dark = reader.signal(batch, frames)
            if self.bleaching and self.dark_model:
                dark |= self.bleaching.frames(batch, values, self.dark_model, threads)
            recorder.darkened(batch, reader.seen(frames), dark)
            frames[dark] = values[dark] = np.nan
            batch.write(reader.frames(frames, values, self._moved(batch, values, recorder, threads)), result)
        steps = (*signal.preparation, replace(self, record=recorder.record()))
        return signal._with_arrays(result, notes=recorder.notes(), preparation=steps)

    def _moved(self, batch: Batch, values: Floats, recorder: Recorder, threads: int | None) -> Floats:
        if self.levels and self.drift:
            baseline = self.drift.baseline(batch, values, self.levels, threads)
            recorder.subtracted(batch, ~np.isnan(values), baseline)
            values = values - baseline
        if self.levels and self.own_levels:
            shifts = self.own_levels.shifts(batch, values, self.levels, threads)
            recorder.shifted(batch, shifts)
            values = mapped(batch, values, self.levels.means, shifts)
        return values

    def _to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"kind": "correction", "two_colours": self.two_colours, "checks_light": self.checks_light}
        for name in _PARTS:
            if part := getattr(self, name):
                arrays |= {f"{name}_{field.name}": getattr(part, field.name) for field in fields(part)}
        return {key: np.asarray(value) for key, value in arrays.items()}

    @staticmethod
    def _from_arrays(arrays: Mapping[str, np.ndarray]) -> Correction:
        parts = {}
        for name, kind in _PARTS.items():
            keys = [f"{name}_{field.name}" for field in fields(kind)]
            if any(key in arrays for key in keys):
                parts[name] = kind(*(arrays[key] if arrays[key].ndim else arrays[key].item() for key in keys))
        return Correction(bool(arrays["two_colours"]), bool(arrays["checks_light"]), **parts)


class Reader:
    """Between the user's frames and the one signal that is corrected: their own, or their efficiency."""

    def __init__(self, data: Trajectories, checks_light: bool, threads: int | None) -> None:
        self._colours = list(colours_of(data)) if data.n_columns > 1 else []
        self._darkness, self._threads = None, threads
        self.photons = min(
            (step.photons for step in data.preparation if isinstance(step, Fret)), default=np.inf
        )
        if self._colours:
            sample = sample_of(data)
            totals = self._totals(sample.read(data))
            if np.nansum(totals) < 0.1 * np.nansum(np.abs(totals)) and not data.columns:
                raise InputError(
                    "Two columns are taken as donor and acceptor, but these are no intensities: their sum is "
                    "negative as often as not. Correct one column at a time."
                )
            self.photons = photons_per_frame(totals)
            self._darkness = Darkness.seen_in(sample, totals, threads) if checks_light else None

    def seen(self, frames: Floats) -> np.ndarray:
        return ~np.isnan(self._totals(frames) if self._colours else frames)

    def signal(self, batch: Batch, frames: Floats) -> tuple[Floats, np.ndarray]:
        """The signal, and the frames that it lacks because they have no light."""
        dark = np.zeros(len(frames), bool)
        if not self._colours:
            return frames, dark
        if self._darkness:
            dark = self._darkness.frames(batch, self._totals(frames), self._threads)
        return np.where(dark, np.nan, Fret().efficiency(*frames[:, self._colours].T)), dark

    def frames(self, frames: Floats, signal: Floats, corrected: Floats) -> Floats:
        """The frames with the corrected signal. Light moves between two colours, so their sum stays."""
        if not self._colours:
            return corrected
        donor, acceptor = frames[:, self._colours].T
        moved = np.nan_to_num((corrected - signal) * (donor + acceptor))
        if not (frames[:, self._colours] % 1 > 0).any():
            # Rounding the running sum keeps counts whole, and loses no shift of less than a photon.
            moved = np.diff(np.rint(np.cumsum(moved)), prepend=0)
        if not ((donor < 0) | (acceptor < 0)).any():
            moved = moved.clip(-acceptor, donor)
        frames[:, self._colours] += np.outer(moved, [-1, 1])
        return frames

    def _totals(self, frames: Floats) -> Floats:
        return frames[:, self._colours[0]] + frames[:, self._colours[1]]

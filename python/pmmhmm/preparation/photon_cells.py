"""Cells of donor and acceptor counts, on which rates are fitted."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories, as_trajectories

_EXACT_TOTALS, _TOTALS_RATIO, _LARGEST_TOTAL = 24, 1.2, 250
_POOLED_PHOTONS, _MOST_POOLED_FRAMES = 25, 50


@dataclass(frozen=True, eq=False)
class PhotonCells(Discretisation):
    """A label for each number of acceptor photons out of each of the `totals`.

    A frame with another total is scaled to the nearest one. `shares` says how often each total is met.
    """

    totals: Integers
    shares: Floats

    @staticmethod
    def for_totals(seen: Floats) -> PhotonCells:
        """Every total of a dim frame, and steps of a fifth above."""
        steps = np.arange(np.log(_EXACT_TOTALS), np.log(_LARGEST_TOTAL), np.log(_TOTALS_RATIO))
        totals = np.union1d(np.arange(_EXACT_TOTALS), np.exp(steps).round().astype(np.int64))
        counts = np.bincount(_nearest(totals, seen), minlength=len(totals)) + 1.0
        kept = totals <= max(_TOTALS_RATIO * seen.max(), 1)
        return PhotonCells(totals[kept], counts[kept] / counts[kept].sum())

    @property
    def n_labels(self) -> int:
        return int((self.totals + 1).sum())

    @property
    def counts(self) -> Integers:
        """The donor and acceptor photons of each label, shape (n_labels, 2)."""
        acceptor = np.concatenate([np.arange(total + 1) for total in self.totals])
        return np.column_stack([np.repeat(self.totals, self.totals + 1) - acceptor, acceptor])

    @property
    def _merged(self) -> Integers:
        """For each label, a group of like efficiency. Groups leave out the brightness, as models do."""
        donor, acceptor = self.counts.T
        return np.rint(8 * (acceptor + 1) / (donor + acceptor + 2)).astype(np.int64)

    def _levels_signal(self, sample: Trajectories) -> list[np.ndarray]:
        size = min(math.ceil(_POOLED_PHOTONS / (self.shares @ self.totals)), _MOST_POOLED_FRAMES)
        size, rng = min(size, max(int(np.median(sample.lengths)) // 4, 1)), np.random.default_rng(0)
        signal = []
        for counts in sample:
            donor, acceptor = (
                counts[: len(counts) // size * size].reshape(-1, size, 2).sum(axis=1, dtype=float).T
            )
            # Without the blur, simple fractions such as a half would be modes.
            blurred = acceptor + rng.random(len(acceptor)) - 0.5
            signal.append(blurred / np.where(donor + acceptor > 0, donor + acceptor, np.nan))
        return signal

    def _signal(self, data: Any) -> Trajectories:
        signal = as_trajectories(data, signal=True)
        if signal.n_columns != 2:
            raise InputError(
                f"Photon counts are two columns, donor and acceptor, but the data has {signal.n_columns}."
            )
        return signal

    def _labels(self, frames: Floats, doubts: Counter[str]) -> np.ndarray:
        if (frames < 0).any() or (frames != np.round(frames)).any():
            raise InputError(
                "Photon counts must be whole numbers of 0 or more. For camera counts, or after a background "
                "is subtracted, fit the efficiency from pmmhmm.fret with Gaussian outputs."
            )
        seen = frames[:, 0] + frames[:, 1]
        which = _nearest(self.totals, seen)
        first_labels = np.cumsum(self.totals + 1) - self.totals - 1
        return first_labels[which] + np.rint(frames[:, 1] * self.totals[which] / np.maximum(seen, 1))

    def _to_arrays(self) -> dict[str, np.ndarray]:
        return {"kind": np.asarray("photon_cells"), "totals": self.totals, "shares": self.shares}

    @staticmethod
    def _from_arrays(arrays: Mapping[str, np.ndarray]) -> PhotonCells:
        totals, shares = arrays["totals"].astype(np.int64), arrays["shares"].astype(float)
        rising = totals[0] == 0 and (np.diff(totals) > 0).all() and totals[-1] <= _LARGEST_TOTAL
        if not rising or shares.shape != totals.shape or not (shares > 0).all():
            raise ValueError("the totals of photons do not rise from 0, or have no shares")
        return PhotonCells(totals, shares)


def _nearest(totals: Integers, seen: Floats) -> Integers:
    return np.searchsorted((totals[1:] + totals[:-1]) / 2, seen)

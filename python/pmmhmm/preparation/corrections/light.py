"""Frames in which a molecule gives no light, because its donor has bleached or blinks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import expit

from pmmhmm._types import Floats
from pmmhmm.inference.parameters import LabelOutputs, Parameters
from pmmhmm.preparation.corrections.batch import Batch
from pmmhmm.preparation.corrections.level_model import label_passes

_DIM = 0.3  # of a molecule's brightness
_DARK = 0.1
_SHORTEST_TRACE = 16
_EVIDENCE = np.linspace(-20, 20, 161)  # ln P(frame | dim) / P(frame | bright)
_SWITCH = 1e-3
_BRIGHT_OR_DIM = Parameters(
    np.array([[1 - _SWITCH, _SWITCH], [_SWITCH, 1 - _SWITCH]]),
    np.array([0.99, 0.01]),
    LabelOutputs(expit(np.outer([-1, 1], _EVIDENCE)) * 2 / len(_EVIDENCE), np.arange(len(_EVIDENCE))),
)


@dataclass(frozen=True)
class Darkness:
    """What the dark looks like in one experiment.

    Attributes
    ----------
    ceiling : float
        A molecule that is never brighter was dark from the start.
    has_background : bool
        Whether dim stretches are dark despite some light, as molecules do not return from them.
    """

    ceiling: float = 0.0
    has_background: bool = False

    @staticmethod
    def seen_in(batch: Batch, totals: Floats, threads: int | None) -> Darkness:
        runs = _Runs(batch, totals, threads)
        doubtful = runs.dim & ~runs.dark
        has_background = bool(doubtful.any() and runs.last[doubtful].mean() > 0.7)
        dark = (runs.dim if has_background else runs.dark) & (runs.lengths >= _SHORTEST_TRACE)
        if not dark.any():
            return Darkness(0.0, has_background)
        ceiling = min(np.median((runs.means + runs.widths)[dark]), _DIM * np.median(runs.brightness[dark]))
        return Darkness(float(ceiling), has_background)

    def frames(self, batch: Batch, totals: Floats, threads: int | None) -> np.ndarray:
        """Whether each frame is dark, from the sum of its two colours."""
        runs = _Runs(batch, totals, threads)
        dark = (runs.dim if self.has_background else runs.dark) | (runs.brightness <= self.ceiling)
        return np.repeat(dark, runs.lengths)


def photons_per_frame(totals: Floats) -> float:
    """The mean of the totals that are not zero if they are whole counts, or else infinity."""
    lit = totals[totals > 0]
    return float(lit.mean()) if len(lit) and not (lit % 1).any() else np.inf


class _Runs:
    """The runs of bright frames, and of those that are much dimmer than their molecule."""

    def __init__(self, batch: Batch, totals: Floats, threads: int | None) -> None:
        seen = ~np.isnan(totals)
        totals = np.where(seen, totals, 0.0)
        smooth = np.concatenate([uniform_filter1d(median_filter(part, 5), 5) for part in batch.split(totals)])
        bright = seen & (smooth >= 0.4 * np.maximum.reduceat(smooth, batch.firsts)[batch.owners])
        for _ in range(2):  # the first guess of the bright frames favours the brightest
            brightness = batch.sums(totals * bright) / np.maximum(batch.sums(bright), 1)
            dim = _dim_frames(batch, totals, seen, bright, brightness, threads)
            bright = seen & ~dim
        firsts, self.lengths = batch.runs(dim)
        counts = np.maximum(np.add.reduceat(seen, firsts, dtype=float), 1)
        self.means = np.add.reduceat(totals, firsts) / counts
        self.widths = np.sqrt(np.maximum(np.add.reduceat(totals**2, firsts) / counts - self.means**2, 0))
        self.brightness = brightness[batch.owners[firsts]]
        self.last = np.isin(firsts + self.lengths, batch.firsts + batch.lengths)
        self.dim = dim[firsts]
        self.dark = self.dim & (self.means < np.maximum(_DARK * self.brightness, 2 * self.widths))


def _dim_frames(
    batch: Batch,
    totals: Floats,
    seen: np.ndarray,
    bright: np.ndarray,
    brightness: Floats,
    threads: int | None,
) -> np.ndarray:
    pairs = bright & np.roll(bright, 1)
    pairs[batch.firsts] = False
    noise = 0.886 * batch.sums(np.abs(totals - np.roll(totals, 1)) * pairs) / np.maximum(batch.sums(pairs), 1)
    scale = np.where((brightness > 0) & (batch.lengths >= _SHORTEST_TRACE), brightness, np.nan)
    slope = 2 * _DIM / np.maximum(noise / scale, 0.02) ** 2
    evidence = (_DIM - totals / scale[batch.owners]) * slope[batch.owners]
    cells = np.rint((evidence - _EVIDENCE[0]) / (_EVIDENCE[1] - _EVIDENCE[0])).clip(0, len(_EVIDENCE) - 1)
    labels = np.where(seen & ~np.isnan(cells), cells, -1).astype(np.int16)
    states = np.empty(len(labels), np.int16)
    label_passes(batch, labels, len(_EVIDENCE), 2, threads).write_viterbi(_BRIGHT_OR_DIM, batch.split(states))
    return states == 1

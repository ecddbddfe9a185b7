"""A rough hidden Markov model with one state for each level. It only says which level a frame is on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pmmhmm._types import Floats, Integers
from pmmhmm.inference.frames import LabelFrames
from pmmhmm.inference.parameters import LabelOutputs, Parameters
from pmmhmm.inference.passes import Passes
from pmmhmm.preparation.corrections.batch import Batch
from pmmhmm.preparation.levels import Levels
from pmmhmm.trajectories import Trajectories

_MOST_CELLS = 400
_MOST_LEVELS = 12
_LEAST_STRAY = 1e-3


@dataclass(frozen=True, eq=False)
class LevelModel:
    """Normal levels on a grid of `cells`, whose ends are open.

    A share `stray` of each state's frames may lie anywhere: spikes, and frames that average over a jump.
    """

    cells: Floats
    means: Floats
    widths: Floats
    stray: Floats
    transitions: Floats
    initial: Floats

    @staticmethod
    def around(levels: Levels) -> LevelModel:
        """A start for a fit. Of very many levels it has the most common."""
        kept = np.sort(np.argsort(-levels.weights)[:_MOST_LEVELS])
        m, means = len(kept), levels.means[kept]
        widths = np.maximum(levels.widths[kept], np.ptp(means) / _MOST_CELLS)
        low, high = (means - 5 * widths).min(), (means + 5 * widths).max()
        cells = np.linspace(low, high, int(np.clip(5 * (high - low) / widths.min(), 64, _MOST_CELLS)))
        transitions = 0.95 * np.eye(m) + 0.05 / m
        return LevelModel(cells, means, widths, np.full(m, 0.02), transitions, np.full(m, 1 / m))

    @property
    def step(self) -> float:
        return float(self.cells[1] - self.cells[0])

    def fitted(
        self, batch: Batch, values: Floats, threads: int | None, rounds: int = 10, narrowest: float = 0.0
    ) -> LevelModel:
        """The model after some rounds of expectation-maximisation."""
        model, passes = self, self._passes(batch, self.labels(values), threads)
        for _ in range(rounds):
            sums = passes.statistics(model._parameters)
            counts = sums.outputs * model._on_level
            weights = counts.sum(axis=1) + 1  # one frame's worth of the old values keeps an empty state alive
            means = (counts @ self.cells + model.means) / weights
            squares = (counts * (self.cells - means[:, None]) ** 2).sum(axis=1) + model.widths**2
            stray = 1 - weights / (sums.outputs.sum(axis=1) + 1)
            jumps = sums.transitions + 0.1 * model.transitions + 1e-3
            model = replace(
                model,
                means=means,
                widths=np.maximum(np.sqrt(squares / weights), max(self.step / 2, narrowest)),
                stray=stray.clip(_LEAST_STRAY, 0.4),
                transitions=jumps / jumps.sum(axis=1, keepdims=True),
                initial=(sums.first_states + 1) / (sums.first_states + 1).sum(),
            )
        return model

    def labels(self, values: Floats) -> np.ndarray:
        """The cell of each value, or -1."""
        places = ((values - self.cells[0]) / self.step + 0.5).clip(0, len(self.cells) - 1)
        return np.where(np.isnan(places), -1, places).astype(np.int16)

    def weights(self, batch: Batch, values: Floats, threads: int | None) -> Floats:
        """The probability that a frame shows each level, shape (frames, m). Stray ones show none."""
        labels, posteriors = self.labels(values), np.empty((len(values), len(self.means)))
        self._passes(batch, labels, threads).write_posteriors(self._parameters, batch.split(posteriors))
        on_level = np.zeros((len(self.cells) + 1, len(self.means)))
        on_level[1:-2] = self._on_level.T[1:-1]  # the open ends hold the spikes, and the last row is for -1
        posteriors *= on_level.take(labels, axis=0)
        return posteriors

    def path(self, batch: Batch, values: Floats, threads: int | None) -> Integers:
        states = np.empty(len(values), np.int64)
        self._passes(batch, self.labels(values), threads).write_viterbi(self._parameters, batch.split(states))
        return states

    def offsets(self, batch: Batch, values: Floats, spread: float) -> Floats:
        """The shift of each stretch from the levels, where shifts are about `spread`."""
        shifts, scores = self.shift_scores(batch.owners, len(batch), values, 4 * spread)
        return shifts[(scores - 0.5 * (shifts / max(spread, self.step)) ** 2).argmax(axis=1)]

    def shift_scores(
        self, rows: Integers, n_rows: int, values: Floats, farthest: float
    ) -> tuple[Floats, Floats]:
        """Shifts, and for each row of values the log-likelihood that it is shifted so from the levels.

        All levels count alike, so a trace that stays on a rare one is not moved to a common one.
        """
        reach = min(int(farthest / self.step), len(self.cells))
        shifts = np.arange(-reach, reach + 1, dtype=np.float64) * self.step
        grid = self.cells[0] + self.step * np.arange(-reach, len(self.cells) + reach)
        counts = histograms(rows, n_rows, values, grid)
        distances = np.abs(grid[:, None, None] - shifts[:, None] - self.means).min(axis=2)
        scores = counts @ np.log(np.exp(-0.5 * (distances / np.median(self.widths)) ** 2) + 0.01)
        # A row counts as at most 30 frames, so that the rounding of the grid cannot outweigh a prior.
        return shifts, scores / np.maximum(counts.sum(axis=1, keepdims=True) / 30, 1)

    @cached_property
    def _normal(self) -> Floats:
        edges = np.r_[-np.inf, self.cells[:-1] + self.step / 2, np.inf]
        return np.diff(ndtr((edges - self.means[:, None]) / self.widths[:, None])) * (1 - self.stray[:, None])

    @cached_property
    def _parameters(self) -> Parameters:
        table = self._normal + self.stray[:, None] / len(self.cells)
        return Parameters(self.transitions, self.initial, LabelOutputs(table, np.arange(len(self.cells))))

    @cached_property
    def _on_level(self) -> Floats:
        """The probability that a frame of a state in a cell is not stray."""
        return self._normal / (self._normal + self.stray[:, None] / len(self.cells))

    def _passes(self, batch: Batch, labels: np.ndarray, threads: int | None) -> Passes:
        return label_passes(batch, labels, len(self.cells), len(self.means), threads)


def label_passes(
    batch: Batch, labels: np.ndarray, n_labels: int, n_states: int, threads: int | None
) -> Passes:
    data = Trajectories([labels[:1]])._with_arrays(batch.split(labels))
    return Passes(LabelFrames(data, np.arange(n_labels), threads), n_states, 1)


def histograms(rows: Integers, n_rows: int, values: Floats, grid: Floats) -> Floats:
    """How many of the values of each row are at each point of an even grid. Far ones are left out."""
    cells = np.rint((values - grid[0]) / (grid[1] - grid[0]))
    inside = (cells >= 0) & (cells < len(grid))
    places = rows[inside] * len(grid) + cells[inside].astype(np.int64)
    return np.bincount(places, minlength=n_rows * len(grid)).reshape(n_rows, -1).astype(float)

"""A baseline that moves slowly under the levels.

The baseline is the smooth part of the signal less its levels. So it follows what all levels do together, and
a molecule that stays long on one level does not move it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import gaussian_filter1d, median_filter

from pmmhmm._types import Floats
from pmmhmm.preparation.corrections.batch import Batch
from pmmhmm.preparation.corrections.level_model import LevelModel, histograms
from pmmhmm.preparation.corrections.residuals import own_residuals
from pmmhmm.preparation.levels import central_range, steady_means

_ROUNDS = 3
_STIFFNESSES = 10.0 ** np.arange(1, 10.1, 0.75)  # the baseline's width in blocks is the fourth root
_SIGNIFICANT = 6.0
_FEWEST_BLOCKS = 4
_USUAL_MOVE = 0.25  # of a level's width, from one window to the next


@dataclass(frozen=True, eq=False)
class Drift:
    """Baselines on blocks of `block` frames, which outlast the noise. Traces are offset by about `spread`."""

    noise: float
    block: int
    spread: float

    def baseline(self, batch: Batch, values: Floats, model: LevelModel, threads: int | None) -> Floats:
        baseline = self.mended(batch, values, rough_baseline(batch, values, self.noise), model)
        for _ in range(_ROUNDS):
            baseline = self.blocks(batch, values, baseline, model, threads).baseline()
        return baseline

    def mended(self, batch: Batch, values: Floats, baseline: Floats, model: LevelModel) -> Floats:
        """A rough baseline with the trace's offset, and without the stretches where it lost its hold."""
        pairs = zip(batch.split(values), batch.split(baseline), strict=True)
        return np.concatenate([_best_path(part, rough, model, self.spread) for part, rough in pairs])

    def blocks(
        self, batch: Batch, values: Floats, baseline: Floats, model: LevelModel, threads: int | None
    ) -> BlockMeans:
        """The means of the signal less its levels, where `baseline` tells which level each frame is on."""
        weights = model.weights(batch, values - baseline, threads)
        total = weights @ np.ones(len(model.means))
        residuals = np.nan_to_num(values) - weights @ model.means / (total + 1e-12)
        return BlockMeans(batch, residuals, total, self.block)


class BlockMeans:
    """Weighted means of residuals over blocks of frames."""

    def __init__(self, batch: Batch, residuals: Floats, weights: Floats, size: int) -> None:
        self._frames, self._size = batch, size
        self._batch, firsts = batch.blocks(size)
        self._weights = np.add.reduceat(weights, firsts) / size
        self._means = np.add.reduceat(weights * residuals, firsts) / (size * self._weights + 1e-12)
        owners = self._batch.owners
        self._bends = (owners[2:] == owners[:-2]).astype(float)
        self._variance = (
            self._noise_variance() or float(weights @ residuals**2 / (weights.sum() + 1e-12)) / size
        )
        self._variance = max(self._variance, 1e-300)

    def excess(self) -> float:
        """How much residuals around zero vary between blocks beyond chance; 0 if not significant."""
        used = (self._batch.lengths >= _FEWEST_BLOCKS)[self._batch.owners] & (self._weights > 0.25)
        excess = (self._weights * self._means**2 - self._variance)[used].sum()
        if excess <= _SIGNIFICANT * self._variance * np.sqrt(2 * used.sum()):
            return 0.0
        return float(np.sqrt(excess / self._weights[used].sum()))

    def is_slow(self) -> bool:
        """Whether the baseline takes many blocks to move by its own size."""
        curve, batch, weights = self._smoothed[0], self._batch, self._weights
        centred = curve - (batch.sums(weights * curve) / (batch.sums(weights) + 1e-12))[batch.owners]
        slopes = np.r_[0, np.diff(curve) * (np.diff(batch.owners) == 0)]
        slowest = np.minimum(batch.lengths / 6, 8)[batch.owners]
        return bool(weights @ (slopes * slowest) ** 2 < weights @ centred**2)

    def is_smooth(self) -> bool:
        """Whether a smooth curve describes the means better than steps, which would be slow states."""
        (curve, stiffness), batch, weights = self._smoothed, self._batch, self._weights
        penalty = np.log(len(curve))
        freedom = (1.5 + batch.sums(weights) / (8**0.5 * stiffness**0.25)).sum()
        smooth = weights @ (self._means - curve) ** 2 / self._variance + penalty * freedom
        parts = zip(batch.split(self._means / np.sqrt(self._variance)), batch.split(weights), strict=True)
        return bool(smooth < sum(_cost_of_steps(means, precisions, penalty) for means, precisions in parts))

    def baseline(self) -> Floats:
        """The smooth curve through the means, at each frame."""
        curves = zip(self._batch.split(self._smoothed[0]), self._frames.lengths, strict=True)
        return np.concatenate([_at_frames(curve, self._size, length) for curve, length in curves])

    def _noise_variance(self) -> float:
        """The variance of a full block's mean, from second differences, which a smooth baseline lacks."""
        weights = np.maximum(self._weights, 1e-12)
        scales = 1 / weights[2:] + 4 / weights[1:-1] + 1 / weights[:-2]
        used = (self._bends > 0) & (scales < 24)
        return float((np.diff(self._means, 2) ** 2 / scales)[used].mean()) if used.sum() >= 8 else 0.0

    @cached_property
    def _smoothed(self) -> tuple[Floats, Floats]:
        """Whittaker's smoother, with the stiffness that makes each stretch's means most likely."""
        batch, n = self._batch, len(self._means)
        centres = (batch.sums(self._weights * self._means) / (batch.sums(self._weights) + 1e-12))[
            batch.owners
        ]
        means, weights = (self._means - centres) * (self._weights > 0), self._weights + 1e-4
        bends = np.r_[0, 0, self._bends, 0, 0][: n + 2]  # the second difference that starts at i is at i + 2
        bands = np.array(
            [bends[:-2], -2 * (bends[1:-1] + bends[:-2]), bends[2:] + 4 * bends[1:-1] + bends[:-2]]
        )
        best, curve, chosen = np.full(len(batch), np.inf), np.zeros(n), np.zeros(len(batch))
        for stiffness in _STIFFNESSES:
            factor = cholesky_banded(stiffness * bands + np.outer([0, 0, 1], weights))
            trial = cho_solve_banded((factor, False), weights * means)
            costs = batch.sums(weights * means * (means - trial) / self._variance + 2 * np.log(factor[2]))
            costs -= np.maximum(batch.lengths - 2, 0) * np.log(stiffness)
            better = costs < best
            best[better], chosen[better] = costs[better], stiffness
            curve = np.where(better[batch.owners], trial, curve)
        return curve + centres, chosen


def moves_all_levels(batch: Batch, values: Floats, baseline: Floats, weights: Floats) -> bool:
    """Whether the frames of every common level follow the baseline, and not those of one level alone."""
    together = (
        own_residuals(batch, values, weights)[0] * own_residuals(batch, baseline, weights)[0]
    ) @ weights
    frames = weights.sum(axis=0)
    covariances = (together / (frames + 1e-12))[frames > 0.05 * frames.sum()]
    return bool(len(covariances) > 1 and covariances.min() > 0.5 * covariances.max())


def rough_baseline(batch: Batch, values: Floats, noise: float) -> Floats:
    """A first baseline with a mean of zero in each stretch. It needs no levels."""
    return np.concatenate([_followed(part, noise) for part in batch.split(values)])


def _followed(values: Floats, noise: float) -> Floats:
    """Slide the histogram of each window onto that of the windows before it, by at most about the noise.

    A jump to another level is out of reach, and so is never followed.
    """
    window = int(np.clip(len(values) // 2048, 16, 64))
    steady = steady_means(values, 4, noise)
    seen = steady[~np.isnan(steady)]
    n_windows, reach = -(-len(steady) // window), 10
    if n_windows < _FEWEST_BLOCKS or len(seen) < window:
        return np.zeros(len(values))
    low, high = central_range(seen)
    step = max(noise / 8, (high - low) / 2000)
    grid = np.arange(low - 2 * noise, high + 2 * noise + step, step)
    counts = histograms(np.arange(len(steady)) // window, n_windows, steady, grid)
    counts, size = gaussian_filter1d(counts, 3.0, mode="constant"), len(grid)
    earlier, place, places = np.zeros(3 * size + 2 * reach), size + reach, np.zeros(n_windows)
    for index, histogram in enumerate(counts):
        best = np.correlate(np.sqrt(earlier[place - reach : place + size + reach]), histogram).argmax()
        if 0 < best < 2 * reach:
            place = int(np.clip(place + best - reach, reach, 2 * size + reach))
        earlier[place : place + size] += histogram
        places[index] = place
    return _at_frames((places.mean() - places) * step, 4 * window, len(values))


def _best_path(values: Floats, rough: Floats, model: LevelModel, spread: float) -> Floats:
    """The likeliest baseline near the rough one. It keeps to the rough one's trend, but not to its slips."""
    window, seen = max(32, len(values) // 256), (values - rough)[~np.isnan(values)]
    rows, middle = np.arange(len(values)) // window, np.median(seen) if len(seen) else model.means[0]
    centres = np.bincount(rows, rough) / np.bincount(rows)
    centres += middle - np.clip(middle, model.means[0] - spread, model.means[-1] + spread)
    shifts, scores = model.shift_scores(rows, len(centres), values - centres[rows], 4 * spread)
    usual = _USUAL_MOVE * np.median(model.widths)
    moves, rises = (shifts[:, None] - shifts) / usual, np.diff(centres, prepend=centres[0]) / usual
    rises = (rises - median_filter(rises, 15))[1:]
    scores[0] -= 0.5 * (shifts / spread) ** 2
    for index, rise in enumerate(rises):
        scores[index + 1] += (scores[index] - 0.5 * (moves + rise) ** 2).max(axis=1)
    path = [scores[-1].argmax()]
    for earlier, rise in zip(scores[-2::-1], rises[::-1], strict=True):
        path.append((earlier - 0.5 * (moves[path[-1]] + rise) ** 2).argmax())
    return _at_frames(centres + shifts[path[::-1]], window, len(values))


def _at_frames(curve: Floats, block: int, length: int) -> Floats:
    return np.interp(np.arange(length), (np.arange(len(curve)) + 0.5) * block - 0.5, curve)


def _cost_of_steps(means: Floats, precisions: Floats, penalty: float) -> float:
    """Chi squared and penalty of a curve of flat pieces, found by splitting for as long as that pays."""
    weights, sums = (np.r_[0, np.cumsum(each)] for each in (precisions + 1e-12, precisions * means))
    cost, pieces = precisions @ means**2 - sums[-1] ** 2 / weights[-1] + penalty, [(0, len(means))]
    while pieces:
        start, stop = pieces.pop()
        left, total = weights[start + 1 : stop] - weights[start], weights[stop] - weights[start]
        excess = sums[start + 1 : stop] - sums[start] - left * (sums[stop] - sums[start]) / (total + 1e-12)
        gains = excess**2 * total / (left * (total - left) + 1e-12)
        if len(gains) and gains.max() > 2 * penalty:
            cost += 2 * penalty - gains.max()
            cut = start + 1 + int(gains.argmax())
            pieces += [(start, cut), (cut, stop)]
    return float(cost)

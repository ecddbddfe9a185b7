"""The levels of a signal, as the modes of its distribution. No model of their kinetics is needed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError
from pmmhmm.inference.blocks import spread_stretches

_MOST_FRAMES = 500_000
_NOISE_WINDOW = 32
_TRIMMED_DIFFERENCE = 0.7279  # the mean of the smaller three quarters of |x - y|, for unit normal x and y
_BANDWIDTH = 0.4  # of the noise
_BLOCKS = 32  # a mode must stand out against the differences between so many parts of the data
_SIGNIFICANT = 4.0
_MOST_CELLS = 4000


@dataclass(frozen=True, eq=False)
class Levels:
    """Rising `means`, with the spread and the share of the frames nearest to each."""

    means: Floats
    widths: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.means)


def find_levels(data: Iterable[np.ndarray], n: int | None = None) -> Levels:
    """The significant modes of one-column trajectories, or exactly `n` levels.

    Means over a few steady frames resolve levels that overlap. Single frames add those that are too brief.
    """
    values = joined(data)
    seen = values[np.isfinite(values)]
    if not len(seen):
        raise InputError("The signal has no frame with a finite value, so it has no levels.")
    low, high = central_range(seen)
    noise = max(noise_width(values), (high - low) / 500) or 1.0
    bandwidth = max(_BANDWIDTH * noise, _rounding_blur(seen, noise))
    grid = np.linspace(low - 3 * noise, high + 3 * noise, _cells(high - low + 6 * noise, bandwidth))
    means, strengths = np.zeros(0), np.zeros(0)
    for window, apart in ((4, 0.0), (12, 1.5), (1, 3.0)):
        places, heights = _modes(steady_means(values, window, noise), grid, bandwidth)
        new = np.abs(places[:, None] - means).min(axis=1, initial=np.inf) > apart * noise
        if window > 1 and len(places) > len(means):
            means, strengths = places, heights
        elif window == 1:
            means, strengths = np.r_[means, places[new]], np.r_[strengths, heights[new]]
    means = np.sort(means[np.argsort(-strengths)[:n]]) if len(means) else np.median(seen, keepdims=True)
    seen = seen[(seen >= grid[0]) & (seen <= grid[-1])]
    levels = _described(seen, means, noise)
    while len(levels) < (n or 0):
        levels = _described(seen, _with_widest_split(levels), noise)
    return levels


def joined(data: Iterable[np.ndarray]) -> Floats:
    """A bounded part of the trajectories end to end, with a missing frame after each."""
    arrays = list(data)
    stretches = spread_stretches(np.array([len(array) for array in arrays]), _MOST_FRAMES).tolist()
    parts = [part for index, start, stop in stretches for part in (arrays[index][start:stop], [np.nan])]
    values = np.concatenate(parts, dtype=np.float64)
    values[np.isinf(values)] = np.nan
    return values


def central_range(seen: Floats) -> tuple[float, float]:
    """The range of finite values without their spikes."""
    low, inner_low, inner_high, high = np.quantile(seen, [2e-4, 0.02, 0.98, 1 - 2e-4])
    reach = 10 * (inner_high - inner_low) or np.inf
    return float(max(low, inner_low - reach)), float(min(high, inner_high + reach))


def noise_width(values: Floats) -> float:
    """The standard deviation of the noise that is new in each frame. Jumps and drift hardly add to it."""
    steps = _finite_steps(values)[1]
    if not len(steps):
        return 0.0
    rough = float(np.median(_local_noise(steps)))
    if len(steps) < 1000 or not rough or np.mean(steps == 0) > 0.1:
        return rough
    # Where many frames hold a jump, only the central peak of the steps is noise. A normal window finds it.
    squares, variance = steps[:: max(len(steps) // 50_000, 1)] ** 2, 2 * rough**2
    for _ in range(12):
        narrowed = 4 * np.average(squares, weights=np.exp(-1.5 * squares / variance))
        variance = max(narrowed, 0.3 * rough**2)
    return min(rough, float(np.sqrt(variance / 2)))


def steady_means(values: Floats, window: int, noise: float) -> Floats:
    """The mean of each `window` frames in turn, or NaN if they hold a jump or a missing frame."""
    rows = values[: len(values) // window * window].reshape(-1, window)
    places, steps = _finite_steps(values)
    if window == 1 or not len(steps):
        return rows.mean(axis=1)
    local = _local_noise(steps)
    nearby = local[
        np.minimum(places.searchsorted(np.arange(len(rows)) * window) // _NOISE_WINDOW, len(local) - 1)
    ]
    allowed = noise * (nearby / (np.median(local) or 1.0)).clip(1, 3)  # some levels are noisier
    steady = rows.var(axis=1, ddof=1) <= (1 + 1.2 * np.sqrt(2 / (window - 1))) * allowed**2
    return np.where(steady, rows.mean(axis=1), np.nan)


def _finite_steps(values: Floats) -> tuple[Integers, Floats]:
    steps = np.diff(values)
    places = np.flatnonzero(np.isfinite(steps))
    return places, steps[places]


def _local_noise(steps: Floats) -> Floats:
    size = min(_NOISE_WINDOW, len(steps))
    rows = np.sort(np.abs(steps[: len(steps) // size * size]).reshape(-1, size), axis=1)
    return rows[:, : max(3 * size // 4, 1)].mean(axis=1) / _TRIMMED_DIFFERENCE


def _rounding_blur(seen: Floats, noise: float) -> float:
    """The bandwidth that hides the steps of a coarse converter."""
    distinct = np.unique(seen[:: max(len(seen) // 5000, 1)])
    step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 0.0
    return 0.6 * step if step < 4 * noise else 0.0


def _cells(span: float, bandwidth: float) -> int:
    return int(np.clip(4 * span / bandwidth, 16, _MOST_CELLS))


def _modes(values: Floats, grid: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    """The places and heights of the modes that stand out from the valleys beside them."""
    step = grid[1] - grid[0]
    cells = np.rint((values - grid[0]) / step)
    inside = np.flatnonzero((cells >= 0) & (cells < len(grid)))
    blocks = np.arange(len(inside)) * _BLOCKS // max(len(inside), 1)
    counts = np.bincount(blocks * len(grid) + cells[inside].astype(int), minlength=_BLOCKS * len(grid))
    spread = max(bandwidth / step, 0.5)
    # So scaled, a height is a count whose variance is the height itself.
    by_block = gaussian_filter1d(
        counts.reshape(_BLOCKS, -1) * 2 * np.sqrt(np.pi) * spread, spread, mode="constant"
    )
    density = by_block.sum(axis=0)
    padded = np.r_[0.0, density, 0.0]
    peaks = np.flatnonzero((density > padded[:-2]) & (density >= padded[2:]) & (density > _SIGNIFICANT**2))
    while len(peaks) > 1:
        scores, lower = _contrasts(by_block, peaks, round(3.5 * spread))
        if scores.min() > _SIGNIFICANT:
            break
        peaks = np.delete(peaks, lower[scores.argmin()])
    return grid[peaks], density[peaks]


def _contrasts(by_block: Floats, peaks: Integers, flank: int) -> tuple[Floats, Integers]:
    """For each two neighbouring peaks, the lower one and its height over the valley in standard errors."""
    density = by_block.sum(axis=0)
    valleys = np.array([start + density[start:stop].argmin() for start, stop in pairwise(peaks)])
    lower = np.arange(len(valleys)) + (density[peaks[1:]] < density[peaks[:-1]])
    tops = peaks[lower]
    top, bottom = density[tops], density[valleys]
    # A rare outermost level sits on its neighbour's flank, so it is held against the mean of its two sides.
    reach = np.sign(valleys - tops) * flank
    inner, outer = (density[np.clip(tops + side * reach, 0, len(density) - 1)] for side in (1, -1))
    on_flank = np.isin(lower, (0, len(peaks) - 1)) & (np.abs(valleys - tops) < 2 * flank)
    ground = np.where(on_flank, np.minimum(np.sqrt(inner * outer), bottom), bottom)
    counting = top + ground * np.where(ground < bottom, 0.5, 1.0)
    contrasts = by_block[:, tops] - by_block[:, valleys] * ground / np.maximum(bottom, 1e-9)
    # Half of it, because blocks also differ by how often they visit a true level.
    between_blocks = _BLOCKS * contrasts.var(axis=0, ddof=1) / 2
    # A slow level may be in one block alone, but then its valley is nearly empty.
    variance = np.where(bottom < 0.25 * top, counting, np.maximum(counting, between_blocks))
    return (top - ground) / np.sqrt(variance), lower


def _described(seen: Floats, means: Floats, noise: float) -> Levels:
    nearest = np.searchsorted((means[1:] + means[:-1]) / 2, seen)
    counts = np.bincount(nearest, minlength=len(means)) + 1.0
    squares = np.bincount(nearest, (seen - means[nearest]) ** 2, len(means)) + noise**2
    return Levels(means, np.sqrt(squares / counts), counts / counts.sum())


def _with_widest_split(levels: Levels) -> Floats:
    widest = int(np.argmax(levels.weights * levels.widths**4))
    halves = levels.means[widest] + np.array([-0.7, 0.7]) * levels.widths[widest]
    return np.sort(np.r_[np.delete(levels.means, widest), halves])

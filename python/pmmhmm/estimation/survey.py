"""What a Gaussian fit must know of its signal first: its scale, where spikes begin, and rough cells."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.cluster.vq import vq

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import float_chunks
from pmmhmm.engine import Engine
from pmmhmm.errors import DataWarning, InputError, LimitError, warn
from pmmhmm.inference.spikes import count_spikes, warn_of_spikes
from pmmhmm.limits import MAX_GAUSSIAN_DIMENSIONS
from pmmhmm.preparation.bins import Bins
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories, as_trajectories

_SAMPLE_FRAMES = 100_000
_LONGEST_SPIKE = 4  # frames; a longer excursion is part of the signal
_SPIKE_SHARE = 0.01  # and so is what holds more than this share of the frames on one side
_NARROWEST_WIDTH = 1e-3  # of a state, beside the spread of the signal
_CELLS_1D, _CELLS = 20, 64
_TRAINING_FRAMES = 20_000


@dataclass(frozen=True, eq=False)
class Survey:
    sample: Floats  # (k, d): frames from all through the data, sorted, with no spike or missing frame
    spread: Floats  # (d,): a robust standard deviation
    narrowest: Floats  # (d,): the floor under a state's standard deviations
    bounds: Floats  # (d, 2)
    cells: Discretisation


def survey_signal(engine: Engine) -> Survey:
    n_columns = engine.description.n_columns
    if n_columns > MAX_GAUSSIAN_DIMENSIONS:
        raise LimitError(
            f"Gaussian outputs take at most {MAX_GAUSSIAN_DIMENSIONS} columns, but the data has {n_columns}. "
            "Frames go along the first axis; reduce many features with pmmhmm.tica or pmmhmm.cluster."
        )
    if any(engine.description.periods):
        warn(
            "The signal is periodic, but Gaussians do not wrap round: a state on the seam would be split in "
            "two. Use bins, which wrap, or fit the sine and the cosine.",
            DataWarning,
        )
    every = -(-int(engine.lengths.sum()) // _SAMPLE_FRAMES) | 1
    samples, extremes = zip(*engine.map_signal(functools.partial(_survey_shard, every)), strict=True)
    sample = np.concatenate(samples)
    sample = sample[np.isfinite(sample).all(axis=1)]
    if len(sample) < 2:
        raise InputError("The signal has next to no finite frames. Check the file and the column.")
    sample = sample[np.lexsort(sample.T[::-1])]  # so that the order of the trajectories does not matter
    lowest, low_held, high_held, highest = np.stack(extremes, axis=1)
    low, high = np.quantile(sample, [_SPIKE_SHARE, 1 - _SPIKE_SHARE], axis=0, method="nearest")
    low, high = np.minimum(low, low_held.min(axis=0)), np.maximum(high, high_held.max(axis=0))
    if (low == high).any():
        raise InputError(
            f"Column {np.argmax(low == high)} of the signal is constant, so it shows no states. Leave it out."
        )
    bounds = np.column_stack([2 * low - high, 2 * high - low])
    if (lowest < bounds[:, 0]).any() or (highest > bounds[:, 1]).any():
        warn_of_spikes(sum(engine.map_signal(functools.partial(_count_shard, bounds))), bounds)
    sample = sample[((sample >= bounds[:, 0]) & (sample <= bounds[:, 1])).all(axis=1)]
    spread, step = np.transpose(
        [_spread_and_step(*column) for column in zip(sample.T, high - low, strict=True)]
    )
    # A signal in whole counts says nothing about widths below its rounding error.
    narrowest = np.maximum(_NARROWEST_WIDTH * spread, np.minimum(step, spread) / np.sqrt(12))
    return Survey(
        sample, spread, narrowest, bounds, _cells(sample, spread, low, high, bounds, engine.description)
    )


def _survey_shard(every: int, data: Trajectories, offsets: Integers) -> tuple[Floats, Floats]:
    """A sample, and by column: the lowest value, the lowest and highest that are held, and the highest."""
    picked = (array[-offset % every :: every] for array, offset in zip(data, offsets.tolist(), strict=True))
    sample = np.concatenate([np.empty((0, data.n_columns)), *float_chunks(picked, data.n_columns)])
    extremes = np.repeat([[np.inf], [np.inf], [-np.inf], [-np.inf]], data.n_columns, axis=1)
    for chunk in float_chunks(data, data.n_columns):
        for side, outer, inner in ((0, np.fmin, np.maximum), (3, np.fmax, np.minimum)):
            extremes[side] = outer(extremes[side], outer.reduce(chunk, axis=0))
            if len(chunk) > _LONGEST_SPIKE:
                shifts = (chunk[k : len(chunk) - _LONGEST_SPIKE + k] for k in range(_LONGEST_SPIKE + 1))
                held = functools.reduce(inner, shifts)
                held[np.isinf(held)] = np.nan
                extremes[side ^ 1] = outer(extremes[side ^ 1], outer.reduce(held, axis=0))
    return sample, extremes


def _count_shard(bounds: Floats, data: Trajectories, _offsets: Integers) -> int:
    return count_spikes(data, bounds)


def _spread_and_step(values: Floats, extent: float) -> tuple[float, float]:
    distinct = np.unique(values)
    low, high = np.quantile(values, [0.16, 0.84])
    if high == low:  # a plateau holds most frames
        low, high = np.quantile(distinct, [0.16, 0.84])
    return float(high - low or extent) / 2, float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0


def _cells(
    sample: Floats, spread: Floats, low: Floats, high: Floats, bounds: Floats, description: Trajectories
) -> Discretisation:
    if sample.shape[1] > 1:
        points = sample[:: -(-len(sample) // _TRAINING_FRAMES)] / spread
        return _NearestCentre(k_means(points, _CELLS), spread, bounds)
    # Equal widths find rare states, and equal shares resolve the common ones.
    shares = np.linspace(0, 1, _CELLS_1D + 1)[1:-1]
    inner = np.unique(np.concatenate([low + shares * (high - low), np.quantile(sample, shares)]))
    name = description.columns[0] if description.columns else None
    return Bins(
        np.concatenate([bounds[0, :1], inner, bounds[0, 1:]]), name=name, unit=description.signal_unit
    )


def k_means(points: Floats, count: int, rng: np.random.Generator | None = None) -> Floats:
    """Up to `count` centres, from a k-means++ start. Without `rng`, always the same ones."""
    rng = rng or np.random.default_rng(0)
    centres, distances = [points[rng.integers(len(points))]], np.full(len(points), np.inf)
    while len(centres) < count:
        distances = np.minimum(distances, ((points - centres[-1]) ** 2).sum(axis=1))
        if not distances.any():
            break
        centres.append(points[rng.choice(len(points), p=distances / distances.sum())])
    means = np.array(centres)
    for _ in range(10):
        nearest = vq(points, means, check_finite=False)[0]
        sizes = np.bincount(nearest, minlength=len(means))[:, None]
        sums = np.column_stack([np.bincount(nearest, column, len(means)) for column in points.T])
        means = np.where(sizes > 0, sums / np.maximum(sizes, 1), means)
    return means


@dataclass(frozen=True, eq=False)
class _NearestCentre(Discretisation):
    centres: Floats  # in units of the spread
    spread: Floats
    bounds: Floats

    @property
    def n_labels(self) -> int:
        return len(self.centres)

    def _to_arrays(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    def _signal(self, data: Any) -> Trajectories:
        return as_trajectories(data, signal=True)

    def _labels(self, frames: Floats, doubts: Counter[str]) -> np.ndarray:
        inside = ((frames >= self.bounds[:, 0]) & (frames <= self.bounds[:, 1])).all(axis=1)
        return np.where(inside, vq(frames / self.spread, self.centres, check_finite=False)[0], -1)

"""What is left of a signal when its levels are taken away."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.preparation.corrections.batch import Batch

_LONGEST_MEMORY = 1024


def level_sums(batch: Batch, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each stretch and level, its frames and the sum of their values."""
    return batch.sums(weights), batch.sums(weights * np.nan_to_num(values)[:, None])


def by_trajectory(batch: Batch, sums: Floats) -> Floats:
    """Sums over stretches, added up for each trajectory in the batch."""
    return np.add.reduceat(sums, np.flatnonzero(np.diff(batch.trajectories, prepend=-1)), axis=0)


def own_residuals(batch: Batch, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each frame's distance from its own trajectory's mean on its level, and the frame's weight."""
    counts, sums = (by_trajectory(batch, each) for each in level_sums(batch, values, weights))
    means = (sums / (counts + 1e-12))[np.unique(batch.trajectories, return_inverse=True)[1]]
    total = weights @ np.ones(weights.shape[1])
    levels = np.einsum("ij,ij->i", weights, means.take(batch.owners, axis=0)) / (total + 1e-12)
    return np.nan_to_num(values) - levels, total


def noise_memory(batch: Batch, residuals: Floats, weights: Floats) -> int:
    """The lag, a power of two, past which differences of the residuals grow no more; 1 for white noise."""

    def variogram(lag: int) -> float:
        """Without the largest differences, which are the jumps of levels that the model lacks."""
        pairs = (weights[lag:] * weights[:-lag] > 0.25) & (batch.owners[lag:] == batch.owners[:-lag])
        squares = (residuals[lag:] - residuals[:-lag])[pairs] ** 2
        kept = 4 * len(squares) // 5
        return float(np.partition(squares, kept)[:kept].mean()) if kept else np.nan

    lag, near = 1, variogram(1)
    while lag < _LONGEST_MEMORY:
        far = variogram(2 * lag)
        if far <= 1.1 * near:
            break
        lag, near = 2 * lag, far
    return lag

"""Each molecule's own levels, and the map from them to the common ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.preparation.corrections.batch import Batch
from pmmhmm.preparation.corrections.level_model import LevelModel
from pmmhmm.preparation.corrections.residuals import by_trajectory, level_sums

_ROUNDS = 3
_SIGNIFICANT = 5.0


@dataclass(frozen=True, eq=False)
class OwnLevels:
    """How molecules differ: a shift of all their levels `together`, and of each level `apart`.

    Both are standard deviations. `memory` is how many frames make one independent value.
    """

    together: float
    apart: float
    memory: int

    def shifts(self, batch: Batch, values: Floats, model: LevelModel, threads: int | None) -> Floats:
        """Each stretch's levels less the common ones. A level that it seldom visits moves with its others."""
        shifts = np.repeat(model.offsets(batch, values, self.together)[:, None], len(model.means), axis=1)
        for _ in range(_ROUNDS):
            weights = model.weights(batch, mapped(batch, values, model.means, shifts), threads)
            shifts = self.posterior(model, *level_sums(batch, values, weights))[0]
        return shifts

    def posterior(self, model: LevelModel, counts: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """The means and covariances of the shifts, from the count and the sum of each level's frames."""
        identity, variances = np.eye(len(model.means)), self.memory * model.widths**2
        prior = np.linalg.inv(self.together**2 + self.apart**2 * identity)
        covariances = np.linalg.inv(prior + (counts / variances)[:, :, None] * identity)
        return np.einsum("tij,tj->ti", covariances, (sums - counts * model.means) / variances), covariances


def mapped(batch: Batch, values: Floats, means: Floats, shifts: Floats) -> Floats:
    """The values on the common levels. The map is linear between levels, so an average stays an average."""
    own = means + shifts
    gaps = np.maximum(np.diff(own), 0.25 * np.diff(means))
    result = values - shifts[batch.owners, 0]
    for level in range(len(means) - 1):
        share = ((values - own[batch.owners, level]) / gaps[batch.owners, level]).clip(0, 1)
        result -= share * (gaps[:, level] - (means[level + 1] - means[level]))[batch.owners]
    return result


def molecules_differ(batch: Batch, values: Floats, weights: Floats, least: float, memory: int) -> bool:
    """Whether the molecules' levels differ by more than chance, and by more than `least`."""
    counts, sums = (by_trajectory(batch, each) for each in level_sums(batch, values, weights))
    means, squares = sums / (counts + 1e-12), np.nan_to_num(values) ** 2 @ weights
    common = sums.sum(axis=0) / (counts.sum(axis=0) + 1e-12)
    used = counts >= 5 * memory
    freedom = used.sum() - used.any(axis=0).sum()
    if freedom < 1:
        return False
    within = (squares.sum() - (counts * means**2).sum()) / counts.sum()
    between, by_chance = (counts * (means - common) ** 2)[used].sum(), memory * within
    excess = between - freedom * by_chance
    significant = excess > _SIGNIFICANT * by_chance * (np.sqrt(2 * freedom) + 2)
    return bool(significant and excess / counts[used].sum() > least**2)


def estimate_spread(
    batch: Batch, values: Floats, weights: Floats, model: LevelModel, memory: int
) -> OwnLevels:
    """The spread that makes the molecules' mean values on each level most likely."""
    counts, sums = level_sums(batch, values, weights)
    m, noise = len(model.means), float(model.widths.min())
    spread = OwnLevels(noise, noise, memory)
    for _ in range(20):
        shifts, covariances = spread.posterior(model, counts, sums)
        moments = shifts.T @ shifts / len(shifts) + covariances.mean(axis=0)
        apart = (np.trace(moments) - moments.sum() / m) / (m - 1) if m > 1 else 0.0
        floor = (0.01 * noise) ** 2
        together = max(moments.mean() - apart / m, floor)
        spread = OwnLevels(float(np.sqrt(together)), float(np.sqrt(max(apart, floor))), memory)
    return spread

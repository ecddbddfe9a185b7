"""k-means: centres that cover a set of points, and the centre nearest to each point."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats, Integers

_SETTLED = 1e-4  # the share of the squared distances that one more round must still gain
_BLOCK_VALUES = 1 << 16  # distances at a time, so that they stay in the cache


def k_means(
    points: Floats, count: int, rng: np.random.Generator | None = None, rounds: int = 10, quick: bool = True
) -> Floats:
    """`count` centres for points (n, d), or one on each point if fewer are distinct.

    They start by k-means++ and move for at most `rounds`. Without `rng`, they are always the same.
    `quick` works in single precision, and ends once they have settled.
    """
    centres = _spread_out(points, count, rng or np.random.default_rng(0))
    # Single precision is twice as fast, and enough for points that are centred and scaled.
    middle = points.mean(axis=0)
    scale = np.abs(points - middle).max() or 1.0
    points, centres = (points - middle) / scale, (centres - middle) / scale
    rough, left = points.astype(np.float32) if quick else points, np.einsum("ij,ij", points, points)
    ones, steps = np.ones(len(points)), np.arange(len(points) + 1)
    for _ in range(rounds):
        labels = nearest(rough, centres)
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        sums = sparse.csc_array((ones, labels, steps), shape=(len(centres), len(points))) @ points
        before, centres = centres, np.where(sizes > 0, sums / np.maximum(sizes, 1), centres)
        if quick and (sizes * (centres - before) ** 2).sum() <= _SETTLED * (left - (sums * centres).sum()):
            break
    return centres * scale + middle


def nearest(points: np.ndarray, centres: Floats) -> Integers:
    """The index of the centre nearest to each of the points (n, d), in their precision."""
    middle = centres.mean(axis=0)
    centres = centres - middle
    # With a last coordinate of 1, one product gives p·c − c²/2, which is largest for the nearest centre.
    planes = np.vstack([centres.T, -0.5 * (centres**2).sum(axis=1)]).astype(points.dtype)
    step = max(_BLOCK_VALUES // len(centres), 64)
    block = np.ones((min(step, len(points)), len(planes)), points.dtype)
    labels, middle = np.empty(len(points), np.int64), middle.astype(points.dtype)
    for start in range(0, len(points), step):
        part = points[start : start + step]
        np.subtract(part, middle, out=block[: len(part), :-1])
        labels[start : start + step] = (block[: len(part)] @ planes).argmax(axis=1)
    return labels


def _spread_out(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Each centre is a point, drawn in proportion to its squared distance from the centres before."""
    columns = np.ascontiguousarray(points.T)
    chosen, distances = [rng.integers(len(points))], np.full(len(points), np.inf)
    offsets = np.empty_like(columns)
    while len(chosen) < count:
        np.subtract(columns, columns[:, chosen[-1], None], out=offsets)
        totals = np.minimum(distances, np.einsum("ij,ij->j", offsets, offsets), out=distances).cumsum()
        if totals[-1] == 0:
            break
        chosen.append(totals.searchsorted(rng.random() * totals[-1], side="right"))
    return points[chosen]

"""Along which axis of an array the frames run, judged by its shape and by how alike neighbours are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

FEW = 16  # so short an axis is seldom one of frames
_SAMPLED_ROWS = 1000
_SAMPLED_COLUMNS = 500
_CLEAR_CORRELATION = 0.2


def axis_with_memory(matrix: np.ndarray) -> int | None:
    """The axis along which neighbours are correlated, as frames are, if that holds for just one axis."""
    if len(matrix) <= FEW or matrix.shape[1] < 2:
        return None
    down, across = _correlations(matrix)
    chance = 4.5 / np.sqrt(min(len(matrix), _SAMPLED_ROWS / 2))
    if across > _CLEAR_CORRELATION and down.max() < chance and down.mean() < across / 3:
        return 1
    return 0 if down.mean() > _CLEAR_CORRELATION and abs(across) < down.mean() / 3 else None


def _correlations(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Between one row and the next, for each column; and between one column and the next."""
    rows = np.arange(0, len(matrix) - 1, len(matrix) // _SAMPLED_ROWS + 1)
    pairs = np.array([matrix[rows + shift, :_SAMPLED_COLUMNS] for shift in (0, 1)], dtype=np.float64)
    known = np.isfinite(pairs)
    with np.errstate(all="ignore"):
        count = known.sum(axis=(0, 1))
        scores = np.where(known, pairs - pairs.sum(axis=(0, 1), where=known) / count, 0)
        scores = np.nan_to_num(scores / np.sqrt((scores**2).sum(axis=(0, 1)) / count))
    return (scores[0] * scores[1]).mean(axis=0), (scores[0, :, 1:] * scores[0, :, :-1]).mean()


def rows_are_runs(matrix: np.ndarray) -> bool:
    """Whether a lone matrix of measured values has a row per trajectory, and not a row per frame."""
    rows, columns = matrix.shape
    return columns > rows or (columns > FEW and axis_with_memory(matrix) == 1)


def columns_may_be_runs(matrix: np.ndarray) -> bool:
    """Whether a matrix that should have a row per trajectory looks more as if it had a row per frame."""
    rows, columns = matrix.shape
    if rows > max(columns, FEW) and (columns == 1 or _correlations(matrix)[1] < _CLEAR_CORRELATION):
        return True
    return axis_with_memory(matrix) == 0


def columns_look_like_runs(matrix: np.ndarray) -> bool:
    """Whether the columns of a signal each have memory, are alike, and have nothing to do with each other."""
    if matrix.shape[1] < 4 or axis_with_memory(matrix) != 0:
        return False
    sample = np.ma.masked_invalid(matrix[:: len(matrix) // _SAMPLED_ROWS + 1, :FEW])
    widths = sample.std(axis=0)
    if not widths.max() < 2 * widths.min() or sample.mean(axis=0).std() > widths.mean():
        return False
    scores = ((sample - sample.mean(axis=0)) / widths).filled(0)
    return bool(np.abs((scores[:, 1:] * scores[:, :-1]).mean(axis=0)).mean() < _CLEAR_CORRELATION)


def frames_are_last(matrices: Sequence[np.ndarray]) -> bool:
    """Whether trajectories, a matrix each, are columns × frames. One answer holds for them all."""
    heights, widths = ({matrix.shape[axis] for matrix in matrices} for axis in (0, 1))
    if len(heights) > 1 or max(heights) > FEW:
        return False
    if len(widths) > 1:
        return min(widths) >= max(heights)
    return max(widths) >= 20 * max(*heights, 2) and not rows_are_alike(matrices[0])


def rows_are_alike(matrix: np.ndarray) -> bool:
    """Whether a row is much nearer to the next than a column is, as in a short run of many features."""
    sample = np.nan_to_num(np.asarray(matrix[:FEW, :_SAMPLED_COLUMNS], dtype=np.float64), posinf=0, neginf=0)
    if min(sample.shape) < 2:
        return True
    return bool(np.abs(np.diff(sample, axis=0)).mean() < 0.5 * np.abs(np.diff(sample, axis=1)).mean())

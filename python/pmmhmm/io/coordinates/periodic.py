"""The periodic box: molecules that it splits, and their nearest images."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm.io.coordinates.frames import Frames


def bond_lengths(frame: Frames, pairs: ArrayLike) -> np.ndarray:
    """The lengths of some bonds (n, 2) in the first frame, across the box if there is one."""
    first, second = np.transpose(pairs)
    steps = frame.xyz[:1, second] - frame.xyz[:1, first]
    if frame.boxes is not None:
        steps -= whole_boxes(steps, frame.boxes[:1])
    return np.linalg.norm(steps[0], axis=1)


def whole_boxes(steps: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The sums of box vectors that lie nearest to `steps` (frames, n, 3)."""
    return np.rint(steps @ np.linalg.inv(boxes)) @ boxes


def is_rectangular(boxes: np.ndarray) -> bool:
    return bool(np.abs(boxes * (1 - np.eye(3))).max() < 1e-5)


def rectangular_distances(xyz: np.ndarray, boxes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The distances (frames, pairs) to the nearest image in rectangular boxes."""
    squares = np.zeros((len(pairs), len(xyz)), np.float32)
    for axis, edge in zip(xyz.T, np.einsum("fii->if", boxes).astype(np.float32, order="C"), strict=True):
        fractions = np.ascontiguousarray(axis / edge)
        steps = fractions[pairs[:, 1]] - fractions[pairs[:, 0]]
        steps -= np.rint(steps)
        steps *= edge
        squares += np.square(steps, out=steps)
    return np.sqrt(squares).T


def longest_steps(xyz: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """For each frame, the longest step along an axis from one atom to the next, where that `follows` it."""
    flat = xyz.reshape(len(xyz), -1)
    steps = np.abs(flat[:, 3:] - flat[:, :-3])
    if not follows[1:].all():
        steps *= np.repeat(follows[1:], 3)
    return steps.max(axis=1, initial=0.0)


def make_whole(frames: Frames, follows: np.ndarray) -> None:
    """Mend, in place, the molecules that the box splits.

    `follows` marks the atoms that are in the molecule of the atom before. Such neighbours in a file are
    near each other in space, so no bonds are needed.
    """
    if frames.boxes is None:
        return
    split = longest_steps(frames.xyz, follows) > 0.5 * np.einsum("fii->if", frames.boxes).min(axis=0)
    if not split.any():
        return
    xyz = frames.xyz[split]
    shifts = whole_boxes(np.diff(xyz, axis=1, prepend=xyz[:, :1]), frames.boxes[split])
    shifts = (shifts * follows[:, None]).cumsum(axis=1, dtype=np.float64)
    heads = np.maximum.accumulate(np.where(follows, 0, np.arange(len(follows))))
    frames.xyz[split] = xyz - (shifts - shifts[:, heads])

"""The optimisation in PCCA+: raise the crispness Σⱼ ⟨Mⱼ, Mⱼ⟩ / ⟨Mⱼ, 1⟩ of Röblitz and Weber (2013).

Turning face j of the simplex while the others stay is the move Mₖ → (1 + dₖ) Mₖ for k ≠ j, with Mⱼ taking
up the rest. Crispness is convex in d and non-negativity is linear, so the linear programme along the
gradient, in only m − 1 variables, always gains. Where no face can gain, the simplex is a local optimum.
"""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats, Integers

_FREE = -1  # marks a direction in which a face rests on no state yet
_MAX_SWEEPS = 30
_WORK = 3e9  # multiply-adds for all pivots together, about a second or two
_PIVOT_OVERHEAD = 50_000
_MAX_SHRINK = 0.5  # of one set in one move
_MIN_VOLUME = 1e-2  # of the determinant, relative to its best: sets must neither vanish nor merge


def sharpen(memberships: Floats, stationary: Floats) -> Floats:
    """Crisper memberships in the span of the given valid ones, shape (n, m), in bounded work."""
    n, m = memberships.shape
    sets = np.array(memberships.T, order="C")
    overlap = (sets * stationary) @ sets.T
    contacts = np.full((m, m - 1), _FREE)
    pivots_left = int(_WORK / (n * m + _PIVOT_OVERHEAD))
    volume = 1.0
    for _ in range(_MAX_SWEEPS):
        before = _crispness(overlap)
        for face in range(m):
            others = np.flatnonzero(np.arange(m) != face)
            allowance = min(4 * m, pivots_left // (m - face))
            change, used = _turn(
                sets[others], sets[face], _gradient(overlap, face)[others], contacts[face], allowance
            )
            pivots_left -= used + 2
            if not change.any():
                continue
            shrink = float(np.prod(1.0 + change))
            if volume * shrink < _MIN_VOLUME:
                contacts[face] = _FREE
                continue
            volume = min(volume * shrink, 1.0)
            move = np.eye(m)
            move[others, others], move[face, others] = 1.0 + change, -change
            sets[face] = np.maximum(move[face] @ sets, 0.0)
            sets *= move.diagonal()[:, None]
            overlap = move @ overlap @ move.T
        if _crispness(overlap) - before < 1e-4 * m or pivots_left < m:
            break
    return sets.T


def _crispness(overlap: Floats) -> float:
    return float((overlap.diagonal() / overlap.sum(axis=1)).sum())


def _gradient(overlap: Floats, face: int) -> Floats:
    weights = overlap.sum(axis=1)
    own = overlap.diagonal() / weights
    return own + (own[face] * weights - 2.0 * overlap[face]) / weights[face]


def _turn(
    others: Floats, own: Floats, gradient: Floats, contacts: Integers, pivots: int
) -> tuple[Floats, int]:
    """Maximise gradient · d subject to d @ others ≤ own by the simplex method; also count the pivots.

    `contacts` holds the states on which the face rests. It is updated, and warm-starts the next sweep.
    """
    size = len(gradient)
    basis = np.where((contacts == _FREE)[:, None], np.eye(size), others[:, contacts].T)
    # Row i of `edges` is the direction that lifts the face off contact i and keeps the other contacts.
    edges = -np.linalg.pinv(basis).T if (contacts != _FREE).any() else -basis
    if np.abs(basis @ edges.T + np.eye(size)).max() > 1e-8:
        contacts[:], edges = _FREE, -np.eye(size)
    change, slack = np.zeros(size), own + 1e-13
    for used in range(pivots):
        slopes = (edges @ gradient) / np.sqrt(np.einsum("ij,ij->i", edges, edges))
        gains = np.where(contacts == _FREE, np.abs(slopes), slopes)
        leaving = gains.argmax()
        if gains[leaving] < 1e-9:
            return change, used
        direction = edges[leaving] * (np.sign(slopes[leaving]) / np.abs(edges[leaving]).max())
        approach = direction @ others
        urgency = approach / slack
        entering = urgency.argmax()
        to_floor = (-direction / np.maximum(change + _MAX_SHRINK, 1e-13)).max()
        if to_floor >= urgency[entering] or approach[entering] < 1e-10:
            contacts[:] = _FREE
            return change + direction / max(to_floor, urgency[entering]), used + 1
        change += direction / urgency[entering]
        slack -= approach / urgency[entering]
        np.maximum(slack, 1e-13, out=slack)
        edges -= np.outer(edges @ others[:, entering], direction / approach[entering])
        edges[leaving], contacts[leaving] = -direction / approach[entering], entering
    return change, max(pivots, 0)

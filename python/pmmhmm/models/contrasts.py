"""Which features tell a model's states apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import float_chunks
from pmmhmm.models.hmm import HMM
from pmmhmm.preparation.excerpts import excerpt
from pmmhmm.trajectories import Trajectories

_MOST_VALUES = 1 << 24
_LEAST_FRAMES = 100_000


class Contrast(NamedTuple):
    """One feature, state by state: circular for an angle, and NaN for a state that is not seen."""

    column: str
    explained: float  # the share of its variance that lies between the states
    means: Floats
    spreads: Floats  # standard deviations


def telling_features(model: HMM, data: Trajectories, n: int = 8) -> list[Contrast]:
    """The `n` columns of `data` that differ most between the decoded states, the most telling first."""
    data = excerpt(data, max(_MOST_VALUES // data.n_columns, _LEAST_FRAMES))
    states, start = np.concatenate(list(model.viterbi(data))), 0
    angles = np.array([period is not None for period in data.periods])
    low, high = np.transpose([period or (0.0, 2 * np.pi) for period in data.periods])
    per_radian = (high - low) / (2 * np.pi)
    counts, origin = np.zeros((model.n_states, 1)), np.zeros(data.n_columns)
    sums, squares = (
        np.zeros((model.n_states, data.n_columns), complex),
        np.zeros((model.n_states, data.n_columns)),
    )
    for chunk in float_chunks(data, data.n_columns):
        seen = np.isfinite(chunk).all(axis=1)
        members = (states[start : start + len(chunk)][seen] == np.arange(model.n_states)[:, None]).astype(
            float
        )
        start += len(chunk)
        if not counts.any() and seen.any():
            origin = np.where(angles, low, chunk[seen.argmax()])
        values = (chunk[seen] - origin) / per_radian
        # An angle is a point on the unit circle, so that one rule serves both kinds of column.
        sums += members @ np.where(angles, np.cos(values), values) + 1j * (
            members @ (np.sin(values) * angles)
        )
        squares += members @ np.where(angles, 1.0, values**2)
        counts += members.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        centres, overall = sums / counts, np.abs(sums.sum(axis=0)) ** 2 / counts.sum()
        between = np.nansum(counts * np.abs(centres) ** 2, axis=0) - overall
        total = squares.sum(axis=0) - overall
        explained = np.where(total > 1e-9 * squares.sum(axis=0), between / total, 0.0).clip(0, 1)
        variances = np.where(angles, -2 * np.log(np.abs(centres)), squares / counts - centres.real**2)
    means = origin + per_radian * np.where(angles, np.angle(centres) % (2 * np.pi), centres.real)
    spreads = per_radian * np.sqrt(variances.clip(0))
    names = data.columns or [f"column {index}" for index in range(data.n_columns)]
    return [
        Contrast(names[index], float(explained[index]), means[:, index], spreads[:, index])
        for index in np.argsort(-explained, kind="stable")[:n]
    ]

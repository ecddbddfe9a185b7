"""Whether the noise around a model's levels is new in every frame, as a model at lag 1 assumes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from pmmhmm._types import Floats, Integers
from pmmhmm.models.hmm import HMM
from pmmhmm.preparation.base import repeated_on
from pmmhmm.preparation.bins import one_column_signal
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.jump_counts import bounded_part
from pmmhmm.validation.verdict import Doubt

_CHECKED_FRAMES = 500_000
_CORRELATED = 0.2
_SIGNIFICANT = 5.0
_MATTERS = 0.02  # the overlap times the correlation
_DISTANT = 100  # frames


class Residuals(NamedTuple):
    """The `correlation` of so many `pairs` of neighbouring frames, and that of distant ones.

    `overlap` is how many frames the noise takes halfway to another level, for each jump.
    """

    correlation: float
    pairs: int
    distant_correlation: float
    overlap: float


def check_white_noise(model: HMM, data: Any, threads: int | None = None) -> Doubt | None:
    """A doubt if the noise outlasts a frame and is large enough to pass for jumps."""
    found = residuals_of(model, data, threads)
    if found is None or found.correlation < max(_CORRELATED, _SIGNIFICANT / np.sqrt(found.pairs)):
        return None
    if found.overlap * found.correlation < _MATTERS:
        return None
    evidence = (
        f"The distances of neighbouring frames from their level are correlated by {found.correlation:.2f}."
    )
    if found.distant_correlation > 0.5 * found.correlation:
        return Doubt(
            "The levels move slowly, or differ between traces.",
            f"{evidence} After {_DISTANT} frames it is still {found.distant_correlation:.2f}.",
            "Correct the data with drift=True or own_levels=True, or allow more levels.",
        )
    return Doubt(
        "The noise outlasts a frame, as that of a bead or a filter does, so it can pass for jumps.",
        evidence,
        "Fit a model at a lag that is longer than the noise lasts.",
    )


def residuals_of(model: HMM, data: Any, threads: int | None = None) -> Residuals | None:
    """How one signal scatters around the levels of its most likely path, if the model has such levels."""
    signal = _signal(model, bounded_part(data, _CHECKED_FRAMES)) if model.lag == 1 else None
    if signal is None:
        return None
    signal = bounded_part(signal, _CHECKED_FRAMES)
    values = model.outputs._plotted(np.concatenate(list(signal), dtype=float).reshape(signal.n_frames, -1))
    if values.shape[1] > 1:
        return None
    level_of = np.unique(model.state_levels, return_inverse=True)[1]
    path = level_of[np.concatenate(model.viterbi(signal, threads=threads))]
    owners = np.repeat(np.arange(len(signal)), signal.lengths)
    # The frames beside a jump may average over it.
    calm = np.r_[False, (path[2:] == path[1:-1]) & (path[:-2] == path[1:-1]), False][: len(path)]
    used = calm & np.isfinite(values[:, 0])
    if used.sum() < 30:
        return None
    scores, means, widths = _standardised(values[:, 0], path, used, level_of.max() + 1, signal.periods[0])
    near, distant = ((used[lag:] & used[:-lag] & (owners[lag:] == owners[:-lag])) for lag in (1, _DISTANT))
    gaps = np.abs(_wrapped(means[:, None] - means, signal.periods[0])) + np.diag(np.full(len(means), np.inf))
    crossings = np.nan_to_num(ndtr(-gaps / (widths[:, None] + widths))).max(axis=1)[path[used]].mean()
    jumps = (np.count_nonzero((np.diff(path) != 0) & (np.diff(owners) == 0)) + 1) / np.isfinite(values).sum()
    correlations = _correlation(scores, 1, near), _correlation(scores, _DISTANT, distant)
    return Residuals(correlations[0], int(near.sum()) + 1, correlations[1], float(crossings / jumps))


def _signal(model: HMM, data: Any) -> Trajectories | None:
    data = repeated_on(data, model.preparation)
    if getattr(data, "discretisation", None) is not None:
        return None
    if model.outputs._curves(0) is not None:
        return model.outputs._observations(data, None, model.columns, model.signal_unit)
    return None if model._edges is None else one_column_signal(data)


def _standardised(
    values: Floats, path: Integers, used: np.ndarray, n_levels: int, period: Any
) -> tuple[Floats, Floats, Floats]:
    """Each frame's distance from its level in widths, with spikes cut down; the levels; their widths."""
    scores, means, widths = np.zeros(len(values)), np.full(n_levels, np.nan), np.full(n_levels, np.nan)
    for level in np.unique(path[used]):
        own = used & (path == level)
        origin = values[own][own.sum() // 2]
        offsets = _wrapped(values[own] - origin, period)
        offsets = offsets.clip(*np.quantile(offsets, [0.002, 0.998]))
        means[level], widths[level] = origin + offsets.mean(), offsets.std() + 1e-300
        scores[own] = (offsets - offsets.mean()) / widths[level]
    return scores, means, widths


def _wrapped(differences: Floats, period: Any) -> Floats:
    if period is None:
        return differences
    turn = period[1] - period[0]
    return (differences + turn / 2) % turn - turn / 2


def _correlation(scores: Floats, lag: int, pairs: np.ndarray) -> float:
    return float((scores[lag:] * scores[:-lag])[pairs].mean()) if pairs.any() else 0.0

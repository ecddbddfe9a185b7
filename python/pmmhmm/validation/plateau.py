"""Where the timescales of a lag scan become level."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.pmm_support import shares_in
from pmmhmm.models.hmm import HMM

FLAT = 0.03  # a drift that is not worth a longer lag
LEVEL = 0.1  # the most drift on a plateau

_NEAR = 4  # times the lag
_RESOLVED = 2.0  # lags in a timescale, for a fit to measure it well
_RAREST = 0.02  # a population; a state that is nearly empty must not excuse any change as noise


def drifts(models: Mapping[int, HMM], errors: Mapping[int, Floats] | None = None) -> dict[int, float]:
    """How far, beyond noise, the logarithms of the timescales move from each lag on, by rising lag.

    The slowest timescale at the next few lags counts in full. Faster ones count half, and so do distant lags,
    as both are less sure. The drift is infinite if the lag is too long for its model, or no later model
    resolves it. `errors` are the standard errors of those logarithms, for estimates noisier than fits.
    """
    ordered = [models[lag] for lag in sorted(models)]
    return {model.lag: _drift(model, ordered[index + 1 :], errors) for index, model in enumerate(ordered)}


def _drift(model: HMM, later: list[HMM], errors: Mapping[int, Floats] | None) -> float:
    if not model.timescales.min(initial=np.inf) > model.lag_time * min(_RESOLVED, model.lag):
        return np.inf
    # A change within the error of the timescale itself is not worth a longer lag.
    trifles = np.sqrt(model.timescales / (_frames(model) * model.dt))
    changes = []
    for other in later:
        resolved = model.timescales > other.lag_time * (1.0 if other is later[0] else _RESOLVED)
        with np.errstate(divide="ignore", invalid="ignore"):
            change = np.nan_to_num(np.abs(np.log(other.timescales / model.timescales)), nan=np.inf)
        weights = np.where(np.arange(len(change)), 0.5, 1.0) * (
            1.0 if other.lag <= _NEAR * model.lag else 0.5
        )
        excess = (change - 2 * _noise(model, other, errors)) * weights
        changes += np.where(excess > trifles, excess, 0.0)[resolved].tolist()
    return max(changes, default=np.inf)


def _noise(model: HMM, other: HMM, errors: Mapping[int, Floats] | None) -> Floats:
    """The standard error of the change from `model` to `other`, which has a longer lag."""
    if errors:
        own, others = errors[model.lag] ** 2, errors[other.lag] ** 2
        return np.sqrt(np.maximum(others - own, others / 4))
    shares = shares_in(model.stationary_distribution, model.right_eigenvectors[:, 1:]).clip(_RAREST)
    # Both lags see the same jumps, but for the visits that fall between the frames of the longer, and for
    # the data that one of them left out.
    apart = 2 * (model.timescales / model.dt).clip(max=1e30) * max(1 - _frames(other) / _frames(model), 0.0)
    overfit = other.outputs._size / _frames(other)  # outputs that few frames rest on absorb some jumps
    return np.sqrt((other.lag + apart) / (_frames(other) * shares) + overfit**2)


def _frames(model: HMM) -> int:
    return model.fit_info.n_frames if model.fit_info else 1


def is_too_fast_to_scan(model: HMM) -> bool:
    """Whether the model has the shortest lag and the next is too long, so that only the test can judge."""
    return model.lag == 1 and model.timescales.max(initial=0.0) <= 2 * model.lag_time


def lags_by_merit(moves: dict[int, float]) -> list[int]:
    """The flat lags from the shortest on, and then the others by rising drift."""
    return sorted(moves, key=lambda lag: (max(moves[lag], FLAT), lag))

"""Where the timescales of a lag scan become level."""

from __future__ import annotations

import numpy as np

from pmmhmm.models.hmm import HMM

FLAT = 0.03  # a drift that is not worth a longer lag
LEVEL = 0.1  # the most drift on a plateau

_NEAR = 4  # times the lag
_RESOLVED = 2.0  # lags in a timescale, for a fit to measure it well
_RAREST = 0.02  # a population; a state that is nearly empty must not excuse any change as noise


def drift(model: HMM, later: list[HMM]) -> float:
    """How far, beyond noise, the logarithms of the timescales move in the models at longer lags.

    The slowest timescale at the next few lags counts in full. Faster ones and distant lags, which are less
    sure, count half. It is infinite if the model's lag is too long for it, or no later model resolves it.
    """
    if not model.timescales.min(initial=np.inf) > model.lag_time * min(_RESOLVED, model.lag):
        return np.inf
    n_frames = max(each.fit_info.n_frames if each.fit_info else 1 for each in [model, *later])
    # A process rests on the frames of the states that take part in it.
    shares = 1 / (model.stationary_distribution @ np.abs(model.right_eigenvectors[:, 1:]) ** 4).clip(1.0)
    # A change within the error of the timescale itself is not worth a longer lag.
    errors = np.sqrt(model.timescales / (n_frames * model.dt))
    changes = []
    for other in later:
        resolved = model.timescales > other.lag_time * (1.0 if other is later[0] else _RESOLVED)
        # Both lags see the same jumps, but for the visits that fall between the frames of the longer.
        noise = 2 * np.sqrt(other.lag / (n_frames * shares.clip(_RAREST)))
        with np.errstate(divide="ignore", invalid="ignore"):
            change = np.nan_to_num(np.abs(np.log(other.timescales / model.timescales)), nan=np.inf)
        weights = np.where((np.arange(len(change)) == 0) & (other.lag <= _NEAR * model.lag), 1.0, 0.5)
        excess = (change - noise) * weights
        changes += np.where(excess > errors, excess, 0.0)[resolved].tolist()
    return max(changes, default=np.inf)


def drifts(models: dict[int, HMM]) -> dict[int, float]:
    """The drift from each lag on, by rising lag."""
    ordered = [models[lag] for lag in sorted(models)]
    return {model.lag: drift(model, ordered[index + 1 :]) for index, model in enumerate(ordered)}


def is_too_fast_to_scan(model: HMM) -> bool:
    """Whether the model has the shortest lag and the next is too long, so that only the test can judge."""
    return model.lag == 1 and model.timescales.max(initial=0.0) <= 2 * model.lag_time


def lags_by_merit(moves: dict[int, float]) -> list[int]:
    """The flat lags from the shortest on, and then the others by rising drift."""
    return sorted(moves, key=lambda lag: (max(moves[lag], FLAT), lag))

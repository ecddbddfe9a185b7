"""The scan of models whose transitions come from the decay of correlations."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import collect_warnings
from pmmhmm.estimation.anchoring import anchored
from pmmhmm.estimation.decay import Decay
from pmmhmm.estimation.pmm_support import USELESS_ERROR
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.doubling_lags import longest_scanned_lag
from pmmhmm.validation.plateau import FLAT, LEVEL
from pmmhmm.validation.scan_intervals import quick_interval
from pmmhmm.validation.scan_table import ERRORS_TO_95
from pmmhmm.validation.scanner import Scanner

_RATIO = 1.6  # of one lag to the next; short runs leave no room for octaves
_MOST_LAGS = 7
_LITTLE_NOISIER = 1.3
_WELL_INTO = 3  # times the first flat lag, where noise may have hidden a small bias
_USUAL_BIAS = 0.1


def anchored_scan(fitted: Scanner, model: HMM) -> Scanner:
    """The scan again, with anchored models. It lacks the lags at which the decay is lost in the noise."""
    prepared = fitted.prepared
    scanner = Scanner(prepared, fitted.n_states, fitted.options, fitted.step)
    longest = min(longest_scanned_lag(prepared), model.timescales.min() / model.dt / 2)
    for lag in np.unique(np.round(longest / _RATIO ** np.arange(_MOST_LAGS)).clip(1)).astype(int).tolist():
        decay = Decay.of(prepared, model.n_states, lag)
        if decay and (errors := decay.timescales()[1]).max() < USELESS_ERROR:
            with collect_warnings() as warnings:
                scanner.models[lag], scanner.errors[lag] = anchored(prepared, model, decay), errors
            scanner.warnings.record(lag, "hmm", warnings)
        scanner.step()
    return scanner


def is_sharp(errors: Floats, prepared: PreparedData, fitted: HMM) -> bool:
    """Whether direct timescales with these errors add less noise than they remove bias from `fitted`."""
    own = np.log(quick_interval(prepared, fitted)[1] / fitted.timescales) / ERRORS_TO_95
    return bool((errors < np.hypot(_LITTLE_NOISIER * own, _USUAL_BIAS)).all())


def sharp_lags(scanner: Scanner, drifts: dict[int, float]) -> list[int]:
    """The lags on the plateau, from one that is well into it, as far as that costs little precision."""
    level = {lag: error.mean() for lag, error in sorted(scanner.errors.items()) if drifts[lag] <= LEVEL}
    flat = [lag for lag in level if drifts[lag] <= FLAT and _has_steady_populations(scanner, lag)]
    far_enough = _WELL_INTO * min(flat, default=np.inf)
    sharp = [lag for lag in level if level[lag] <= _LITTLE_NOISIER * min(level.values())]
    first = max((lag for lag in sharp if lag <= far_enough), default=min(sharp, default=0))
    return [lag for lag in level if lag >= first]


def _has_steady_populations(scanner: Scanner, lag: int) -> bool:
    """They are extrapolated from runs out of equilibrium, and settle at a later lag than the timescales."""
    later = min((other for other in scanner.models if other >= 2 * lag), default=lag)
    here, there = (np.sort(scanner.models[each].stationary_distribution) + 1e-300 for each in (lag, later))
    return bool(np.abs(np.log(there / here)).max() <= FLAT + scanner.errors[later].max())

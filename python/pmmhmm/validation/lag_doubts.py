"""Reasons not to trust a model at its lag."""

from __future__ import annotations

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.data.units import format_time
from pmmhmm.estimation.decay import Decay, disagreement, has_short_runs
from pmmhmm.estimation.pmm_support import typical_length
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM
from pmmhmm.validation import plateau
from pmmhmm.validation.results import ChapmanKolmogorov, LagScan
from pmmhmm.validation.sample import sample_for
from pmmhmm.validation.scan_table import ERRORS_TO_95
from pmmhmm.validation.verdict import Doubt

# A random walk seems to relax more often than this one time in twenty, as in the Dickey-Fuller test.
_LEAST_TIMESCALES = 14
_CHECKED_LAGS = 4  # in the fastest timescale, and in a trajectory
DIRECT_TOLERANCE = 0.15


def doubts_of_lag(
    prepared: PreparedData,
    model: HMM,
    scan: LagScan | None,
    test: ChapmanKolmogorov | None,
    *,
    agrees: bool = False,
) -> list[Doubt]:
    """What the length of the data, the scan, the direct PMM and the test have against a fitted model.

    `agrees` says that it is known to agree with the direct PMM.
    """
    of_timescales = _too_little_data(prepared, model) or _no_plateau(model, scan)
    if not (of_timescales or agrees):
        of_timescales = _off_decay(prepared, model)
    return [doubt for doubt in (of_timescales, _failed_test(model, test)) if doubt]


def drift_in(scan: LagScan, model: HMM) -> float:
    """How far the timescales of the scan move from the model's lag on.

    It is 0 for a model of frames that average over time or of states that share a level, which the scan's
    plain models cannot judge.
    """
    if model.exposure or _shares_levels(model):
        return 0.0
    models = {each.lag: each for each in scan.models if each is not None and each.n_states == model.n_states}
    errors = None
    if model.fit_info and model.fit_info.anchored and scan.hmm_high is not None:
        errors = dict(zip(scan.lags.tolist(), np.log(scan.hmm_high / scan.hmm) / ERRORS_TO_95, strict=True))
    return plateau.drifts(models, errors).get(model.lag, 0.0)


def decay_to_check(prepared: PreparedData, model: HMM) -> Decay | None:
    """The decay at a lag where it is both sharp and free of faster processes, as far as the runs allow."""
    fastest = model.timescales.min(initial=np.inf) / model.dt
    lag = max(int(min(fastest, typical_length(prepared.lengths)) / _CHECKED_LAGS), model.lag)
    return None if _shares_levels(model) else Decay.of(prepared, model.n_states, lag)


def _shares_levels(model: HMM) -> bool:
    """Then pairs of labels cannot show all its processes."""
    return len(set(model.state_levels)) < model.n_states


def _too_little_data(prepared: PreparedData, model: HMM) -> Doubt | None:
    slowest, span = model.timescales.max(initial=0.0), prepared.n_frames * model.dt
    if slowest * _LEAST_TIMESCALES <= span:
        return None
    return Doubt(
        "The data is too short for its slowest process",
        f"There is no plateau that can be trusted: the data lasts {format_time(span, model.time_unit)}, not "
        f"{_LEAST_TIMESCALES} times its slowest timescale, so a signal that only drifts would look the same",
        "Add data",
    )


def _no_plateau(model: HMM, scan: LagScan | None) -> Doubt | None:
    drift = 0.0 if scan is None else drift_in(scan, model)
    lag = format_time(model.lag_time, model.time_unit)
    if drift <= plateau.LEVEL or (np.isinf(drift) and plateau.is_too_fast_to_scan(model)):
        return None
    if np.isinf(drift):
        return Doubt(
            "The timescales cannot be confirmed",
            f"There is no plateau: no lag beyond {lag} resolves all of them",
            "Try a shorter lag with lag= (--lag), fewer states with n_states= (--states), or longer runs",
        )
    return Doubt(
        "The timescales depend on the lag",
        f"There is no plateau: with {counted(model.n_states, 'state')}, they move by {np.expm1(drift):.0%} "
        f"or more beyond the lag of {lag}",
        "Look at the lag scan. The signal may drift, or need a longer lag, more states or finer labels",
    )


def _off_decay(prepared: PreparedData, model: HMM) -> Doubt | None:
    finding = disagreement(model, decay_to_check(sample_for(prepared, model), model), DIRECT_TOLERANCE)
    if finding is None:
        return None
    if has_short_runs(prepared, model):
        return Doubt(
            "The runs are too short for a fit at this lag",
            finding,
            "Leave out lag= (--lag), or use longer runs",
        )
    return Doubt(
        "The direct PMM disagrees with the model",
        finding,
        "Try a longer lag with lag= (--lag), or more states with n_states= (--states)",
    )


def _failed_test(model: HMM, test: ChapmanKolmogorov | None) -> Doubt | None:
    if test is None or test.passed:
        return None
    evidence, _, remedy = test.verdict.removeprefix("Failed: ").rpartition(". ")
    return Doubt(
        f"The model with {counted(model.n_states, 'state')} fails the Chapman-Kolmogorov test",
        evidence,
        remedy,
    )

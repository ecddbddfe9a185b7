"""The result of a lag scan: the hidden Markov models beside the other estimators."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import DataWarning, InputError, collect_warnings, warn
from pmmhmm.estimation.decay import Decay, has_short_runs
from pmmhmm.estimation.msm import msm_prepared
from pmmhmm.estimation.pmm import pmm_prepared, populations_drift
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.results import LagScan
from pmmhmm.validation.sample import on_all_frames, stride_of
from pmmhmm.validation.scanner import Scanner

Interval = Callable[[PreparedData, HMM], Floats]

ERRORS_TO_95 = 2.0  # standard errors, from the middle of an interval to its end

_NONE = np.empty(0)
_RESOLVED = 2  # lags in a timescale


def tabulate(
    scanner: Scanner,
    lags: Sequence[int],
    whole: PreparedData,
    interval: Interval | None = None,
    *,
    compared: bool = True,
    known: Floats = _NONE,
) -> LagScan:
    """The scan at these lags of the scanner's sample, in terms of the `whole` data.

    Unless it is `compared`, the timescales of the MSM and the PMM are NaN. `known` are timescales that the
    data is known to show, in the frames of the sample.
    """
    stride, models = stride_of(scanner.prepared, whole), list(map(scanner.models.get, lags))
    equilibrium = not compared or _is_in_equilibrium(scanner)
    others: dict[str, Callable[..., Floats]] = {}
    if compared:
        others = {"MSM": _msm_timescales, "PMM": partial(_pmm_timescales, equilibrium, known)}
    rows = {lag: _row(scanner, lag, others, interval) for lag in sorted(set(lags))}
    hmm, msm, pmm, low, high = np.stack([rows[lag] for lag in lags], axis=1)
    return LagScan(
        np.array(lags, dtype=np.int64) * stride,
        np.array(lags) * scanner.prepared.dt,
        hmm,
        msm,
        pmm,
        None if interval is None else low,
        None if interval is None else high,
        tuple(model and on_all_frames(model, whole) for model in models),
        tuple(map(scanner.reasons.get, lags)),
        (*whole.warnings, *(each.message for each in scanner.warnings.summaries(lags, stride))),
        whole.time_unit,
        equilibrium,
    )


def _is_in_equilibrium(scanner: Scanner) -> bool:
    """Whether the runs are long enough for their starts not to matter."""
    if not scanner.models:
        return True
    model = scanner.models[max(scanner.models)]
    return not (has_short_runs(scanner.prepared, model) or populations_drift(scanner.prepared, model.lag))


def _row(
    scanner: Scanner, lag: int, others: Mapping[str, Callable[..., Floats]], interval: Interval | None
) -> Floats:
    """The timescales of the HMM and the `others`, and the two ends of the HMM's intervals."""
    model, row = scanner.models.get(lag), np.full((5, scanner.n_states - 1), np.nan)
    if model is not None and row.size:
        row[0] = model.timescales
        for place, (name, estimator) in enumerate(others.items(), 1):
            found = _attempt(scanner, lag, name, partial(estimator, scanner, lag))
            row[place, : len(found)] = found
        if lag in scanner.errors:
            row[3:] = model.timescales * np.exp(np.outer([-ERRORS_TO_95, ERRORS_TO_95], scanner.errors[lag]))
        elif interval is not None:
            ends = _attempt(scanner, lag, "interval", partial(interval, scanner.prepared, model))
            row[3 : 3 + len(ends)] = ends.reshape(-1, row.shape[1])
    scanner.step()
    return row


def _attempt(scanner: Scanner, lag: int, name: str, estimate: Callable[[], Floats]) -> Floats:
    """The estimate, or none and a warning."""
    with collect_warnings() as warnings:
        try:
            values = estimate()
        except InputError as error:
            values = np.empty(0)
            warn(f"There is no {name}. {error}", DataWarning)
    scanner.warnings.record(lag, name, warnings)
    return values


def _pmm_timescales(equilibrium: bool, known: Floats, scanner: Scanner, lag: int) -> Floats:
    rank = scanner.n_states
    supported = rank if np.count_nonzero(known > _RESOLVED * lag) >= rank - 1 else None
    # The timescales alone cost far less than the eigenvectors.
    if supported and not equilibrium and (decay := Decay.of(scanner.prepared, rank, lag)):
        return decay.timescales()[0] * scanner.prepared.dt
    return pmm_prepared(scanner.prepared, rank, lag, equilibrium, supported).timescales


def _msm_timescales(scanner: Scanner, lag: int) -> Floats:
    msm = msm_prepared(scanner.prepared, lag, reversible=scanner.options.get("reversible", True))
    return msm.leading_timescales(scanner.n_states - 1)

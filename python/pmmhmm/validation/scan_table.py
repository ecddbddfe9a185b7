"""The result of a lag scan: the hidden Markov models beside the other estimators."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import DataWarning, InputError, collect_warnings, warn
from pmmhmm.estimation.msm import msm_prepared
from pmmhmm.estimation.pmm import pmm_prepared
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.results import LagScan
from pmmhmm.validation.scanner import Scanner

Interval = Callable[[PreparedData, HMM], Floats]


def tabulate(
    scanner: Scanner, lags: Sequence[int], interval: Interval | None = None, *, compared: bool = True
) -> LagScan:
    """The scan at these lags. Unless it is `compared`, the timescales of the MSM and the PMM are NaN."""
    prepared = scanner.prepared
    rows = {lag: _row(scanner, lag, interval, compared) for lag in sorted(set(lags))}
    hmm, msm, pmm, low, high = np.stack([rows[lag] for lag in lags], axis=1)
    return LagScan(
        np.array(lags, dtype=np.int64),
        np.array(lags) * prepared.dt,
        hmm,
        msm,
        pmm,
        None if interval is None else low,
        None if interval is None else high,
        tuple(map(scanner.models.get, lags)),
        tuple(map(scanner.reasons.get, lags)),
        (*prepared.warnings, *(each.message for each in scanner.warnings.summaries(lags))),
        prepared.time_unit,
    )


def _row(scanner: Scanner, lag: int, interval: Interval | None, compared: bool) -> Floats:
    """The timescales of the HMM, the MSM and the PMM, and the two ends of the HMM's intervals."""
    prepared, model = scanner.prepared, scanner.models.get(lag)
    row = np.full((5, scanner.n_states - 1), np.nan)
    attempt = partial(_attempt, scanner, lag)
    if model is not None and row.size:
        row[0] = model.timescales
        if compared:
            msm = attempt("MSM", partial(_msm_timescales, scanner, lag))
            pmm = attempt("PMM", lambda: pmm_prepared(prepared, scanner.n_states, lag).timescales)
            row[1, : len(msm)], row[2, : len(pmm)] = msm, pmm
        if interval is not None:
            ends = attempt("interval", partial(interval, prepared, model))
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


def _msm_timescales(scanner: Scanner, lag: int) -> Floats:
    msm = msm_prepared(scanner.prepared, lag, reversible=scanner.options.get("reversible", True))
    return msm.leading_timescales(scanner.n_states - 1)

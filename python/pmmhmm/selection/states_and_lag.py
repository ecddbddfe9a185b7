"""Choosing the number of states and the lag of the paper's model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._types import Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, collect_warnings, warn_again
from pmmhmm.estimation.anchoring import anchored
from pmmhmm.estimation.decay import Decay
from pmmhmm.estimation.fit import fit_prepared
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.limits import MAX_STATES
from pmmhmm.models.hmm import HMM
from pmmhmm.selection import explanation
from pmmhmm.selection.trials import Trial, Trials, tested
from pmmhmm.validation import plateau
from pmmhmm.validation.doubling_lags import CLEAR_GAP, RoughSpectrum, rough_spectrum
from pmmhmm.validation.lag_doubts import doubts_of_lag, drift_in
from pmmhmm.validation.results import Candidate, ChapmanKolmogorov, LagScan, Suggestion
from pmmhmm.validation.sample import on_all_frames, sample_of, stride_of
from pmmhmm.validation.scan_intervals import quick_interval
from pmmhmm.validation.scan_table import tabulate
from pmmhmm.validation.verdict import Doubt

_MOST_TRIALS = 4
_FAR_FASTER = 5
_USUAL_MOST_STATES = 20


def choose_states_and_lag(
    prepared: PreparedData,
    *,
    n_states: int | None = None,
    lag: Time | None = None,
    max_states: int = _USUAL_MOST_STATES,
    seed: Seed = 0,
    progress: bool | None = None,
    restarts: int = 0,
    **options: Any,
) -> Suggestion:
    """The choice, with the final fit and its test. The options are those of `fit`.

    It raises the warnings of the final fit, and none of its own doubts.
    """
    max_states = whole_number(max_states, "max_states", 2, MAX_STATES)
    if n_states is not None:
        n_states = whole_number(n_states, "The number of states", 1, MAX_STATES)
    if prepared.lengths.max() < 3:
        raise InputError(
            "No trajectory has three frames, so nothing shows how correlations decay. "
            "Pass longer trajectories, or choose the number of states yourself."
        )
    frames = None if lag is None else prepared.lag_in_frames(lag)
    with progress_bar("suggest", progress) as bar:
        spectrum = rough_spectrum(prepared, max(max_states, n_states or 0))
        sample = sample_of(prepared, spectrum.timescales, spectrum.shares, frames)
        stride = stride_of(sample, prepared)
        trials = Trials(
            sample,
            spectrum.timescales / stride,
            frames and frames // stride,
            options,
            bar.update,
            sample is prepared,
        )
        numbers = [n_states] if n_states else _proposals(spectrum, frames or 0, max_states)
        tried = _try_in_turn(trials, numbers)
        shown = chosen = max(tried, key=lambda trial: trial.merits)
        if chosen.model.n_states == 1 and n_states is None:  # the scan of two states shows what is not there
            tried.append(shown := trials.run(2))
        candidates = {
            trial.model.n_states: _candidate(prepared, trial, trials, trial is shown) for trial in tried
        }
    final = _final(prepared, chosen, options | {"restarts": restarts, "seed": seed, "progress": progress})
    outcome: dict[str, Any] = {"lag": final.model.lag, "passed": final.test.passed}
    candidates[final.model.n_states] = replace(candidates[final.model.n_states], **outcome)
    scan = candidates[shown.model.n_states].scan
    if len(spectrum.timescales):
        doubts = doubts_of_lag(
            prepared, final.model, scan, final.test, agrees=final.agrees
        ) + explanation.doubts(spectrum, final)
    else:
        doubts = [explanation.NOISE]
    reasons = explanation.reasons(spectrum, final, [trial for trial in tried if trial is not chosen])
    reasons += [explanation.of_sample(sample.n_frames, prepared.n_frames)] * (
        sample.n_frames < prepared.n_frames
    )
    ordered = [candidates[number] for number in sorted(candidates)]
    return _suggestion(prepared, final.model, scan, final.test, reasons, doubts, spectrum, ordered)


def suggestion_for(
    prepared: PreparedData,
    model: HMM,
    scan: LagScan,
    test: ChapmanKolmogorov,
    reasons: Sequence[str],
    doubts: Sequence[Doubt],
) -> Suggestion:
    """The record of a model that was chosen in another way."""
    level = drift_in(scan, model) <= plateau.LEVEL
    candidate = Candidate(model.n_states, model.lag, level, test.passed, np.nan, np.nan, scan)
    spectrum = rough_spectrum(prepared, _USUAL_MOST_STATES)
    return _suggestion(prepared, model, scan, test, reasons, doubts, spectrum, [candidate])


def _suggestion(
    prepared: PreparedData,
    model: HMM,
    scan: LagScan,
    test: ChapmanKolmogorov,
    reasons: Sequence[str],
    doubts: Sequence[Doubt],
    spectrum: RoughSpectrum,
    candidates: Sequence[Candidate],
) -> Suggestion:
    return Suggestion(
        model.n_states,
        model.lag,
        not doubts,
        tuple(reasons),
        (*prepared.warnings, *map(str, doubts)),
        model,
        scan,
        test,
        spectrum.timescales * prepared.dt,
        tuple(candidates),
        prepared.time_unit,
        tuple(doubts),
    )


def _proposals(spectrum: RoughSpectrum, lag: int, max_states: int) -> list[int]:
    """Numbers of states, the likeliest first: the clear gaps, and then what a failed test would call for."""
    if not len(spectrum.timescales):
        return [1]
    count = min(max(int((spectrum.timescales > lag).sum()), 1), max_states - 1)
    gaps = np.nan_to_num(spectrum.gaps[:count], nan=1.0)
    by_gap = (2 + np.argsort(-gaps, kind="stable")).tolist()
    clear = [number for number in by_gap if gaps[number - 2] >= CLEAR_GAP]
    # States with no gap to go by keep all processes but those that are far faster than the slowest.
    slow = int((spectrum.timescales > spectrum.timescales[0] / _FAR_FASTER).sum())
    plenty = [1 + min(slow, count)] if spectrum.bimodal else []
    numbers = clear[: _MOST_TRIALS - 2] or plenty or by_gap[:1]
    if numbers[0] <= spectrum.n_supported and numbers[0] < max_states:
        numbers.append(numbers[0] + 1)
    if spectrum.n_supported == count and clear:  # noise may hide the gap after the last
        numbers.append(count + 1)
    return list(dict.fromkeys(numbers + plenty))[:_MOST_TRIALS]


def _try_in_turn(trials: Trials, numbers: list[int]) -> list[Trial]:
    tried = []
    for number in numbers:
        tried.append(trials.run(number))
        if all(tried[-1].merits):
            break
    return tried


def _candidate(prepared: PreparedData, trial: Trial, trials: Trials, in_full: bool) -> Candidate:
    scanner, lag = trial.scanner, trial.model.lag * stride_of(trial.scanner.prepared, prepared)
    scan = tabulate(
        scanner,
        scanner.lags,
        prepared,
        quick_interval if in_full else None,
        compared=in_full,
        known=trials.timescales,
    )
    return Candidate(scanner.n_states, lag, trial.level, trial.test.passed, *trial.held_out, scan)


def _final(prepared: PreparedData, trial: Trial, options: dict[str, Any]) -> Trial:
    """The trial with its model fitted and tested on all the data, which may call for a later lag."""
    info, scanner = trial.model.fit_info, trial.scanner
    if (
        scanner.prepared is prepared
        and info
        and (info.anchored or (info.converged and not options["restarts"]))
    ):
        warn_again(scanner.warnings.of_fit(trial.model.lag))
        return trial
    attempts = []
    for lag in (trial.model.lag, *trial.later):
        with collect_warnings() as warnings:
            model = _refitted(prepared, on_all_frames(scanner.models[lag], prepared), options)
        attempts.append((replace(trial, model=model, test=tested(prepared, model)), warnings))
        if attempts[-1][0].test.passed:
            break
    final, warnings = max(attempts, key=lambda attempt: attempt[0].test.passed)
    warn_again(warnings)
    return final


def _refitted(prepared: PreparedData, model: HMM, options: dict[str, Any]) -> HMM:
    if model._estimator == "direct" and (decay := Decay.of(prepared, model.n_states, model.lag)):
        return anchored(prepared, model, decay)
    return fit_prepared(prepared, model.n_states, model.lag, init=model, **options)

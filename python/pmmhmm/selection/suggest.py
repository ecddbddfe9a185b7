"""Choosing the number of states and the lag."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._types import Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, ModelWarning, collect_warnings, warn
from pmmhmm.estimation.fit import fit_prepared
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.limits import MAX_STATES
from pmmhmm.models.hmm import HMM
from pmmhmm.selection import explanation
from pmmhmm.selection.trials import Trial, Trials
from pmmhmm.validation.doubling_lags import CLEAR_GAP, RoughSpectrum, rough_spectrum
from pmmhmm.validation.results import Suggestion

_MOST_TRIALS = 4
_RESTARTS = 2


def suggest(
    data: Any,
    *,
    n_states: int | None = None,
    lag: Time | None = None,
    max_states: int = 20,
    outputs: Literal["discrete", "gaussian"] = "discrete",
    bins: Any = None,
    reversible: bool = True,
    seed: Seed = 0,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Suggestion:
    """Choose the number of states and the lag, and give the evidence.

    The gaps in the spectrum of the data propose numbers of states, the widest first. The first is taken whose
    lag scan has a plateau, whose model passes the Chapman-Kolmogorov test there, and whose last state helps
    to predict held-out data. The lag is where the plateau starts. On noise, or if no number meets all three,
    there is a warning and `reliable` is False.

    Parameters
    ----------
    n_states, lag : optional
        One that is given is kept, and only the other is chosen.
    max_states : int
        The most states to consider.
    seed : int or numpy.random.Generator, optional
        For the restarts of a fit that does not converge. Nothing else is random.
    data, outputs, bins, reversible, threads, client, progress
        As for `fit`.

    Examples
    --------
    >>> from pmmhmm import systems
    >>> choice = suggest(systems.workload("short_trace").trajectories)
    >>> choice.n_states, choice.lag, choice.reliable
    (2, 1, True)
    """
    max_states = whole_number(max_states, "max_states", 2, MAX_STATES)
    if n_states is not None:
        max_states = max(
            max_states, n_states := whole_number(n_states, "The number of states", 1, MAX_STATES)
        )
    with prepare(data, outputs, bins, threads, client) as prepared, progress_bar("suggest", progress) as bar:
        if prepared.lengths.max() < 3:
            raise InputError(
                "No trajectory has three frames, so nothing shows how correlations decay. "
                "Pass longer trajectories, or choose the number of states yourself."
            )
        frames = None if lag is None else prepared.lag_in_frames(lag)
        spectrum = rough_spectrum(prepared, max_states)
        trials = Trials(prepared, spectrum, frames, reversible, bar.update)
        tried = _try_in_turn(
            trials, [n_states] if n_states else _proposals(spectrum, frames or 0, max_states)
        )
        chosen = max(tried, key=lambda trial: trial.merits)
        model = chosen.model
        if model.n_states == 1 and n_states is None:  # the scan of two states shows what is not there
            tried.append(trials.run(2))
        reasons = explanation.reasons(spectrum, chosen, tried, trials.gain(model.n_states + 1, model.lag))
        model = _converged(trials, model, seed)
    doubts = explanation.doubts(spectrum, chosen, prepared.n_frames)
    for doubt in doubts:
        warn(doubt, ModelWarning)
    return Suggestion(
        model.n_states,
        model.lag,
        not doubts,
        tuple(reasons),
        (*prepared.warnings, *doubts),
        model,
        (chosen if model.n_states > 1 else tried[-1]).candidate.scan,
        chosen.test,
        spectrum.timescales * prepared.dt,
        tuple(sorted((trial.candidate for trial in tried), key=lambda candidate: candidate.n_states)),
        prepared.time_unit,
    )


def _proposals(spectrum: RoughSpectrum, lag: int, max_states: int) -> list[int]:
    """Numbers of states, the likeliest first: the clear gaps, and then what a failed test would call for."""
    if not len(spectrum.timescales):
        return [1]
    count = min(max(int((spectrum.timescales > lag).sum()), 1), max_states - 1)
    gaps = np.nan_to_num(spectrum.gaps[:count], nan=1.0)
    widest, *others = (2 + np.argsort(-gaps, kind="stable")).tolist()
    numbers = [widest, *(number for number in others if gaps[number - 2] >= CLEAR_GAP)][: _MOST_TRIALS - 2]
    if widest <= spectrum.n_supported and widest < max_states:
        numbers.append(widest + 1)
    if spectrum.n_supported == count and gaps.max() >= CLEAR_GAP:  # noise may hide the gap after the last
        numbers.append(count + 1)
    return list(dict.fromkeys(numbers))


def _try_in_turn(trials: Trials, numbers: list[int]) -> list[Trial]:
    tried = []
    for number in numbers:
        tried.append(trials.run(number))
        if all(tried[-1].merits):
            break
    return tried


def _converged(trials: Trials, model: HMM, seed: Seed) -> HMM:
    """The scan cuts slow fits short. The chosen one is finished, and checked against random starts."""
    if model.fit_info is None or model.fit_info.converged:
        return model
    with collect_warnings():  # they stay in `fit_info`
        options = {"reversible": trials.reversible, "restarts": _RESTARTS, "seed": seed, "progress": False}
        return fit_prepared(trials.prepared, model.n_states, model.lag, init=model, **options)

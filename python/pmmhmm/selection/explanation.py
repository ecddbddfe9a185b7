"""The evidence for a choice of states and lag, in sentences."""

from __future__ import annotations

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.data.units import format_time
from pmmhmm.selection.trials import Trial
from pmmhmm.validation.doubling_lags import CLEAR_GAP, RoughSpectrum

_LISTED = 6
# A random walk seems to relax more often than this one time in twenty, as in the Dickey-Fuller test.
_LEAST_TIMESCALES = 14


def reasons(
    spectrum: RoughSpectrum, chosen: Trial, tried: list[Trial], next_gain: tuple[float, float]
) -> list[str]:
    """`next_gain` is the held-out gain of one state more than was chosen, with its error."""
    if not len(spectrum.timescales):
        sentences = ["No correlation between frames stands out from the noise."]
    else:
        sentences = [_of_spectrum(spectrum, chosen)]
    if chosen.model.n_states > 1:
        sentences.append(_of_plateau(chosen))
    sentences += _of_likelihood(chosen, *next_gain)
    sentences.append(f"Chapman-Kolmogorov test. {chosen.test.verdict}")
    for trial in tried:
        faults = ("predict held-out data no better than one fewer", "have no plateau", "fail the test")
        found = [fault for fault, merit in zip(faults, trial.merits, strict=True) if not merit]
        if trial is not chosen and found:
            sentences.append(f"{trial.model.n_states} states were tried too, and {' and '.join(found)}.")
    return sentences


def doubts(spectrum: RoughSpectrum, chosen: Trial, n_frames: int) -> list[str]:
    """Why the choice cannot be relied on, and what to do."""
    if not len(spectrum.timescales):
        return [
            "The data looks like noise: it shows no slow process, and so no metastable states. "
            "Check the file and the column, or record faster or for longer."
        ]
    predicts, level, passed = chosen.merits
    model, states, found = chosen.model, counted(chosen.model.n_states, "state"), []
    if model.timescales.max(initial=0.0) * _LEAST_TIMESCALES > n_frames * model.dt:
        found.append(
            f"There is no plateau that can be trusted: the data is not {_LEAST_TIMESCALES} times as long as "
            "its slowest timescale, so a signal that only drifts would look the same. Add data."
        )
    elif not level and model.n_states > 1:
        found.append(
            f"There is no plateau: with {states}, the timescales are not level from the lag of "
            f"{_lag(chosen)} on. Look at the lag scan; the signal may drift, or need finer labels."
        )
    if not passed:
        found.append(f"The model with {states} fails the Chapman-Kolmogorov test. {chosen.test.verdict}")
    if not predicts:
        found.append(
            f"The model with {states} predicts held-out data no better than with one fewer. Add data."
        )
    if np.nan_to_num(spectrum.gaps).max() < CLEAR_GAP:
        found.append(
            "The spectrum has no clear gap, so the data does not fall into a definite number of metastable "
            "states. Treat the states as a coarse description, or use a Markov state model."
        )
    return found


def _of_spectrum(spectrum: RoughSpectrum, chosen: Trial) -> str:
    model, count = chosen.model, len(spectrum.timescales)
    shown = max(_LISTED, model.n_states)
    listed = ", ".join(format_time(time * model.dt, model.time_unit) for time in spectrum.timescales[:shown])
    listed = f"{listed} and faster" if count > shown else " and ".join(listed.rsplit(", ", 1))
    sentence = f"The data shows {count} process{'es' * (count > 1)} above its noise, at roughly {listed}."
    if not 2 <= model.n_states <= count + 1 or not (gap := spectrum.gaps[model.n_states - 2]) > 1:
        return sentence
    if model.n_states <= count:
        ground = f"A gap of a factor {gap:.3g} follows process {model.n_states - 1}"
    else:
        ground = "The labels can show no more" if spectrum.complete else "Anything else is faint or very fast"
    return f"{sentence} {ground}, which makes {counted(model.n_states, 'state')}."


def _of_plateau(chosen: Trial) -> str:
    if chosen.candidate.plateau:
        return f"The timescales are level from the lag of {_lag(chosen)} on."
    if np.isinf(chosen.drift):
        return f"No longer lag could confirm the timescales at the lag of {_lag(chosen)}."
    return f"After the lag of {_lag(chosen)}, the timescales move by {np.expm1(chosen.drift):.0%} or more."


def _of_likelihood(chosen: Trial, next_gain: float, next_error: float) -> list[str]:
    candidate, sentences = chosen.candidate, []
    if np.isfinite(candidate.held_out_gain):
        sentences.append(
            f"From {counted(candidate.n_states - 1, 'state')} to {candidate.n_states}, the log-likelihood "
            "of held-out blocks of time changes by "
            f"{candidate.held_out_gain:+,.1f} ± {candidate.held_out_error:,.1f}."
        )
    if np.isfinite(next_gain):
        remark = ", but it also rewards states that only refine the outputs" * (next_gain > 2 * next_error)
        sentences.append(
            f"With one state more, the held-out log-likelihood changes by {next_gain:+,.1f} ± "
            f"{next_error:,.1f}{remark}."
        )
    return sentences


def _lag(trial: Trial) -> str:
    return format_time(trial.model.lag_time, trial.model.time_unit)

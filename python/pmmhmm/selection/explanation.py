"""The evidence for a choice of states and lag, in sentences."""

from __future__ import annotations

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.data.units import format_time
from pmmhmm.selection.trials import Trial
from pmmhmm.validation.doubling_lags import CLEAR_GAP, RoughSpectrum
from pmmhmm.validation.verdict import Doubt

NOISE = Doubt(
    "The data looks like noise",
    "It shows no slow process, and so no metastable states",
    "Check the file and the column, or record faster or for longer",
)

_SHORT_RUNS = (
    "The runs are so short that the most likely model would have biased timescales. So the transitions are "
    "taken from the decay of correlations, as in the direct PMM for runs that start anywhere. For the most "
    "likely model, give lag= (--lag)."
)
_LISTED = 6


def reasons(spectrum: RoughSpectrum, chosen: Trial, others: list[Trial]) -> list[str]:
    if not len(spectrum.timescales):
        sentences = ["No correlation between frames stands out from the noise."]
    else:
        sentences = [_of_spectrum(spectrum, chosen)]
    if chosen.model.fit_info and chosen.model.fit_info.anchored:
        sentences.append(_SHORT_RUNS)
    if chosen.model.n_states > 1:
        sentences.append(_of_plateau(chosen))
    if np.isfinite(chosen.held_out[0]):
        sentences.append(_of_likelihood(chosen))
    sentences.append(f"Chapman-Kolmogorov test. {chosen.test.verdict}")
    for trial in others:
        faults = (
            "predict held-out data no better than one fewer",
            "have no plateau",
            "miss the direct timescales",
            "fail the test",
        )
        found = [fault for fault, merit in zip(faults, trial.merits, strict=True) if not merit]
        if found:
            sentences.append(f"{trial.model.n_states} states were tried too, and {' and '.join(found)}.")
    return sentences


def doubts(spectrum: RoughSpectrum, chosen: Trial) -> list[Doubt]:
    """Why the number of states cannot be relied on."""
    found, model = [], chosen.model
    if not chosen.predicts:
        gain, error = chosen.held_out
        found.append(
            Doubt(
                f"The data does not support {counted(model.n_states, 'state')}",
                f"They predict held-out data no better than one fewer: the log-likelihood changes by "
                f"{gain:+,.1f} ± {error:,.1f}",
                "Add data, or ask for fewer with n_states= (--states)",
            )
        )
    if not spectrum.has_gap and not (spectrum.bimodal and all(chosen.merits)):
        found.append(
            Doubt(
                "The data does not fall into a definite number of metastable states",
                f"Its spectrum has no clear gap: no timescale is {CLEAR_GAP:g} times as long as the next",
                "Treat the states as a coarse description, or use a Markov state model",
            )
        )
    return found


def of_sample(used: int, n_frames: int) -> str:
    return (
        f"The choice and its lag scan rest on {used:,} frames from all through the data. The model and "
        f"its test use all {n_frames:,}."
    )


def _of_spectrum(spectrum: RoughSpectrum, chosen: Trial) -> str:
    model, count = chosen.model, len(spectrum.timescales)
    shown = max(_LISTED, model.n_states)
    listed = ", ".join(format_time(time * model.dt, model.time_unit) for time in spectrum.timescales[:shown])
    listed = f"{listed} and faster" if count > shown else " and ".join(listed.rsplit(", ", 1))
    sentence = f"The data shows {count} process{'es' * (count > 1)} above its noise, at roughly {listed}."
    if not spectrum.has_gap:
        return f"{sentence} No gap between them is clear, so other numbers of states may do as well."
    if not 2 <= model.n_states <= count + 1 or not (gap := spectrum.gaps[model.n_states - 2]) > 1:
        return sentence
    if model.n_states <= count:
        ground = f"A gap of a factor {gap:.3g} follows process {model.n_states - 1}"
    else:
        ground = "The labels can show no more" if spectrum.complete else "Anything else is faint or very fast"
    return f"{sentence} {ground}, which makes {counted(model.n_states, 'state')}."


def _of_plateau(chosen: Trial) -> str:
    if chosen.level:
        return f"The timescales are level from the lag of {_lag(chosen)} on."
    if np.isinf(chosen.drift):
        return f"No longer lag could confirm the timescales at the lag of {_lag(chosen)}."
    return f"After the lag of {_lag(chosen)}, the timescales move by {np.expm1(chosen.drift):.0%} or more."


def _of_likelihood(chosen: Trial) -> str:
    n_states, (gain, error) = chosen.model.n_states, chosen.held_out
    return (
        f"From {counted(n_states - 1, 'state')} to {n_states}, the log-likelihood of held-out blocks of time "
        f"changes by {gain:+,.1f} ± {error:,.1f}."
    )


def _lag(trial: Trial) -> str:
    return format_time(trial.model.lag_time, trial.model.time_unit)

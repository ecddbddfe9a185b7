"""The result in words, and numbers as a reader wants them."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.data.units import conversion_factor, readable_unit, singular_symbol, unit_symbol
from pmmhmm.models.hmm import HMM
from pmmhmm.models.summary import Summary, lag_text
from pmmhmm.report.estimates import Estimate
from pmmhmm.report.exports import signal_names

if TYPE_CHECKING:
    from pmmhmm.report.analysis import Analysis

_MOST_MEANS = 3
_MOST_RATES = 30
_KEYWORD = r"""\w+=(?:"[^"]*"|True|False)?"""
_KEYWORD_AND_FLAG = re.compile(rf"(?:{_KEYWORD} or )?{_KEYWORD} \((--[^)]*)\)")
_ADVICE_WITH_FLAGS = {
    "Raise max_iter": "Raise --max-iter",
    "with init=model": "with fit --init",
    "with init=": "with fit --init",
    "use reversible=False": "use --no-reversible",
    'use outputs="gaussian"': "use --outputs gaussian",
    "with pmmhmm.cluster": "with --clusters",
}


class Shown(NamedTuple):
    """A number with its unit, and its interval, which may be empty."""

    value: str
    interval: str

    def __str__(self) -> str:
        return f"{self.value} [{self.interval}]" if self.interval else self.value


class Verdict(NamedTuple):
    kind: str  # "passed", "doubtful" or "failed"
    heading: str
    text: str


def for_command_line(message: str) -> str:
    """A message with flags for Python's keywords. Of "bins= (--bins)", only the flag stays."""
    message = _KEYWORD_AND_FLAG.sub(r"\1", message)
    for phrase, with_flag in _ADVICE_WITH_FLAGS.items():
        message = message.replace(phrase, with_flag)
    return message


def sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."


def number(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "∞"
    if 10**digits - 0.5 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".replace("e-0", "e-").replace("e+0", "e+").rstrip(".") if value else "0"


def _shown(estimate: Estimate, index: Any, factor: float = 1.0, unit: str = "", digits: int = 3) -> Shown:
    value, low, high = (part[index] * factor for part in (estimate.value, estimate.low, estimate.high))
    known = not (math.isnan(low) or math.isnan(high))
    if known:  # up to two more digits, where the ends would read the same
        digits += sum(low < high and number(low, more) == number(high, more) for more in (digits, digits + 1))
    return Shown(number(value, digits) + unit, f"{number(low, digits)} to {number(high, digits)}" * known)


def _time(estimate: Estimate, index: int, time_unit: str) -> Shown:
    unit = readable_unit(estimate.value[index], time_unit)
    return _shown(estimate, index, conversion_factor(time_unit, unit) or 1.0, f" {unit_symbol(unit)}")


def display_unit(model: HMM, scale: float = 1.0) -> str:
    """The one unit for the times in the figures."""
    times = model.lifetimes[np.isfinite(model.lifetimes) & (model.lifetimes > 0)]
    return readable_unit(scale * (float(times.max()) if len(times) else model.lag_time), model.time_unit)


def rate_unit(model: HMM) -> str:
    """A unit of time per which the rates need few leading zeros."""
    return display_unit(model, 100.0)


def state_columns(analysis: Analysis) -> dict[str, list[Shown]]:
    model, found = analysis.model, analysis._estimates
    states = range(model.n_states)
    columns = {
        "Population": [_shown(found["stationary_distribution"], state, 100, "%") for state in states],
        "Lifetime": [_time(found["lifetimes"], state, model.time_unit) for state in states],
    }
    if "means" in found:
        means, unit = found["means"], f" {model.signal_unit}" if model.signal_unit else ""
        # Enough digits to tell the states apart, however far the signal is from zero.
        offset = np.abs(means.value).max() / (np.ptp(means.value) or np.inf)
        digits = 3 + min(int(np.log10(max(offset, 1)) + 0.5), 9)
        for index, name in enumerate(signal_names(analysis)[:_MOST_MEANS]):
            cells = [(state, index)[: means.value.ndim] for state in states]
            columns[f"Mean {name}"] = [_shown(means, cell, 1, unit, digits) for cell in cells]
        if "stds" in found and means.value.ndim == 1:
            columns["Width"] = [_shown(found["stds"], state, 1, unit) for state in states]
    return columns


def timescales(analysis: Analysis) -> list[Shown]:
    found = analysis._estimates["timescales"]
    return [_time(found, index, analysis.model.time_unit) for index in range(len(found.value))]


def rates(analysis: Analysis) -> list[tuple[int, int, Shown]]:
    """(from, to, rate) in order of the states. Of more than 30, those that carry most jumps."""
    model, found, unit = analysis.model, analysis._estimates["rate_matrix"], rate_unit(analysis.model)
    jumps = model.stationary_distribution[:, None] * found.value
    pairs = [(i, j) for i, j in np.ndindex(jumps.shape) if i != j]
    factor = conversion_factor(unit, model.time_unit) or 1.0
    per = f" /{singular_symbol(unit)}"
    kept = sorted(sorted(pairs, key=lambda pair: -jumps[pair])[:_MOST_RATES])
    rounding = 1e-10 * np.abs(found.value).max()
    cleaned = Estimate(*(np.where(np.abs(part) < rounding, 0.0, part) for part in vars(found).values()))
    return [(i, j, _shown(cleaned, (i, j), factor, per)) for i, j in kept]


def headline(analysis: Analysis) -> str:
    model = analysis.model
    if model.n_states == 1:
        return "The model has a single state: it describes no slow process, and so it has no rates."
    top = int(model.stationary_distribution.argmax())
    slowest = timescales(analysis)[0]
    interval = (
        f" (95% interval: {slowest.interval} {slowest.value.partition(' ')[2]})" if slowest.interval else ""
    )
    return (
        f"The model has {model.n_states} states. The most populated, state {top}, is occupied "
        f"{model.stationary_distribution[top]:.0%} of the time, and a visit to it lasts "
        f"{_time(analysis._estimates['lifetimes'], top, model.time_unit).value} on average. The slowest "
        f"relaxation takes {slowest.value}{interval}."
    )


def verdict(analysis: Analysis) -> Verdict:
    test, info, suggestion = analysis.test, analysis.model.fit_info, analysis.suggestion
    if test is None:
        reason = dict(analysis.failures).get("Validation", "")
        return Verdict("failed", "Not validated", f"The test could not be run. {reason}")
    ground = re.sub(r"^(Passed|Failed)[:,]? ", "In the Chapman-Kolmogorov test, ", test.verdict)
    if not test.passed:
        return Verdict("failed", "Validation failed: do not rely on these numbers", ground)
    if info is not None and not info.converged:
        return Verdict("doubtful", "Validation passed, but the fit did not converge", ground)
    if suggestion is not None and suggestion.n_states == 1:
        return Verdict("doubtful", "No metastable states were found", ground)
    if suggestion is not None and not suggestion.reliable:
        return Verdict("doubtful", "Validation passed, but the states or the lag are in doubt", ground)
    if info is not None and info.warnings:
        return Verdict("doubtful", "Validation passed, but the fit has warnings", ground)
    return Verdict("passed", "Validation passed", ground)


def summary_of(analysis: Analysis) -> Summary:
    model, outcome = analysis.model, verdict(analysis)
    columns = {"state": [str(state) for state in range(model.n_states)]}
    columns |= {name[0].lower() + name[1:]: [*map(str, row)] for name, row in state_columns(analysis).items()}
    notes = [f"Timescales: {', '.join(map(str, timescales(analysis))) or 'none'}"]
    notes.append(f"{outcome.heading}. {outcome.text}")
    notes += [f"Warning: {message}" for message in analysis.warnings]
    notes += [f"Warning: {step} could not be done. {reason}" for step, reason in analysis.failures]
    title = f"{counted(model.n_states, 'state')} at a lag of {lag_text(model)}"
    return Summary(title + ", with 95% intervals" * (analysis.uncertainty is not None), columns, notes)

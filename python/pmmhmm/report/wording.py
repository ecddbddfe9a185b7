"""The result in words, and numbers as a reader wants them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from html import escape
from itertools import permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pmmhmm.data.phrases import counted, listing
from pmmhmm.data.units import conversion_factor, readable_unit, singular_symbol, unit_symbol
from pmmhmm.models.hmm import HMM
from pmmhmm.models.signal_names import signal_names
from pmmhmm.models.summary import Summary, lag_text
from pmmhmm.report.estimates import Estimate, unseen_rates

if TYPE_CHECKING:
    from pmmhmm.report.results import Results

_MOST_MEANS = 3
_MOST_RATES = 12
_KEYWORD = r"""\w+=(?:"[^"]*"|True|False)?"""
_KEYWORD_AND_FLAG = re.compile(rf"(?:{_KEYWORD} (?:or|with) )?{_KEYWORD} \((--[^)]*)\)")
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
    kind: str  # "trusted", "doubtful" or "failed"
    heading: str
    text: str


def for_command_line(message: str) -> str:
    """A message with flags for Python's keywords. Of "bins= (--bins)", only the flag stays."""
    message = _KEYWORD_AND_FLAG.sub(r"\1", message)
    for phrase, with_flag in _ADVICE_WITH_FLAGS.items():
        message = message.replace(phrase, with_flag)
    return message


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


def state_columns(analysis: Results) -> dict[str, list[Shown]]:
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
        for index, name in enumerate(signal_names(model, analysis.data.columns)[:_MOST_MEANS]):
            cells = [(state, index)[: means.value.ndim] for state in states]
            columns[f"Mean {name}"] = [_shown(means, cell, 1, unit, digits) for cell in cells]
        if "stds" in found and means.value.ndim == 1:
            columns["Width"] = [_shown(found["stds"], state, 1, unit) for state in states]
    return columns


def timescales(analysis: Results) -> list[Shown]:
    found = analysis._estimates["timescales"]
    return [_time(found, index, analysis.model.time_unit) for index in range(len(found.value))]


def rates(analysis: Results) -> dict[tuple[int, int], Shown]:
    """Each rate, in `rate_unit`. A jump that was not seen has a bound, and one off the scheme nothing."""
    model, found = analysis.model, analysis._estimates["rate_matrix"]
    factor = conversion_factor(rate_unit(model), model.time_unit) or 1.0
    unseen, shown = unseen_rates(model, found.value), {}
    for pair in permutations(range(model.n_states), 2):
        if not unseen[pair]:
            shown[pair] = _shown(found, pair, factor)
        elif found.high[pair] > 0:
            shown[pair] = Shown(f"< {number(found.high[pair] * factor, 2)}", "not seen")
    return shown


def busiest(analysis: Results, pairs: Iterable[tuple[int, int]], count: int) -> list[tuple[int, int]]:
    """The `count` pairs of states that carry most jumps, in order of the states."""
    jumps = analysis.model.stationary_distribution[:, None] * analysis._estimates["rate_matrix"].value
    return sorted(sorted(pairs, key=lambda pair: -jumps[pair])[:count])


def links_of(rival: HMM, model: HMM) -> str:
    """The rates of a rival, in the unit of the model's."""
    factor, names = conversion_factor(rate_unit(model), model.time_unit) or 1.0, rival.state_names
    links = np.argwhere(rival.rate_matrix > 0)
    return ", ".join(
        f"{names[i]}→{names[j]}\N{NO-BREAK SPACE}{number(rival.rate_matrix[i, j] * factor, 2)}"
        for i, j in links
    )


def per_time(model: HMM) -> str:
    return f"/{singular_symbol(rate_unit(model))}"


def headline(analysis: Results) -> str:
    model = analysis.model
    if model.n_states == 1:
        return "The model has a single state: it describes no slow process, and so it has no rates."
    top = int(model.stationary_distribution.argmax())
    slowest = timescales(analysis)[0]
    interval = f" (95% interval: {slowest.interval} {slowest.value.partition(' ')[2]})" * bool(
        slowest.interval
    )
    name = model.state_names[top]
    return (
        f"The model has {model.n_states} states. The most populated, state {name}, is occupied "
        f"{model.stationary_distribution[top]:.0%} of the time, and a visit to it lasts "
        f"{_time(analysis._estimates['lifetimes'], top, model.time_unit).value} on average. The slowest "
        f"relaxation takes {slowest.value}{interval}."
    )


def verdict(analysis: Results) -> Verdict:
    if analysis.trusted:
        checks = f"{listing(['the lag scan', *analysis._checks])} and the predictions at longer times"
        rivals = ", but other schemes fit as well" * bool(analysis.rivals)
        return Verdict(
            "trusted",
            f"Trusted: no check has left a doubt{rivals}",
            f"Where they apply, the checks cover {checks}.",
        )
    count = len(analysis.doubts)
    text = f"There {'is 1 doubt' if count == 1 else f'are {count} doubts'}."
    if analysis.passed is False:
        return Verdict("failed", "Validation failed: do not rely on these numbers", text)
    if analysis.passed is None:
        return Verdict("failed", "Not validated: do not rely on these numbers", text)
    return Verdict("doubtful", "In doubt: these numbers are not ready to publish", text)


def text_of(analysis: Results, *, with_notes: bool = True) -> str:
    """The verdict, and then the numbers."""
    return "\n".join([*_verdict_lines(analysis), _summary(analysis, with_notes).text()])


def html_of(analysis: Results) -> str:
    heading, *doubts = map(escape, _verdict_lines(analysis))
    lines = "<br>".join([f"<b>{heading}</b>", *doubts])
    return f'<p class="tex2jax_ignore mathjax_ignore">{lines}</p>{_summary(analysis, True).html()}'


def _verdict_lines(analysis: Results) -> list[str]:
    lines = [f"{verdict(analysis).heading}."]
    for place, doubt in enumerate(analysis.doubts, 1):
        lines += [
            f"{place:3}. {doubt.cause}",
            *(f"     {part}" for part in (doubt.evidence, doubt.remedy) if part),
        ]
    return lines


def _summary(analysis: Results, with_notes: bool) -> Summary:
    model, names, found = analysis.model, analysis.model.state_names, rates(analysis)
    columns = {"state": list(names)}
    columns |= {name[0].lower() + name[1:]: [*map(str, row)] for name, row in state_columns(analysis).items()}
    notes = [f"Timescales: {', '.join(map(str, timescales(analysis))) or 'none'}"]
    if found:
        notes.append(f"Rates ({per_time(model)}){', the busiest' * (len(found) > _MOST_RATES)}:")
        notes += [
            f"  {names[i]} -> {names[j]}  {found[i, j]}" for i, j in busiest(analysis, found, _MOST_RATES)
        ]
    if analysis._schemes is not None and analysis.rivals:
        notes.append(analysis._schemes.agreement)
    if analysis.set_aside:
        notes.append(f"{len(analysis.set_aside):,} of {len(analysis.data):,} trajectories were set aside.")
    notes += [f"Note: {note}" for note in analysis.notes if with_notes]
    place = f"at a lag of {lag_text(model)}" if model.scheme is None else f"on the scheme {model.scheme}"
    title = f"{counted(model.n_states, 'state')} {place}"
    return Summary(title + ", with 95% intervals" * (analysis.uncertainty is not None), columns, notes)

"""The steps of an analysis, in order. Only the reading and the fit must succeed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pmmhmm.data.units import format_time, lag_in_frames
from pmmhmm.error_bars.uncertainty import uncertainty
from pmmhmm.errors import InputError, ModelWarning, PmmhmmWarning, collect_warnings, warn
from pmmhmm.estimation.fit import fit
from pmmhmm.inference.frames import thread_count
from pmmhmm.models.hmm import HMM
from pmmhmm.report.analysis import Analysis
from pmmhmm.report.column_choice import paths_in, read
from pmmhmm.report.data_kind import treat
from pmmhmm.report.estimates import estimates_of
from pmmhmm.report.options import Choices
from pmmhmm.selection.suggest import suggest
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.chapman_kolmogorov import chapman_kolmogorov
from pmmhmm.validation.lag_scan import implied_timescales
from pmmhmm.validation.results import Suggestion

_Result = TypeVar("_Result")

_SCANNED_LAGS = 8
_READING = "Reading the data"


@dataclass
class _Log:
    """The warnings and the failures so far. Each warning is passed on once, when its step ends."""

    warnings: dict[str, str] = field(default_factory=dict)  # the step of each message
    failures: dict[str, str] = field(default_factory=dict)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        doubts: list[PmmhmmWarning] = []
        try:
            with collect_warnings() as doubts:
                yield
        finally:
            for doubt in doubts:
                if not str(doubt).endswith(tuple(self.warnings)):  # a scan repeats them after its lags
                    self.warnings[str(doubt)] = name
                    warn(str(doubt), type(doubt))

    def attempt(self, name: str, work: Callable[[], _Result]) -> _Result | None:
        try:
            with self.step(name):
                return work()
        except Exception as error:  # whatever it is, the other results are still worth having
            self.failures[name] = describe_failure(error)
            warn(f"{name} could not be done. {self.failures[name]}", ModelWarning)
            return None


def describe_failure(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"It stopped with {type(error).__name__}: {error}. Try fewer states or another lag."


def run(
    source: Any,
    choices: Choices,
    command: str,
    *,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Analysis:
    thread_count(threads)
    log = _Log()
    running: dict[str, Any] = {"threads": threads, "client": client, "progress": progress}
    with log.step(_READING):
        paths = paths_in(source)
        given, decisions = read(paths, choices.reading()) if paths else (_in_memory(source, choices), [])
        raw, data, treatment = treat(given, choices)
    suggestion, model = _choose_and_fit(data, choices, log, running)

    errors = None
    if choices.n_samples:
        sampling = {"n_samples": choices.n_samples, "seed": choices.seed, **running}
        errors = log.attempt("Error bars", lambda: uncertainty(model, data, **sampling))
    with log.step("Rates"):
        estimates = estimates_of(model, None)
    if errors is not None:
        estimates = log.attempt("Error bars", lambda: estimates_of(model, errors)) or estimates
    if suggestion is not None and model is suggestion.model:
        test: Any = suggestion.test
    else:
        test = log.attempt("Validation", lambda: chapman_kolmogorov(model, data, threads=threads))
    if suggestion is not None:
        scan: Any = suggestion.scan
    else:
        scanning = {"lags": _lags_round(model, data), "seed": choices.seed, **choices.fitting(), **running}
        scan = log.attempt("Lag scan", lambda: implied_timescales(data, max(model.n_states, 2), **scanning))

    return Analysis(
        model=model,
        data=raw,
        uncertainty=errors,
        test=test,
        scan=scan,
        suggestion=suggestion,
        decisions=(*decisions, *treatment, _of_states_and_lag(model, choices, suggestion)),
        warnings=tuple(log.warnings),
        failures=tuple(log.failures.items()),
        command=command,
        seed=choices.seed,
        title=choices.title or _title(paths),
        _fitted=data,
        _estimates=estimates,
        _warning_steps=tuple(log.warnings.values()),
        _threads=threads,
    )


def _in_memory(source: Any, choices: Choices) -> Trajectories:
    for name, value in choices.reading().items():
        if name != "dt" and value not in (None, False):
            raise InputError(f"{name} is an option for files, but the data is in memory. Leave it out.")
    return Trajectories(source, choices.dt)


def _choose_and_fit(
    data: Trajectories, choices: Choices, log: _Log, running: dict[str, Any]
) -> tuple[Suggestion | None, HMM]:
    n_states, lag, suggestion = choices.n_states, choices.lag, None
    if n_states is None or lag is None:
        lag = None if lag is None else lag_in_frames(lag, data.dt, data.time_unit)
        known = {
            "n_states": n_states,
            "lag": lag,
            "outputs": choices.outputs,
            "reversible": choices.reversible,
        }
        with log.step("Choice of states and lag"):
            suggestion = suggest(data, seed=choices.seed, **known, **running)
        n_states, lag = suggestion.n_states, suggestion.lag
    usual = Choices(outputs=choices.outputs, reversible=choices.reversible).fitting()
    with log.step("Fit"):
        if suggestion is None or choices.restarts or choices.fitting() != usual:
            options = choices.fitting() | running
            return suggestion, fit(
                data, n_states, lag, restarts=choices.restarts, seed=choices.seed, **options
            )
        for message in suggestion.model.fit_info.warnings if suggestion.model.fit_info else ():
            warn(message, ModelWarning)
        return suggestion, suggestion.model


def _lags_round(model: HMM, data: Trajectories) -> list[int]:
    """Lags from well below the model's own up towards its fastest timescale, past which a fit only crawls."""
    fastest = np.min(model.timescales / model.dt, initial=np.inf)
    last = min(np.clip(fastest / 2, 3 * model.lag, 20 * model.lag), max(data.lengths.max() // 4, model.lag))
    lags = np.geomspace(max(model.lag / 10, 1), last, _SCANNED_LAGS).round()
    return sorted({model.lag, *(int(lag) for lag in lags if abs(np.log(lag / model.lag)) > 0.15)})


def _of_states_and_lag(model: HMM, choices: Choices, suggestion: Suggestion | None) -> str:
    states = f"The number of states, {model.n_states},"
    lag = f"the lag, {format_time(model.lag_time, model.time_unit)},"
    if suggestion is None:
        return f"{states} and {lag} were given."
    if choices.n_states is None and choices.lag is None:
        chosen = f"{states} and {lag} were chosen from the data."
    else:
        first, second = ("chosen from the data", "given")[:: 1 if choices.n_states is None else -1]
        chosen = f"{states} was {first}, and {lag} was {second}."
    return f"{chosen} To set them, use n_states= (--states) and lag= (--lag)."


def _title(paths: list[str] | None) -> str:
    if not paths:
        return "Metastable states and rates"
    name = paths[0].rstrip("/\\").replace("\\", "/").rpartition("/")[2] or paths[0]
    return name if len(paths) == 1 else f"{name} and {len(paths) - 1:,} more"

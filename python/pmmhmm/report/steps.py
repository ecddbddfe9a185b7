"""The steps of an analysis, in order. Only the reading, the choice and the fit must succeed."""

from __future__ import annotations

from functools import partial
from typing import Any

from pmmhmm.error_bars.uncertainty import bootstrap_prepared
from pmmhmm.inference.frames import thread_count
from pmmhmm.report.analysis import Analysis
from pmmhmm.report.checks import run_checks
from pmmhmm.report.column_choice import read
from pmmhmm.report.estimates import estimates_of
from pmmhmm.report.options import Choices
from pmmhmm.selection.choose import fitted, settle
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.step_log import StepLog


def read_data(source: Any, choices: Choices, log: StepLog, **running: Any) -> Draft:
    """The first draft of the model. `running` holds threads, client and progress."""
    thread_count(running.get("threads"))
    with log.step("Reading the data"):
        data, decisions = read(source, choices.reading() | {"progress": running.get("progress")})
    return Draft.of(data, choices, **running).decided(*decisions)


def run(draft: Draft, choices: Choices, log: StepLog, command: str, title: str) -> Analysis:
    with fitted(settle(draft, log), log) as choice:
        model, draft, errors = choice.model, choice.draft, None
        if choices.n_samples:
            sampling = choices.n_samples, choices.seed, draft.running.get("progress")
            errors = log.attempt("Error bars", partial(bootstrap_prepared, choice.prepared, model, *sampling))
    bounds = None if choice.schemes is None else choice.schemes.bounds
    with log.step("Rates", is_aside=True):
        estimates = estimates_of(model, None, bounds)
    if errors is not None:
        estimates = log.attempt("Error bars", partial(estimates_of, model, errors, bounds)) or estimates
    checks = run_checks(choice, estimates, log)
    return Analysis(
        model=model,
        data=draft.data,
        uncertainty=errors,
        test=choice.test,
        scan=choice.scan,
        suggestion=choice.suggestion,
        decisions=draft.decisions,
        warnings=tuple(log.warnings),
        failures=tuple(log.failures.items()),
        command=command,
        seed=choices.seed,
        title=title,
        doubts=tuple(log.doubts),
        notes=tuple(note for note in log.notes if not (draft.data.bias and "biased run" in note)),
        set_aside=draft.set_aside,
        _fitted=draft.frames,
        _estimates=estimates,
        _threads=draft.running.get("threads"),
        _checks=checks,
        _schemes=choice.schemes,
    )

"""From the user's data to one fitted model, by a list of independent steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pmmhmm.data.units import format_time
from pmmhmm.estimation.fit import fit_prepared
from pmmhmm.estimation.prepared_data import PreparedData, prepare, prepared_for
from pmmhmm.models.hmm import HMM
from pmmhmm.selection.colours import combine_colours, find_colours
from pmmhmm.selection.corrections import apply_corrections
from pmmhmm.selection.data_kind import find_angles, tell_kind
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.driven_cycles import without_balance
from pmmhmm.selection.labelling import choose_labels
from pmmhmm.selection.levels_or_lag import (
    confirms_plateau,
    look_for_levels,
    plateau_beyond,
    rate_options,
    with_a_lag,
)
from pmmhmm.selection.molecules import (
    groups_behind,
    set_aside_as_asked,
    set_aside_stuck,
    with_resting_molecules,
)
from pmmhmm.selection.scheme_search import SchemeChoice, choose_scheme
from pmmhmm.selection.states_and_lag import choose_states_and_lag, suggestion_for
from pmmhmm.selection.step_log import StepLog
from pmmhmm.validation.chapman_kolmogorov import chapman_kolmogorov_prepared
from pmmhmm.validation.lag_doubts import doubts_of_lag
from pmmhmm.validation.lag_scan import scan_around
from pmmhmm.validation.results import ChapmanKolmogorov, LagScan, Suggestion

STEPS: tuple[tuple[str, Callable[[Draft], Draft]], ...] = (
    ("Kind of data", tell_kind),
    ("Kind of data", find_angles),
    ("Two colours", find_colours),
    ("Two colours", combine_colours),
    ("Molecules", set_aside_as_asked),
    ("Corrections", apply_corrections),
    ("Levels", look_for_levels),
    ("Molecules", set_aside_stuck),
    ("Bins or clusters", choose_labels),
)
_OVERRIDES = {
    "levels": "To set them, use scheme= (--scheme).",
    "exposure": "To set it, use exposure= (--exposure).",
    "states": "To set their number, use n_states= (--states).",
    "links": "To set the links, use scheme= (--scheme).",
    "balance": "To set that, use reversible=True (--reversible) or reversible=False (--no-reversible).",
}


@dataclass(frozen=True, eq=False)
class Choice:
    """The model with its evidence. `suggestion` is None if the states and the lag were given."""

    draft: Draft
    prepared: PreparedData
    model: HMM
    test: ChapmanKolmogorov | None
    scan: LagScan | None
    suggestion: Suggestion | None
    schemes: SchemeChoice | None = None


def settle(draft: Draft, log: StepLog) -> Draft:
    """The draft after every step."""
    for name, step in STEPS:
        with log.step(name):
            draft = step(draft)
    return draft


@contextmanager
def fitted(draft: Draft, log: StepLog, *, always_suggest: bool = False) -> Iterator[Choice]:
    """The model for a settled draft. Its prepared data stays open for the error bars."""
    with ExitStack() as stack:
        if draft.levels is not None:
            yield _on_levels(draft, log, stack)
            return
        with log.on_trial() as trial:
            choice = _at_a_lag(draft, trial, stack, always_suggest)
        if (driven := without_balance(draft, choice.model)) is not None:
            with log.on_trial() as trial:
                choice = _at_a_lag(driven, trial, stack, always_suggest)
        log.accept(trial)
        yield choice


def _at_a_lag(draft: Draft, log: StepLog, stack: ExitStack, always_suggest: bool) -> Choice:
    request, running = draft.request, draft.running
    options = {**request.fitting(), "restarts": request.restarts, "seed": request.seed}
    options["progress"] = running.get("progress")
    with log.step("Fit"):
        where = running.get("threads"), running.get("client")
        prepared = stack.enter_context(prepare(draft.frames, draft.outputs, draft.bins, *where))
        if always_suggest or request.n_states is None or request.lag is None:
            known = {name: getattr(request, name) for name in ("n_states", "lag", "max_states")}
            suggestion = choose_states_and_lag(prepared, **known, **options)
            model = suggestion.model
        else:
            suggestion, model = None, fit_prepared(prepared, request.n_states, request.lag, **options)
    draft = draft.decided(_of_states_and_lag(draft, model))
    if suggestion is None:
        return Choice(draft, prepared, model, *_tested(draft, prepared, model, log), None)
    log.doubt("Choice of states and lag", suggestion.doubts)
    return Choice(draft, prepared, model, suggestion.test, suggestion.scan, suggestion)


def _on_levels(draft: Draft, log: StepLog, stack: ExitStack) -> Choice:
    """A scheme, unless its own evidence overturns one of the steps that led to it."""
    with log.on_trial() as trial:
        choice = _on_a_scheme(draft, trial, stack)
    if (whole := with_resting_molecules(draft, choice.model)) is not None:
        with log.on_trial() as trial:
            draft, choice = whole, _on_a_scheme(whole, trial, stack)
    plateau = plateau_beyond(choice.model, choice.scan)
    if plateau is not None and not draft.request.wants_rates:
        with log.on_trial() as other:
            lagged = choose_labels(with_a_lag(draft, choice.model, plateau))
            rival = other.attempt("Fit", partial(_at_a_lag, lagged, other, stack, False))
        if (
            rival is not None
            and other.doubts == log.doubts
            and confirms_plateau(rival.model, choice.model, plateau)
        ):
            choice, trial = rival, other
    log.accept(trial)
    return choice


def _on_a_scheme(draft: Draft, log: StepLog, stack: ExitStack) -> Choice:
    running = draft.running
    options: dict[str, Any] = {**rate_options(draft), "reversible": draft.request.reversible, **running}
    with log.step("Fit"):
        schemes = choose_scheme(draft.frames, draft.levels, **options)
        model, where = schemes.model, (running.get("threads"), running.get("client"))
        prepared = stack.enter_context(prepared_for(model, draft.frames, *where))
        draft = replace(draft, groups=groups_behind(draft, model))
    log.doubt("Choice of the scheme", schemes.doubts)
    draft = draft.decided(*(f"{reason} {_OVERRIDES[key]}" for key, reason in schemes.reasons.items()))
    test, scan = _tested(draft, prepared, model, log)
    suggestion = None
    if test is not None and scan is not None:
        evidence = scan, test, (), tuple(filter(None, [draft.groups, *log.doubts]))
        suggestion = log.attempt(
            "The spectrum", partial(suggestion_for, prepared, model, *evidence), is_aside=True
        )
    return Choice(draft, prepared, model, test, scan, suggestion, schemes)


def _tested(
    draft: Draft, prepared: PreparedData, model: HMM, log: StepLog
) -> tuple[ChapmanKolmogorov | None, LagScan | None]:
    test = log.attempt("Validation", partial(chapman_kolmogorov_prepared, prepared, model))
    options = {**draft.request.fitting(), "progress": draft.running.get("progress")}
    if model.fit_info is not None:
        options["reversible"] = model.fit_info.reversible
    scan = log.attempt("Lag scan", partial(scan_around, prepared, model, **options), is_aside=True)
    doubts = log.attempt("Lag check", partial(doubts_of_lag, prepared, model, scan, test))
    log.doubt("Validation", doubts or (), aloud=not draft.request.is_literal)
    return test, scan


def _of_states_and_lag(draft: Draft, model: HMM) -> str:
    request = draft.request
    states = f"The number of states, {model.n_states},"
    lag = f"the lag, {format_time(model.lag_time, model.time_unit)},"
    if request.n_states is not None and request.lag is not None:
        return f"{states} and {lag} were given."
    if request.n_states is None and request.lag is None:
        chosen = f"{states} and {lag} were chosen from the data."
    else:
        first, second = ("chosen from the data", "given")[:: 1 if request.n_states is None else -1]
        chosen = f"{states} was {first}, and {lag} was {second}."
    return f"{chosen} To set them, use n_states= (--states) and lag= (--lag)."

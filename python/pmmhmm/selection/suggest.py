"""The choice of a model, without the error bars and the report."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pmmhmm._types import Seed
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, ModelWarning, collect_warnings, warn
from pmmhmm.selection.choose import fitted, settle
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.request import Request
from pmmhmm.selection.step_log import StepLog
from pmmhmm.trajectories import Trajectories, as_trajectories
from pmmhmm.validation.results import Suggestion


def suggest(
    data: Any,
    *,
    n_states: int | None = None,
    lag: Time | None = None,
    max_states: int = 20,
    outputs: str | None = None,
    bins: Any = None,
    reversible: bool | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Suggestion:
    """Choose the number of states and the lag, and give the evidence.

    It makes the choices that `analyze` makes. A signal or features with no `outputs`, `bins` or `lag` are
    first corrected, binned or clustered as they need, and levels with white noise get a scheme of rates.

    Otherwise the gaps in the spectrum propose numbers of states, the widest first. The first is taken whose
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
        For any random start.
    data, outputs, bins, reversible, threads, client, progress
        As for `fit`.

    Examples
    --------
    >>> from pmmhmm import systems
    >>> choice = suggest(systems.workload("short_trace").trajectories)
    >>> choice.n_states, choice.lag, choice.reliable
    (2, 1, True)
    """
    request = Request(n_states, lag, outputs, bins, reversible=reversible, max_states=max_states, seed=seed)
    running = {"threads": threads, "client": client, "progress": progress}
    log = StepLog()
    with collect_warnings():  # those of the fit are in `fit_info`
        if client is None or isinstance(data, Trajectories):
            draft = settle(Draft.of(as_trajectories(data), request, **running), log)
        else:  # only the workers may be able to read it
            draft = Draft(request, data, data, running, outputs=outputs or "discrete", bins=bins)
        with fitted(draft, log, always_suggest=True) as choice:
            suggestion = choice.suggestion
    if suggestion is None:
        raise InputError(" ".join(f"{step} could not be done. {why}" for step, why in log.failures.items()))
    for doubt in suggestion.doubts:
        warn(str(doubt), ModelWarning)
    decided = choice.draft.decisions if draft.kind != "labels" and not request.is_literal else ()
    return replace(suggestion, reasons=(*decided, *suggestion.reasons))

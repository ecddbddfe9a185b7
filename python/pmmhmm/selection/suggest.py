"""Choosing the number of states and the lag."""

from __future__ import annotations

from typing import Any, Literal

from pmmhmm._types import Seed
from pmmhmm.data.units import Time
from pmmhmm.errors import ModelWarning, collect_warnings, warn
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.selection.states_and_lag import choose_states_and_lag
from pmmhmm.validation.results import Suggestion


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
    given: dict[str, Any] = {"n_states": n_states, "lag": lag, "max_states": max_states, "seed": seed}
    with prepare(data, outputs, bins, threads, client) as prepared, collect_warnings():  # in `fit_info`
        suggestion = choose_states_and_lag(prepared, **given, progress=progress, reversible=reversible)
    for doubt in suggestion.doubts:
        warn(str(doubt), ModelWarning)
    return suggestion

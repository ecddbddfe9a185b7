"""Deciding whether a signal is levels with white noise, or needs free outputs at a lag."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm.data.phrases import listing
from pmmhmm.data.units import format_time
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.models.hmm import HMM
from pmmhmm.preparation.excerpts import excerpt
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.scheme_search import SchemeChoice, fit_levels
from pmmhmm.validation.results import LagScan
from pmmhmm.validation.white_noise import check_white_noise

_DIFFERENT = 1.15  # the least ratio of timescales that matters
_CONFIRMING_LAGS = 4
_FEWEST_FRAMES, _MOST_FRAMES = 50, 1_000_000
_TO_FIT_RATES = 'To fit rates on levels all the same, use scheme="auto" (--scheme auto), or give a scheme.'


def look_for_levels(draft: Draft) -> Draft:
    request = draft.request
    can_have_levels = draft.kind in ("signal", "colours") and not any(draft.frames.periods)
    if request.wants_rates and not can_have_levels:
        raise InputError("A scheme needs one signal or two colours, and not angles or features.")
    if request.is_literal or not can_have_levels:
        return draft
    if tuned := listing(request.options_of_a_lag()):
        if request.wants_rates:
            raise InputError(f"The search for rates does not take {tuned}. Leave that out, or use fit_rates.")
        return draft.decided(f"States are sought at a lag, since that is what {tuned} is for.")
    if request.n_states == 1:
        return draft
    levels = levels_of(draft) if request.wants_rates or draft.frames.n_frames >= _FEWEST_FRAMES else None
    if levels is None:
        if request.wants_rates:
            raise InputError("Rates need two levels, and there is only one. Give a scheme with more.")
        return draft.decided("The signal shows no separate levels, so states are sought at a lag.")
    if request.wants_rates:
        return draft.decided("Rates are fitted on levels, at a lag of one frame, as asked.", levels=levels)
    if (doubt := check_white_noise(levels.model, draft.frames)) is not None:
        return draft.decided(f"{doubt.cause} {doubt.evidence} So states are sought at a lag. {_TO_FIT_RATES}")
    return draft.decided(
        "The signal is levels with white noise, so rates are fitted at a lag of one frame. For a model with "
        'free outputs at a lag, use bins="auto" (--bins auto).',
        levels=levels,
    )


def levels_of(draft: Draft) -> SchemeChoice | None:
    """A quick model with a state on each level, or on the scheme that was given."""
    request = draft.request
    outputs = draft.outputs if draft.kind == "colours" else request.outputs or "gaussian"
    part = excerpt(draft.frames, _MOST_FRAMES)
    with collect_warnings():  # the final fit raises those that still hold
        return fit_levels(part, outputs=outputs, **rate_options(draft), threads=draft.running.get("threads"))


def rate_options(draft: Draft) -> dict[str, Any]:
    request = draft.request
    scheme = None if request.scheme == "auto" else request.scheme
    return {"scheme": scheme, "n_states": request.n_states, "exposure": request.exposure}


def plateau_beyond(model: HMM, scan: LagScan | None) -> float | None:
    """The slowest timescale of the scan beyond one frame, if it is level there and longer than the scheme's.

    Noise or brief visits between the levels then pass for jumps, though the residuals did not show it.
    """
    if scan is None or scan.hmm_low is None or model.n_states > model.scheme.n_levels:
        return None  # a lag would lose the states that share a level
    later, lows = (times[scan.lags > 1, 0][:_CONFIRMING_LAGS] for times in (scan.hmm, scan.hmm_low))
    if len(later) < 2 or not later.max() < _DIFFERENT * later.min():
        return None
    plateau, own = float(np.median(later)), model.timescales[0]
    return plateau if plateau > _DIFFERENT * own and np.median(lows) > own else None


def with_a_lag(draft: Draft, model: HMM, plateau: float) -> Draft:
    fast, slow = (format_time(time, model.time_unit) for time in (model.timescales[0], plateau))
    return draft.decided(
        f"But the scheme {model.scheme} relaxes in {fast}, and longer lags agree on {slow}. Something brief "
        f"passes for jumps, so states are sought at a lag after all. {_TO_FIT_RATES}",
        levels=None,
    )


def confirms_plateau(lagged: HMM, on_scheme: HMM, plateau: float) -> bool:
    """Whether a model at a lag finds that timescale, and loses no level for it."""
    if lagged.n_states < on_scheme.scheme.n_levels:
        return False
    slowest = lagged.timescales[0]
    return bool(
        max(plateau / _DIFFERENT, _DIFFERENT * on_scheme.timescales[0]) < slowest < plateau * _DIFFERENT
    )

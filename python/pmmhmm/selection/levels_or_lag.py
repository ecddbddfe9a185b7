"""Deciding whether a signal is levels with white noise, or needs free outputs at a lag."""

from __future__ import annotations

from typing import Any

from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.preparation.excerpts import excerpt
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.scheme_search import SchemeChoice, fit_levels
from pmmhmm.validation.white_noise import check_white_noise

_MOST_FRAMES = 1_000_000
_TO_FIT_RATES = 'To fit rates on levels all the same, use scheme="auto" (--scheme auto), or give a scheme.'


def look_for_levels(draft: Draft) -> Draft:
    request = draft.request
    can_have_levels = draft.kind in ("signal", "colours") or request.outputs == "photons"
    if request.wants_rates and (not can_have_levels or any(draft.frames.periods)):
        raise InputError("A scheme needs one signal or two colours, and not angles or features.")
    if request.is_literal or not can_have_levels or any(draft.frames.periods):
        return draft
    if not request.wants_rates and (request.start != "free" or request.restarts or request.n_states == 1):
        return draft  # these are options of a fit at a lag
    levels = levels_of(draft)
    if levels is None:
        if request.wants_rates:
            raise InputError("The signal shows only one level. Give the scheme, or leave out this option.")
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
    outputs = request.outputs if request.fits_signal else "photons" if draft.kind == "colours" else "gaussian"
    part = excerpt(draft.frames, _MOST_FRAMES)
    with collect_warnings():  # the final fit raises those that still hold
        return fit_levels(part, outputs=outputs, **rate_options(draft), threads=draft.running.get("threads"))


def rate_options(draft: Draft) -> dict[str, Any]:
    request = draft.request
    scheme = None if request.scheme == "auto" else request.scheme
    return {"scheme": scheme, "n_states": request.n_states, "exposure": request.exposure}

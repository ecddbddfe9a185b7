"""Deciding whether a model at a lag should be free of detailed balance."""

from __future__ import annotations

from dataclasses import replace

from pmmhmm.estimation.balance import is_driven
from pmmhmm.models.hmm import HMM
from pmmhmm.selection.draft import Draft


def without_balance(draft: Draft, model: HMM) -> Draft | None:
    """The draft for a free model, if a measured signal runs round a cycle of these states.

    Labels and features come from simulations, which are seldom driven, so there it stays a doubt.
    """
    request, info = draft.request, model.fit_info
    if request.reversible is not None or request.is_literal or draft.kind not in ("signal", "colours"):
        return None
    if info is None or info.transition_counts is None or not is_driven(info.transition_counts, model.lag):
        return None
    return draft.decided(
        "The signal runs round a cycle more often one way than the other, so the model is not held to "
        "detailed balance. To hold it, use reversible=True (--reversible).",
        request=replace(request, reversible=False),
    )
